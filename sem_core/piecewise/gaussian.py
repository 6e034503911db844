"""The Gaussian copula's likelihood, for any mix of continuous and discrete variables.

A continuous value gives its normal score. A discrete value says only that the score lies between
two bounds, so it contributes the probability of that box given the continuous scores. The box is
integrated one variable after another (Genz 1992) on fixed points, which makes the
likelihood a smooth function that is the same in every run.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from sem_core.arrays import Floats, Ints, inverse, normal_density
from sem_core.piecewise.families import FARTHEST

CopulaTerms = tuple[Floats, list[Floats], Floats]
"""Each row's log-likelihood, and its derivatives by the scores and by the copula's parameters."""
_CELLS = 200_000


def gaussian_terms(scores: Sequence[Floats], edges: Ints, correlations: Floats) -> CopulaTerms:
    """``scores`` holds one row for a continuous variable, and two bounds for a discrete one.

    ``edges`` is k x 2; every other pair is uncorrelated. Raises ``LinAlgError`` if the
    correlations are impossible together.
    """
    order = sorted(range(len(scores)), key=lambda j: len(scores[j]))
    d, c, n = len(scores), sum(len(z) == 1 for z in scores), scores[0].shape[1]
    i, j = np.argsort(order)[edges].T
    matrix = np.eye(d)
    matrix[i, j] = matrix[j, i] = correlations
    root = np.linalg.cholesky(matrix).astype(float)
    whiten = inverse(root)

    z = np.array([scores[v][0] for v in order[:c]]).reshape(c, n)
    white = whiten[:c, :c] @ z
    value = 0.5 * (z**2 - white**2).sum(axis=0) - np.log(root.diagonal()[:c]).sum()
    by_white, by_root, by_bounds = -white, np.zeros((d, d, n)), np.zeros((0, 2, n))
    if c < d:
        bounds = np.array([scores[v] for v in order[c:]]) - (root[c:, :c] @ white)[:, None]
        pieces = np.array_split(bounds, 1 + n * len(_points(d - c - 1)[1]) // _CELLS, axis=2)
        box, by_bounds, by_root[c:, c:] = (
            np.concatenate(part, axis=-1)
            for part in zip(*(_box(piece, root[c:, c:]) for piece in pieces), strict=True)
        )
        value += box
        by_shift = -by_bounds.sum(axis=1)
        by_white += root[c:, :c].T @ by_shift
        by_root[c:, :c] = by_shift[:, None] * white
    by_z = whiten[:c, :c].T @ by_white
    by_root[:c, :c] = -by_z[:, None] * white
    by_root[range(c), range(c)] -= 1 / root.diagonal()[:c, None]

    # A change dR moves the Cholesky factor by L Φ(L⁻¹ dR L⁻ᵀ); Φ keeps the lower half.
    moves = whiten.T[i][:, :, None] * whiten.T[j][:, None]
    moves = root @ ((moves + moves.mT) * (np.tri(d) - np.eye(d) / 2))
    by_scores = dict(zip(order, [*(by_z + z)[:, None], *by_bounds], strict=True))
    by_correlations = moves.reshape(len(edges), d * d) @ by_root.reshape(d * d, n)
    return value, [by_scores[v] for v in range(d)], by_correlations


def _box(bounds: Floats, root: Floats) -> tuple[Floats, Floats, Floats]:
    """log P(low < root @ w < high) for standard normal w, with derivatives by bounds and root."""
    k, n = len(root), bounds.shape[2]
    points, weights = _points(k - 1)
    draws: list[Floats] = []
    steps = []
    log_mass = np.log(weights) + np.zeros((n, 1))
    for j in range(k):
        shift = sum(root[j, m] * draws[m] for m in range(j))
        ends = (bounds[j][:, :, None] - shift) / root[j, j]
        side = np.where(ends[0] + ends[1] > 0, -1.0, 1.0)  # small tails keep their digits
        low, high = special.ndtr(side * ends)
        mass = np.abs(high - low).clip(1e-300)
        log_mass = log_mass + np.log(mass)
        steps.append((ends, mass))
        if j < k - 1:
            quantile = special.ndtri(low + points[j] * (high - low))
            draws.append(side * quantile.clip(-FARTHEST, FARTHEST))
    top = log_mass.max(axis=1, keepdims=True)
    share = np.exp(log_mass - top)
    whole = share.sum(axis=1, keepdims=True)
    share /= whole

    by_bounds, by_root = np.zeros(bounds.shape), np.zeros((k, k, n))
    by_draws = np.zeros((k - 1, *share.shape))
    for j in reversed(range(k)):
        ends, mass = steps[j]
        by_ends = np.array([-share / mass, share / mass])
        if j < k - 1:
            carried = by_draws[j] / normal_density(draws[j])
            by_ends[0] += (1 - points[j]) * carried
            by_ends[1] += points[j] * carried
        by_ends *= normal_density(ends) / root[j, j]
        by_bounds[j], both = by_ends.sum(axis=2), by_ends[0] + by_ends[1]
        by_root[j, j] = -(by_ends * ends).sum(axis=(0, 2))
        for m in range(j):
            by_root[j, m] = -(both * draws[m]).sum(axis=1)
            by_draws[m] -= root[j, m] * both
    return (top + np.log(whole))[:, 0], by_bounds, by_root


@cache
def _points(dimensions: int) -> tuple[Floats, Floats]:
    """Points of the unit cube (dimensions x points), and their weights."""
    if dimensions == 0:
        return np.zeros((0, 1)), np.ones(1)
    if dimensions > 3:
        from scipy.stats import qmc  # slow to import

        return qmc.Sobol(dimensions, rng=0).random(512).T, np.full(512, 1 / 512)
    nodes, weights = special.roots_sh_legendre((24, 12, 8)[dimensions - 1])
    # The integrand is steep at the edges of the cube, so the nodes are drawn towards them.
    nodes, weights = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
    grid = np.indices((len(nodes),) * dimensions).reshape(dimensions, -1)
    return nodes[grid], weights[grid].prod(axis=0)
