"""Starting values: one informed by the correlations, and the rest drawn at random."""

from collections.abc import Sequence

import numpy as np

from sem_core.arrays import Floats, diagonal, log_determinant, product, solve
from sem_core.estimate.problem import Problem
from sem_core.model.ram import Ram

_RELIABILITY = 0.6
"""The share of an indicator's variance that we first guess its factor explains."""


def draw_starts(problem: Problem, seeds: Sequence[int], count: int) -> Floats:
    """Subjects x starts x free parameters. A subject's starts depend on its seed alone.

    The first start is the informed one, with any values the user gave. In a model with feedback
    the second lies beyond the point where the loop's gain is 1, which descent rarely crosses:
    a twin solution may be there. In the others every path and variance is random.
    """
    ram = problem.ram
    shape = (count, len(ram.row))
    draws = {seed: np.random.default_rng(seed).uniform(-1, 1, shape) for seed in set(seeds)}
    noise = np.stack([draws[seed] for seed in seeds])
    noise[:, 0] = 0

    guess, spread = _informed(problem)
    parents = np.bincount(ram.row[ram.is_path], minlength=ram.size)[ram.row].clip(1)
    width = np.where(np.arange(count) % 4 == 3, 2.0, 0.9)[:, None] / np.sqrt(parents)
    # Loadings keep the sign that the data suggest: against their marker they only run off.
    loading = ram.is_path & (ram.column >= ram.n_observed)
    informed = np.repeat(guess[:, None], count, axis=1)
    values = np.where(ram.is_path & ~loading, noise * width, informed * (1 + 0.6 * noise))
    values += 0.1 * noise * (~ram.is_variance & (ram.is_path == loading))
    values[:, 0] = guess
    if count > 2 and ram.in_loop.any():
        far = np.where(guess < 0, -1, 1) / np.abs(guess).clip(0.4, 0.7)
        values[:, 1] = np.where(ram.in_loop, far, guess)

    values = np.where(ram.slot >= 0, values, problem.fixed[:, None])
    values[:, :, ram.is_variance] = _variances(problem, values, spread) * (
        1 + 0.3 * noise[:, :, ram.is_variance]
    )
    for index, row in enumerate(ram.model.parameters):
        if row.start is not None:
            values[:, 0, index] = row.start / problem.unit[:, index]

    # Tied rows take the least-squares compromise between their own starts.
    everyone = np.arange(len(problem))
    norm = problem.tie_vector(problem.multiple, everyone)[:, None]
    starts = _repair(problem, problem.tie_vector(values.take(ram.free, axis=2), everyone) / norm)
    return _fit_intercepts(problem, starts) if ram.has_means else starts


def _fit_intercepts(problem: Problem, starts: Floats) -> Floats:
    """The means are linear in the intercepts, so least squares gives those that suit the paths."""
    ram, p = problem.ram, problem.ram.n_observed
    subjects = np.arange(len(starts)).repeat(starts.shape[1])
    theta = starts.reshape(len(subjects), ram.n_free)
    own = np.flatnonzero(ram.is_intercept[ram.first])
    theta[:, own] = 0
    with np.errstate(all="ignore"):
        implied = ram.implied(problem.values(theta, subjects))
        assert implied.mean is not None and problem.mean is not None
        slopes = problem.tie_vector(ram.mean_slopes(implied)[:, :p], subjects).take(own, axis=2)
        target = product(slopes.mT, problem.mean[subjects] - implied.mean[:, :p])
        normal = slopes.mT @ slopes
        diagonal(normal)[:] *= 1 + 1e-12
        theta[:, own] = np.nan_to_num(solve(normal, target))
    return theta.reshape(starts.shape)


def _proxies(ram: Ram) -> tuple[list[int], Floats]:
    """For each variable, an observed one that stands in for it, and with which sign."""
    proxy, sign = list(range(ram.size)), np.ones(ram.size)
    paths = sorted(np.flatnonzero(ram.is_path), key=lambda index: ram.fixed[index] == 0)
    for _ in ram.model.latent:
        for index in paths:
            source, target = ram.column[index], ram.row[index]
            drawn = ram.slot[index] >= 0 or ram.fixed[index] != 0
            if drawn and proxy[source] >= ram.n_observed > proxy[target]:
                proxy[source] = proxy[target]
                sign[source] = sign[target] * (-1 if ram.fixed[index] < 0 else 1)
    return [index if index < ram.n_observed else 0 for index in proxy], sign


def _informed(problem: Problem) -> tuple[Floats, Floats]:
    """Each table row's value as the correlations suggest it, and each variable's variance."""
    ram = problem.ram
    proxy, sign = _proxies(ram)
    hidden = np.arange(ram.size) >= ram.n_observed
    marked = np.isin(np.arange(ram.size), ram.column[ram.is_path & (ram.fixed != 0)])
    spread = np.where(hidden & marked, _RELIABILITY, 1.0)
    boost = sign * np.where(hidden & ~marked, _RELIABILITY**-0.5, 1.0)

    first, second = np.take(proxy, ram.row), np.take(proxy, ram.column)
    covariance = np.where(first == second, _RELIABILITY, problem.sample[:, first, second])
    covariance = covariance * boost[ram.row] * boost[ram.column]
    parents = np.bincount(ram.row[ram.is_path], minlength=ram.size)
    slope = covariance / spread[ram.column] / parents[ram.row].clip(1)
    both_roots = (parents[ram.row] == 0) & (parents[ram.column] == 0)
    return np.where(ram.is_path, slope, covariance * np.where(both_roots, 0.7, 0.05)), spread


def _variances(problem: Problem, values: Floats, spread: Floats) -> Floats:
    """Residual variances that suit the starting paths: exactly so without latent variables."""
    ram = problem.ram
    variables = ram.row[ram.is_variance]
    if ram.model.latent:
        explained = np.isin(variables, ram.row[ram.is_path])
        return np.broadcast_to(
            spread[variables] * np.where(explained, 0.5, 1.0), (*values.shape[:2], len(variables))
        )
    paths = ram.paths(values.reshape(-1, len(ram.row))).reshape(
        *values.shape[:2], ram.size, ram.size
    )
    filters = np.eye(ram.size) - paths
    return diagonal(filters @ problem.sample[:, None] @ filters.mT).take(variables, axis=2)


def _repair(problem: Problem, starts: Floats) -> Floats:
    """Raise free variances, and shrink all else, until each start implies a valid covariance."""
    ram, p = problem.ram, problem.ram.n_observed
    theta = np.ascontiguousarray(starts).reshape(starts.shape[0] * starts.shape[1], ram.n_free)
    bad = np.arange(len(theta))
    for _ in range(40):
        with np.errstate(all="ignore"):
            implied = ram.implied(problem.values(theta[bad], bad // starts.shape[1]))
        bad = bad[np.isnan(log_determinant(implied.covariance[:, :p, :p]))]
        if not bad.size:
            break
        shrink = np.where(ram.is_path[ram.first], 0.9, 0.5)
        theta[bad] = np.where(
            ram.is_variance[ram.first], 2 * np.abs(theta[bad]) + 0.1, theta[bad] * shrink
        )
    return theta.reshape(starts.shape)
