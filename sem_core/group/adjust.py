"""Adjusting p-values for the number of paths tested."""

import gc
from dataclasses import dataclass

import numpy as np

from sem_core.arrays import Floats

ALPHA = 0.05


@dataclass(frozen=True)
class Adjustment:
    statsmodels_name: str
    controls: str
    citation: str


ADJUSTMENTS = {
    "fdr": Adjustment("fdr_bh", "false discovery rate", "Benjamini and Hochberg, 1995"),
    "holm": Adjustment("holm", "family-wise error rate", "Holm, 1979"),
}


def adjust(p: Floats, method: str = "fdr") -> Floats:
    """Adjust one family, among the tests that gave a p-value."""
    from statsmodels.stats.multitest import multipletests  # slow to import, and few jobs need it

    adjusted, tested = np.full(len(p), np.nan), np.isfinite(p)
    name = ADJUSTMENTS[method].statsmodels_name
    gc.freeze()  # its Holm starts a full garbage collection, which would take 0.1 s a family
    try:
        if tested.any():
            adjusted[tested] = multipletests(p[tested], method=name)[1]
    finally:
        gc.unfreeze()
    return adjusted
