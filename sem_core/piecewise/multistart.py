"""Maximise one likelihood from repeated starts, and judge the point that was reached."""

from dataclasses import dataclass

import numpy as np

from sem_core.arrays import Bools, Floats, correlation, inverse
from sem_core.errors import listing
from sem_core.estimate.fit_result import Finding
from sem_core.estimate.standard_errors.information import conditioning
from sem_core.piecewise.bfgs import Likelihood, Optimum, information, likelihood_of, maximise
from sem_core.piecewise.joint import Joint

NESTED_STARTS = 3
"""A likelihood with random intercepts costs a hundred times more, and gets no more than this."""
_SAME_MAXIMUM = 1e-4


@dataclass(frozen=True)
class JointFit:
    """The highest point found. With a ``failure`` it is no estimate, and has no covariance."""

    joint: Joint
    optimum: Optimum
    covariance: Floats
    condition: float = np.nan
    ends: tuple[Optimum, ...] = ()
    """Where each start ended; empty if the likelihood can have only one maximum."""
    failure: Finding | None = None

    @property
    def replications(self) -> list[Optimum]:
        """The starts that reached this maximum."""
        lowest = self.optimum.value - _SAME_MAXIMUM
        return [end for end in self.ends if end.converged and end.value > lowest]


def fit_joint(joint: Joint, start: Floats, starts: int, generator: np.random.Generator) -> JointFit:
    """Maximise from ``start``, and from random points well away from it."""
    likelihood = likelihood_of(joint)
    ends = [maximise(likelihood, start)]
    if single := not joint.edges and joint.margins[0].concave:
        starts = 1
    for _ in range(min(starts, NESTED_STARTS if joint.nested else starts) - 1):
        point = random_start(likelihood, start, ends[0].scores, generator)
        ends.append(maximise(likelihood, point, 1e-8))
    highest = max(end.value for end in ends)
    optimum = max(ends, key=lambda e: (e.converged and e.value > highest - _SAME_MAXIMUM, e.value))
    covariance, condition, failure = _examine(joint, likelihood, optimum)
    return JointFit(joint, optimum, covariance, condition, () if single else tuple(ends), failure)


def random_start(
    likelihood: Likelihood, centre: Floats, scores: Floats, generator: np.random.Generator
) -> Floats:
    """A possible point, about as far from ``centre`` as an estimate from a few rows would be."""
    precision = np.nan_to_num(scores @ scores.T, posinf=0, neginf=0) / scores.shape[1]
    sizes, axes = np.linalg.eigh(precision)
    step = 0.5 * axes @ (generator.normal(size=len(centre)) / np.sqrt(sizes.clip(0) + 0.25))
    for _ in range(20):
        value, trial_scores = likelihood.evaluate(centre + step)
        if np.isfinite(value + trial_scores.sum()):
            break
        step *= 0.6
    return centre + step


def parameter_names(joint: Joint, marked: Bools) -> str:
    names = []
    for margin in joint.margins:
        outcome, form = margin.variable.name, margin.choice.form
        if form.expression:
            names += [f"the coefficient {name} of {outcome}" for name in form.coefficients]
        else:
            names.append(f"the intercept of {outcome}")
            names += [f"{parent} -> {outcome}" for parent in margin.variable.parents]
        names += [f"the {name} of {outcome}" for name in margin.family.shapes]
        names += [f"the spread of {outcome} over {'/'.join(g)}" for g in margin.variable.groupings]
    names += [f"{joint.names[e.first]} <-> {joint.names[e.second]}" for e in joint.edges]
    return listing(np.array(names)[marked])


def _examine(
    joint: Joint, likelihood: Likelihood, best: Optimum
) -> tuple[Floats, float, Finding | None]:
    """The inverse of the observed information and its condition, or why there is none."""

    def failed(cause: str, reason: str = "not_converged") -> tuple[Floats, float, Finding]:
        text = f"The fit of {listing(joint.names)} failed: {cause}."
        return np.full((joint.size, joint.size), np.nan), np.nan, Finding(text, reason)

    if not np.isfinite(best.value):
        return failed("its likelihood is undefined at every start")
    coefficient, flat = np.zeros((2, joint.size), dtype=bool)
    for margin, at in zip(joint.margins, joint.slots, strict=True):
        jacobian = margin.predictor(best.theta[at])[1]
        coefficient[at][: len(jacobian)] = True
        flat[at][: len(jacobian)] = conditioning((jacobian @ jacobian.T)[None]).loose[0]
    if flat.any():
        return failed(f"the data do not determine {parameter_names(joint, flat)}", "not_identified")
    if not best.converged:
        steep = np.nan_to_num(np.abs(best.scores.sum(axis=1)) / np.linalg.norm(best.scores, axis=1))
        names = parameter_names(joint, steep >= steep.max() / 2)
        return failed(f"the search ended where the likelihood still rises with {names}")
    matrix = information(likelihood, best.theta)
    if (edge := ~np.isfinite(matrix.diagonal())).any():
        names = parameter_names(joint, edge)
        return failed(f"the best fit lies at the edge of what is possible for {names}")
    sizes, axes = np.linalg.eigh(correlation(matrix))
    if sizes[0] < (1e-5 if joint.nested else 1e-9):
        names = parameter_names(joint, np.abs(axes[:, 0]) > 0.1)
        return failed(f"the data do not determine {names}", "not_identified")
    covariance = inverse(matrix)
    # Two standard errors away from a true maximum, the log-likelihood is lower by about 2.
    for k in np.flatnonzero(coefficient & (covariance.diagonal() > 4)):
        step = 2 * covariance[k] / np.sqrt(covariance[k, k])
        flat[k] = any(
            likelihood.evaluate(best.theta + way * step)[0] > best.value - 1e-3 for way in (1, -1)
        )
    if (flat := flat | coefficient & (covariance.diagonal() > 1e8)).any():
        return failed(f"the likelihood has no finite maximum in {parameter_names(joint, flat)}")
    return covariance, sizes[-1] / sizes[0], None
