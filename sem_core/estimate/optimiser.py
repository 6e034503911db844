"""Damped Fisher scoring, then Newton steps, for thousands of independent points at once.

Each point has its own damping (Levenberg and Marquardt): a step that raises the function, or lands
where it is undefined, is taken back and tried shorter. Scoring is robust far from a minimum but
slows down when the model fits badly, so points that need more than a few steps get the exact
Hessian. Finished points leave the batch. No point's course depends on any other's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sem_core.arrays import Bools, Floats, Ints, diagonal, log_determinant, solve, total

GRADIENT_TOLERANCE = 1e-5
"""Convergence: no derivative, over the root of its own curvature, is larger than this."""
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-11, 1e-3, 1e7
_ROUNDING = 1e-12


@dataclass
class Point:
    """A function's value, gradient and curvature at a stack of points."""

    value: Floats
    gradient: Floats
    curvature: Floats

    def keep(self, rows: Ints) -> "Point":
        return Point(
            *(part.take(rows, axis=0) for part in (self.value, self.gradient, self.curvature))
        )

    def restore(self, rows: Ints, earlier: "Point") -> None:
        self.value[rows] = earlier.value[rows]
        self.gradient[rows] = earlier.gradient[rows]
        self.curvature[rows] = earlier.curvature[rows]


Objective = Callable[[Floats, Ints, bool], Point]
"""Takes points x parameters, the subject of each point, and whether to give the exact Hessian."""


@dataclass(frozen=True)
class Effort:
    """How far a descent goes."""

    gain: float
    """It has settled when a step promises to lower the function by less than this."""
    steps: int
    scoring_steps: int
    gentle: bool = False
    """Change the damping by small factors, which is slower but follows a narrow, curved valley."""


ROUGH = Effort(gain=1e-9, steps=30, scoring_steps=7)
FINE = Effort(gain=1e-17, steps=150, scoring_steps=0)


@dataclass(frozen=True)
class Descent:
    """Where each point ended."""

    theta: Floats
    value: Floats
    gradient_size: Floats
    converged: Bools
    ran_off: Bools
    """It left the bounds, as it does when the function has no finite minimum that way."""


def minimise(
    objective: Objective, theta: Floats, subjects: Ints, bound: Floats, effort: Effort
) -> Descent:
    """Descend from each row of ``theta``; stop early past its subject's row of ``bound``."""
    count, tolerance = len(theta), max(GRADIENT_TOLERANCE, effort.gain**0.5 * 3)
    flags = np.zeros((2, count), dtype=bool)
    ended = Descent(theta.copy(), np.empty(count), np.empty(count), flags[0], flags[1])
    active, damping = np.arange(count), np.full(count, _LEAST_DAMPING)
    with np.errstate(all="ignore"):
        point = _evaluate(objective, theta, subjects, effort.scoring_steps == 0)
        for steps in range(1, effort.steps + 2):
            step, gradient_size = _damped_step(point, damping)
            level = gradient_size < tolerance
            settled = level & (total(step * point.gradient) < effort.gain)
            ran_off = np.any(np.abs(theta) > bound.take(subjects, axis=0), axis=1)
            stuck = (damping > _MOST_DAMPING) | ~np.isfinite(point.value) | (steps > effort.steps)
            if (done := settled | ran_off | stuck).any():
                where = active[done]
                ended.theta[where], ended.value[where] = theta[done], point.value[done]
                ended.gradient_size[where], ended.ran_off[where] = (
                    gradient_size[done],
                    ran_off[done],
                )
                ended.converged[where] = (level & ~ran_off)[done]
                if not (rows := np.flatnonzero(~done)).size:
                    break
                active, subjects, damping = active[rows], subjects[rows], damping[rows]
                theta, step, point = theta[rows], step[rows], point.keep(rows)

            trial = _evaluate(objective, theta - step, subjects, steps >= effort.scoring_steps)
            better = trial.value <= point.value + _ROUNDING
            trial.restore(np.flatnonzero(~better), point)
            theta, point = np.where(better[:, None], theta - step, theta), trial
            damping = _next_damping(damping, better, effort.gentle)
    return ended


def _next_damping(damping: Floats, better: Bools, gentle: bool) -> Floats:
    if gentle:
        return np.maximum(damping * np.where(better, 0.5, 4), _LEAST_DAMPING)
    return np.where(
        better,
        np.maximum(damping * np.where(damping > _FIRST_DAMPING, 0.1, 0.01), _LEAST_DAMPING),
        np.where(damping < _FIRST_DAMPING / 30, _FIRST_DAMPING, damping * 10),
    )


def _evaluate(objective: Objective, theta: Floats, subjects: Ints, exact: bool) -> Point:
    """Newton needs a positive definite Hessian; elsewhere fall back on the information."""
    point = objective(theta, subjects, exact)
    if exact:
        concave = np.flatnonzero(
            np.isnan(log_determinant(point.curvature)) & np.isfinite(point.value)
        )
        if concave.size:
            point.curvature[concave] = objective(theta[concave], subjects[concave], False).curvature
    return point


def _damped_step(point: Point, damping: Floats) -> tuple[Floats, Floats]:
    """The step to subtract, and the size of the gradient in units free of any scale."""
    damped = point.curvature.copy()
    on_diagonal = diagonal(damped)
    scale = on_diagonal + 1e-14 * on_diagonal.max(axis=1, keepdims=True, initial=1e-100)
    on_diagonal += damping[:, None] * scale
    size = (np.abs(point.gradient) / np.sqrt(scale)).max(axis=1, initial=0.0)
    return solve(damped, point.gradient), size
