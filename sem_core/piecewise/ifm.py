"""Inference from margins (Joe and Xu 1996): fit each margin alone, then the copula given them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sem_core.arrays import Floats
from sem_core.piecewise.archimedean import PAIRS
from sem_core.piecewise.bfgs import Optimum, likelihood_of, maximise
from sem_core.piecewise.joint import Joint
from sem_core.piecewise.margin import Margin

FEWEST_BLOCKS = 5
"""Fewer independent groups than this cannot be resampled to any purpose."""


def fit_copula(joint: Joint, margins: Sequence[Floats]) -> Optimum:
    """The second stage, given each margin's estimates."""
    theta = np.concatenate([*margins, _copula_start(joint, margins)])
    likelihood = likelihood_of(joint)
    for _ in range(20):  # correlations that are possible one by one may be impossible together
        if np.isfinite(likelihood.evaluate(theta)[0]):
            break
        theta[joint.copula] *= 0.6
    optimum = maximise(likelihood.holding(theta, joint.copula), theta[joint.copula])
    theta[joint.copula] = optimum.theta
    return replace(optimum, theta=theta)


def _copula_start(joint: Joint, margins: Sequence[Floats]) -> list[float]:
    scores = [
        margin.rows(theta, _intercepts(margin, theta), True, False).scores.clip(-4, 4).mean(axis=0)
        for margin, theta in zip(joint.margins, margins, strict=True)
    ]
    matrix = np.nan_to_num(np.corrcoef(scores)).clip(-0.95, 0.95)
    pairs = ((PAIRS.get(edge.kind), matrix[edge.first, edge.second]) for edge in joint.edges)
    return [pair.start(2 / np.pi * np.arcsin(rho)) if pair else rho for pair, rho in pairs]


def _intercepts(margin: Margin, theta: Floats) -> Floats | None:
    if not margin.groups:
        return None
    from sem_core.piecewise.random_intercepts import MarginalLikelihood

    return MarginalLikelihood(Joint([margin])).intercepts(theta)[0]


def resamples(
    joint: Joint, theta: Floats, draws: int, generator: np.random.Generator
) -> Iterator[tuple[Joint, Floats]]:
    """Both stages again on resampled rows, or whole groups. Failed refits are left out."""
    block = np.arange(joint.n)
    if joint.nested:
        from sem_core.piecewise.random_intercepts import independent_blocks

        block = independent_blocks([codes for margin in joint.margins for codes in margin.groups])
    members = np.split(np.argsort(block, kind="stable"), np.bincount(block).cumsum()[:-1])
    for _ in range(draws if len(members) >= FEWEST_BLOCKS else 0):
        picked = [members[k] for k in generator.integers(len(members), size=len(members))]
        rows, copy = np.concatenate(picked), np.arange(len(picked)).repeat([*map(len, picked)])
        again = Joint([margin.take(rows, copy) for margin in joint.margins], joint.edges)
        optima = [
            maximise(likelihood_of(Joint([margin])), margin.restart(theta[at]), 1e-6)
            for margin, at in zip(again.margins, again.slots, strict=True)
        ]
        if all(optimum.converged for optimum in optima):
            whole = fit_copula(again, [optimum.theta for optimum in optima])
            if whole.converged:
                yield again, whole.theta
