"""Adjusting p-values for the number of paths tested."""

from typing import Literal

import numpy as np

from sem_core.arrays import Floats

ALPHA = 0.05
Adjustment = Literal["fdr", "holm"]


def adjust(p: Floats, method: Adjustment = "fdr") -> Floats:
    """Benjamini and Hochberg's or Holm's adjustment, among the tests that gave a p-value.

    Each row is a family, so that a simulation can adjust thousands of studies in one call.
    """
    order = np.argsort(p, axis=-1)  # NaN comes last
    ranked, rank = np.take_along_axis(p, order, -1), np.arange(1, p.shape[-1] + 1)
    tests = np.isfinite(p).sum(axis=-1, keepdims=True)
    if method == "holm":
        ranked = np.maximum.accumulate(ranked * (tests - rank + 1), axis=-1)
    else:
        ranked = np.fmin.accumulate((ranked * tests / rank)[..., ::-1], axis=-1)[..., ::-1]
    return np.take_along_axis(np.minimum(ranked, 1), np.argsort(order, axis=-1), -1)
