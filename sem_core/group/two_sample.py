"""Welch's test of a difference between two groups' means."""

from dataclasses import dataclass
from math import nan

import numpy as np
from scipy import special

from sem_core.arrays import Floats

MIN_GROUP = 2


@dataclass(frozen=True)
class Comparison:
    """The first group minus the second. If there is no test, ``note`` says why."""

    n_a: int
    n_b: int
    mean_a: float = nan
    mean_b: float = nan
    difference: float = nan
    ci_low: float = nan
    ci_high: float = nan
    t: float = nan
    df: float = nan
    p: float = nan
    hedges_g: float = nan
    note: str = ""


def welch(a: Floats, b: Floats) -> Comparison:
    """The test, the 95% interval of the difference, and Hedges' g with its exact correction."""
    n_a, n_b = len(a), len(b)
    mean_a, mean_b = (float(values.mean()) if len(values) else nan for values in (a, b))
    if min(n_a, n_b) < MIN_GROUP:
        note = f"too few subjects to test: each group needs at least {MIN_GROUP}"
        return Comparison(n_a, n_b, mean_a, mean_b, note=note)
    difference = mean_a - mean_b
    if max(np.ptp(a), np.ptp(b)) <= 1e-12 * max(abs(mean_a), abs(mean_b)):
        note = "the path does not vary between subjects"
        return Comparison(n_a, n_b, mean_a, mean_b, difference, note=note)

    var_a, var_b = a.var(ddof=1), b.var(ddof=1)
    variance = var_a / n_a + var_b / n_b
    df = variance**2 / ((var_a / n_a) ** 2 / (n_a - 1) + (var_b / n_b) ** 2 / (n_b - 1))
    t = difference / np.sqrt(variance)
    margin = special.stdtrit(df, 0.975) * np.sqrt(variance)

    pooled_df = n_a + n_b - 2
    pooled = np.sqrt(((n_a - 1) * var_a + (n_b - 1) * var_b) / pooled_df)
    correction = special.poch((pooled_df - 1) / 2, 0.5) / np.sqrt(pooled_df / 2)
    interval = (difference - margin, difference + margin)
    numbers = (*interval, t, df, 2 * special.stdtr(df, -abs(t)), correction * difference / pooled)
    return Comparison(n_a, n_b, mean_a, mean_b, difference, *map(float, numbers))  # type: ignore[arg-type]
