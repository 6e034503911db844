"""One test of several paths, several groups, or both, without assuming equal variances.

It is a Wald test on HC2 errors. For one path its F approximation is that of Welch's analysis of
variance. For several it is Hotelling's T², with Krishnamoorthy and Yu's degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sem_core.arrays import Floats
from sem_core.errors import count
from sem_core.group.design import Design, Untestable
from sem_core.group.linear import sandwich_parts


@dataclass(frozen=True)
class Joint:
    """An F test."""

    statistic: float
    df1: int
    df2: float

    @property
    def p(self) -> float:
        return float(special.fdtrc(self.df1, self.df2, self.statistic))


def joint_test(designs: Sequence[Design], values: Floats) -> Joint:
    """Are these independent contrasts of one model zero in every column of ``values``?"""
    design, weights = designs[0], np.column_stack([each.weights for each in designs])
    # Paths that are constrained to be equal count once.
    left, singular, _ = np.linalg.svd(values / np.abs(values).max(axis=0), full_matrices=False)
    values = left[:, singular > 1e-9 * singular[0]]
    paths, size = values.shape[1], values.shape[1] * len(designs)

    parts, overlap = sandwich_parts(design, (weights**2).sum(axis=1))
    members = parts > 0
    scores = weights[:, :, None] * design.residuals(values)[:, None]
    scores = scores.reshape(len(values), size) * np.sqrt(design.inflation)[:, None]
    shares = np.array([scores[own].T @ scores[own] for own in members])
    covariance = shares.sum(axis=0)
    too_few = Untestable(f"too few subjects to test {count(paths, 'path')} at once")
    if members.sum(axis=1).min() <= paths or np.linalg.matrix_rank(covariance) < size:
        raise too_few

    estimate = (weights.T @ values).ravel()
    wald = float(estimate @ np.linalg.solve(covariance, estimate))
    shares = np.linalg.solve(covariance, shares)
    traces = np.trace(shares, axis1=1, axis2=2)
    products = np.einsum("gij,hji->gh", shares, shares) + np.outer(traces, traces)
    noise = float((overlap * products).sum())
    if paths == 1:
        scale = size + noise - 3 * noise / (size + 2)
        return Joint(wald / scale, size, 2 * size * (size + 2) / (3 * noise))
    df = size * (size + 1) / noise
    if df < size:
        raise too_few
    return Joint(wald * (df - size + 1) / (df * size), size, df - size + 1)
