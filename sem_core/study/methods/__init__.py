"""The methods text for a paper, with its references."""
