"""The columns of the result tables, with the words that their sidecars explain them in."""
