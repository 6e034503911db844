"""Standard errors: from the information, or sandwiches for non-normal or autocorrelated data."""
