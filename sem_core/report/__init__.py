"""The report: figures, words and the page. It shows results and computes none."""
