"""Adjusting p-values for the number of paths tested."""

from typing import Literal

import numpy as np
from statsmodels.stats.multitest import multipletests

from sem_core.arrays import Floats

ALPHA = 0.05
Adjustment = Literal["fdr", "holm"]


def adjust(p: Floats, method: Adjustment = "fdr") -> Floats:
    """Benjamini and Hochberg's or Holm's adjustment, among the tests that gave a p-value."""
    adjusted, tested = np.full(len(p), np.nan), np.isfinite(p)
    if tested.any():
        adjusted[tested] = multipletests(p[tested], method={"fdr": "fdr_bh"}.get(method, method))[1]
    return adjusted
