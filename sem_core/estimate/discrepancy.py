"""The fit functions, with their analytic gradient, information and Hessian.

For the sample covariance S and the implied Σ, of p variables:

    ml    F = log|Σ| - log|S| + tr(S Σ^-1) - p     weight W = Σ^-1
    gls   F = tr[(I - S^-1 Σ)^2] / 2               weight W = S^-1
    uls   F = sum over i >= j of (S - Σ)_ij^2      weight W = I, in the user's units

With R = W (Σ - S) W, the gradient is tr(R Σ_k) and the information tr(W Σ_k W Σ_l). As each
derivative Σ_k is u v' + v u' (see ``model.ram``), these are 2 u'Rv and
2 [(u_k'W u_l)(v_k'W v_l) + (u_k'W v_l)(v_k'W u_l)].
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from sem_core.arrays import Floats, Ints, diagonal, inverse, log_determinant, total
from sem_core.estimate.optimiser import Point
from sem_core.estimate.problem import Problem
from sem_core.model.ram import Implied, Ram

FitFunction = Literal["ml", "gls", "uls"]


@dataclass(frozen=True)
class Discrepancy:
    """A fit function of one problem, as the optimiser calls it."""

    problem: Problem
    function: FitFunction = "ml"

    def __call__(self, theta: Floats, subjects: Ints, exact: bool = False) -> Point:
        """Value, gradient and information (the Hessian if ``exact``); NaN if Σ is indefinite."""
        ram = self.problem.ram
        implied = ram.implied(self.problem.values(theta, subjects))
        value, weight, residual = self._compare(implied, subjects)

        p = ram.n_observed
        columns = np.concatenate([implied.total[:, :p], implied.covariance[:, :p]], axis=2)
        turned = np.ascontiguousarray(columns.mT)
        cells = _cells(ram)
        by_weight = _flat(turned @ (weight @ columns))
        by_residual = _flat(turned @ (residual @ columns))

        gradient = by_residual.take(cells.own, axis=1) * cells.gradient_weight
        if exact and self.function == "ml":  # W moves with Σ, which adds -2 tr(W Σ_k R Σ_l)
            curvature = cells.trace(by_weight - by_residual) - cells.trace(by_residual)
        else:
            curvature = cells.trace(by_weight)
        if exact:
            half = cells.second_derivative(by_residual, implied)
            curvature += half + half.mT
        curvature *= cells.information_weight
        if self.function == "uls":  # the trace counts each variance half as much as we want
            u, v = ram.factors(implied)
            variances = 2 * u[:, :p] * v[:, :p] * diagonal(weight)[:, :, None]
            curvature += variances.mT @ variances
        return Point(
            value,
            self.problem.tie_vector(gradient, subjects),
            self.problem.tie_matrix(curvature, subjects),
        )

    def value(self, theta: Floats, subjects: Ints) -> Floats:
        """The fit function alone."""
        implied = self.problem.ram.implied(self.problem.values(theta, subjects))
        return self._compare(implied, subjects)[0]

    def weight(self, sigma: Floats, subjects: Ints) -> Floats:
        """W, in the rescaled units."""
        if self.function == "uls":
            variances = self.problem.scale[subjects, : sigma.shape[1]] ** 2
            return (variances / variances.max(axis=1, keepdims=True))[:, None] * np.eye(
                sigma.shape[1]
            )
        return inverse(sigma if self.function == "ml" else self.problem.sample[subjects])

    def _compare(self, implied: Implied, subjects: Ints) -> tuple[Floats, Floats, Floats]:
        p = self.problem.ram.n_observed
        sigma, sample = implied.covariance[:, :p, :p], self.problem.sample.take(subjects, axis=0)
        if self.function == "ml" and self.problem.ram.is_plain:
            # Σ^-1 = (I - A)' P^-1 (I - A), which spares an inversion.
            weight = (implied.filter.mT / diagonal(implied.residual)[:, None]) @ implied.filter
        else:
            weight = self.weight(sigma, subjects)
        misfit = sigma - sample
        weighted = weight @ misfit
        residual = weighted @ weight
        log_det = log_determinant(sigma)
        if self.function == "ml":
            return (
                log_det - self.problem.log_det[subjects] - total(diagonal(weighted)),
                weight,
                residual,
            )
        if self.function == "uls":
            residual *= 1 + np.eye(p)
        return (
            np.where(np.isnan(log_det), np.nan, total(residual * misfit, 2) / 2),
            weight,
            residual,
        )


class _Cells:
    """Where each product of two factor columns lies in a flattened ``[B C]' M [B C]``."""

    def __init__(self, ram: Ram) -> None:
        u, v, weight = ram.factor_columns
        width = 2 * ram.size
        self.own = u * width + v
        self.uu, self.vv, self.uv = (a[:, None] * width + b for a, b in ((u, u), (v, v), (u, v)))
        self.gradient_weight = 2 * weight
        self.information_weight = 2 * np.outer(weight, weight)

        row, column, path = ram.row[ram.free], ram.column[ram.free], ram.is_path[ram.free]
        self.source_row = column[:, None] * ram.size + row
        self.source_column = column[:, None] * ram.size + column
        self.path_and_any = 1.0 * path[:, None]
        self.source_weight = np.outer(path, path) * 0.5, np.outer(path, ~path) * 1.0

    def trace(self, products: Floats) -> Floats:
        """tr(M Σ_k M Σ_l), up to ``information_weight``."""
        trace, crossed = products.take(self.uu, axis=1), products.take(self.uv, axis=1)
        trace *= products.take(self.vv, axis=1)
        trace += crossed * crossed.mT
        return trace

    def second_derivative(self, by_residual: Floats, implied: Implied) -> Floats:
        """With its transpose, tr(R Σ_kl) likewise. Σ is linear in P, so k or l is a path."""
        effects, covariance = _flat(implied.total), _flat(implied.covariance)
        through = covariance.take(self.source_column, axis=1) * self.source_weight[0]
        through += effects.take(self.source_column, axis=1) * self.source_weight[1]
        through *= by_residual.take(self.uu, axis=1)
        chained = by_residual.take(self.uv, axis=1) * self.path_and_any
        chained *= effects.take(self.source_row, axis=1)
        return through + chained


_cells = lru_cache(maxsize=16)(_Cells)


def _flat(matrices: Floats) -> Floats:
    return matrices.reshape(len(matrices), matrices.shape[1] * matrices.shape[2])
