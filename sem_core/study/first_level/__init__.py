"""One subject's way from series to a verdict: ``covariance``, ``fitting``, then table rows."""
