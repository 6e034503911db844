"""Do three or more groups differ in a path at all? Welch's analysis of variance.

It is a Wald test on HC2 errors with Welch's F approximation, and so takes covariates too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sem_core.arrays import Floats
from sem_core.group.design import Design, Untestable
from sem_core.group.linear import sandwich_parts


@dataclass(frozen=True)
class Anova:
    """An F test."""

    statistic: float
    df1: int
    df2: float

    @property
    def p(self) -> float:
        return float(special.fdtrc(self.df1, self.df2, self.statistic))


def welch_anova(designs: Sequence[Design], values: Floats) -> Anova:
    """Are these independent contrasts of one model all zero? ``values`` holds one path."""
    design, weights = designs[0], np.column_stack([each.weights for each in designs])
    parts, overlap = sandwich_parts(design, (weights**2).sum(axis=1))
    scores = weights * (design.residuals(values) * np.sqrt(design.inflation))[:, None]
    shares = np.array([scores[members].T @ scores[members] for members in parts > 0])
    covariance, size = shares.sum(axis=0), len(designs)
    if np.linalg.matrix_rank(covariance) < size:
        raise Untestable("the path does not vary within the groups")

    estimate = values @ weights
    wald = float(estimate @ np.linalg.solve(covariance, estimate))
    shares = np.linalg.solve(covariance, shares)
    traces = np.trace(shares, axis1=1, axis2=2)
    products = np.einsum("gij,hji->gh", shares, shares) + np.outer(traces, traces)
    noise = float((overlap * products).sum())
    scale = size + noise - 3 * noise / (size + 2)
    return Anova(wald / scale, size, 2 * size * (size + 2) / (3 * noise))
