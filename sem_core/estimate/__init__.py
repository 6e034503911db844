"""The covariance engine: from sample moments to a fit, its standard errors and its verdict.

``engine`` is the outline: rescale the problem (``scaling``), draw ``starts``, minimise a
``discrepancy`` with the ``optimiser``, choose among the minima (``multistart``, ``stability``), add
``standard_errors`` and ``fit_indices``, and check ``validity``. The ``fit_gate`` then judges a
valid fit. Everything works on stacks of subjects and starts.
"""
