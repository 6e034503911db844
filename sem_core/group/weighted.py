"""The precision-weighted random-effects test: REML, with the errors of Knapp and Hartung (2003).

A subject's value has the variance tau² + se², between subjects and within. This is the model
of metafor's ``rma(test = "knha")``.
"""

from dataclasses import dataclass

import numpy as np

from sem_core.arrays import Floats, inverse, log_determinant
from sem_core.group.design import Design
from sem_core.group.linear import Estimates

_GRID = np.append(0, np.geomspace(1e-8, 1, 48))
_BISECTIONS = 40


@dataclass(frozen=True)
class _Fit:
    """Weighted least squares for each path, at given between-subject variances."""

    coefficients: Floats
    unscaled: Floats
    squares: Floats
    likelihood: Floats
    slope: Floats
    """Of the restricted likelihood, in the between-subject variance."""


def weighted(design: Design, values: Floats, errors: Floats) -> tuple[Estimates, Floats]:
    """The test, and each path's between-subject variance. ``errors`` must be positive."""
    basis, variances = design.basis, errors.T**2
    # The likelihood can have two peaks, so a grid finds the higher before bisection climbs it.
    largest = 10 * ((design.residuals(values) ** 2).sum(axis=0) + variances.max(axis=1))
    heights = [_fit(basis, values.T, variances, point * largest).likelihood for point in _GRID]
    best = np.argmax(heights, axis=0)
    low, high = (largest * _GRID[np.clip(best + step, 0, len(_GRID) - 1)] for step in (-1, 1))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rising = _fit(basis, values.T, variances, middle).slope > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)

    fit, contrast = _fit(basis, values.T, variances, low), design.weights @ basis
    se = np.sqrt(fit.squares / design.df * (fit.unscaled @ contrast @ contrast))
    return Estimates(fit.coefficients @ contrast, se, np.full(len(se), float(design.df))), low


def _fit(basis: Floats, values: Floats, variances: Floats, between: Floats) -> _Fit:
    """``values`` and ``variances`` are paths x subjects."""
    weights = 1 / (variances + between[:, None])
    scaled = basis.T * weights[:, None]
    information = scaled @ basis
    unscaled = inverse(information)
    coefficients = (unscaled @ (scaled @ values[..., None]))[..., 0]
    residuals = values - coefficients @ basis.T
    squares = (weights * residuals**2).sum(axis=1)
    likelihood = np.log(weights).sum(axis=1) - log_determinant(information) - squares
    trace = weights.sum(axis=1) - (unscaled @ scaled * scaled).sum(axis=(1, 2))
    slope = ((weights * residuals) ** 2).sum(axis=1) - trace
    return _Fit(coefficients, unscaled, squares, likelihood / 2, slope / 2)
