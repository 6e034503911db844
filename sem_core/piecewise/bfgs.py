"""Maximise a likelihood by BFGS (Nocedal and Wright 2006, chapter 6).

SciPy's line searches give up at impossible parameters, which a mean function or a correlation
matrix meets all the time. This one steps back, and takes its first inverse Hessian from the
outer product of the rows' scores.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sem_core.arrays import Floats, inverse
from sem_core.piecewise.joint import Joint

_MOST_STEPS = 400
_CLOSE = 1e-4
"""A search that can go no further has converged if it expects to gain less than this."""


@dataclass(frozen=True)
class Likelihood:
    evaluate: Callable[[Floats], tuple[float, Floats]]
    """The log-likelihood, and parameters x rows that add up to its gradient."""
    precision: float
    """About the least change in it that can be trusted."""

    def holding(self, theta: Floats, free: slice) -> "Likelihood":
        """As a function of the ``free`` parameters alone."""

        def evaluate(part: Floats) -> tuple[float, Floats]:
            whole = theta.copy()
            whole[free] = part
            value, scores = self.evaluate(whole)
            return value, scores[free]

        return Likelihood(evaluate, self.precision)


@dataclass(frozen=True)
class Optimum:
    theta: Floats
    value: float
    converged: bool
    scores: Floats


def likelihood_of(joint: Joint, laplace: bool = False) -> Likelihood:
    if joint.nested:
        from sem_core.piecewise.random_intercepts import MarginalLikelihood  # slow to import

        return Likelihood(MarginalLikelihood(joint, laplace), 1e-7)

    def evaluate(theta: Floats) -> tuple[float, Floats]:
        value, _, scores = joint.rows(theta)
        return value.sum(), scores

    return Likelihood(evaluate, 1e-10)


def maximise(likelihood: Likelihood, theta: Floats, tolerance: float = 0.0) -> Optimum:
    """BFGS, until the gain that a Newton step promises is below the tolerance."""
    tolerance = max(tolerance, likelihood.precision)
    value, scores = likelihood.evaluate(theta)
    if not np.isfinite(value + scores.sum()):
        return Optimum(theta, -np.inf, False, scores)
    gradient, inverse_hessian, fresh = scores.sum(axis=1), opg_covariance(scores), True
    for _ in range(_MOST_STEPS):
        step = inverse_hessian @ gradient
        gain = float(step @ gradient)
        if 0 <= gain < tolerance:
            return Optimum(theta, value, True, scores)
        step *= min(1.0, (1 + np.abs(theta).max()) / np.abs(step).max())
        accepted = _line_search(likelihood, theta, value, step, gradient) if gain > 0 else None
        if accepted is None:
            if fresh or 0 < gain < _CLOSE / 100:
                return Optimum(theta, value, 0 < gain < _CLOSE, scores)
            inverse_hessian, fresh = opg_covariance(scores), True
            continue
        step, value, scores = accepted
        change = gradient - scores.sum(axis=1)
        theta, gradient, fresh = theta + step, gradient - change, False
        if (curvature := step @ change) > 0:
            update = np.eye(len(theta)) - np.outer(step, change) / curvature
            inverse_hessian = update @ inverse_hessian @ update.T + np.outer(step, step) / curvature
        else:
            inverse_hessian = 2 * inverse_hessian  # the slope grew, so the steps are too timid
    return Optimum(theta, value, False, scores)


def _line_search(
    likelihood: Likelihood, theta: Floats, value: float, step: Floats, gradient: Floats
) -> tuple[Floats, float, Floats] | None:
    """Backtrack until the step meets Armijo's condition."""
    length, slope = 1.0, float(step @ gradient)
    while length * slope > likelihood.precision / 100 and length > 1e-12:
        reached, scores = likelihood.evaluate(theta + length * step)
        if not np.isfinite(reached + scores.sum()):
            length *= 0.3
        elif (gain := reached - value) > 1e-4 * length * slope:
            return length * step, reached, scores
        else:
            length *= min(max(0.5 * length * slope / (length * slope - gain), 0.1), 0.5)
    return None


def opg_covariance(scores: Floats) -> Floats:
    """The inverse outer product of the scores, with a ridge because they vanish at a limit."""
    product = scores @ scores.T
    return inverse(product + np.diag(1e-9 * product.diagonal() + 1e-4 * scores.shape[1]))


def information(likelihood: Likelihood, theta: Floats) -> Floats:
    """Minus the second derivatives, by central differences of the gradient."""
    size = 10 * np.sqrt(likelihood.precision) / 3

    def gradient(at: Floats) -> Floats:
        return likelihood.evaluate(at)[1].sum(axis=1)

    steps = size * np.eye(len(theta))
    matrix = np.array([gradient(theta - step) - gradient(theta + step) for step in steps])
    return (matrix + matrix.T) / (4 * size)
