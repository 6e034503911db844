"""Adjusting p-values for the number of paths tested."""

import numpy as np
from statsmodels.stats.multitest import multipletests

from sem_core.arrays import Floats


def adjust(p: Floats) -> Floats:
    """Benjamini and Hochberg's adjustment, among the tests that gave a p-value."""
    adjusted, tested = np.full(len(p), np.nan), np.isfinite(p)
    if tested.any():
        adjusted[tested] = multipletests(p[tested], method="fdr_bh")[1]
    return adjusted
