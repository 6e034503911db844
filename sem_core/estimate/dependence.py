"""How a true model's sample covariance would vary, given one subject's own series.

Under the model, the regions are a mix of residuals that are independent at every lag. Giving each
residual its own random Fourier phases keeps its spectrum and makes the model true. The covariance
of two such surrogates has a variance that is known exactly: Bartlett's sum, over all lags, of the
product of their autocorrelations. Written as a sum over lags it extends to censored volumes,
several runs and regressed-out confounds, where there is no Fourier transform to take. Both the
calibrated gate and the standard errors rest on it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sem_core.arrays import Floats, Ints, inverse
from sem_core.estimate.fitted import Fit
from sem_core.model.ram import Ram, ram_of

_MOST_LAGS, _LEAST_LEFT = 120, 0.02
_LOST = 5
"""Degrees of freedom taken from each pair, beyond the paths fitted.

Variance and autocorrelation are both estimated from few independent volumes, so a path over its
error has heavier tails than the normal. This allowance, chosen by simulation, lets an interval of
1.96 errors cover; it matters below an effective size of about 60.
"""


@dataclass(frozen=True)
class Series:
    """One run behind a fit: kept volumes x regions, in the order of ``Model.observed``."""

    values: Floats
    volumes: Ints
    """The index of each kept volume in the acquisition."""
    dof: float
    """The most that the run can be worth: its volumes, less regressors that we cannot see."""
    removed: Floats | None = None
    """Kept volumes x an orthonormal basis of what was regressed out, if anything was."""


@dataclass(frozen=True)
class Dependence:
    """The regions as ``mixing`` times independent components of unit variance."""

    mixing: Floats
    """Its product with its own transpose is the implied covariance."""
    variance: Floats
    """Of the sample covariance of each pair of components: 1/N for independent observations."""
    method: str


def dependence_of(fit: Fit, runs: tuple[Series, ...]) -> Dependence:
    """From the residuals; with latent variables from the regions; with no series from N alone."""
    ram = ram_of(fit.model)
    p = ram.n_observed
    if not runs:
        return Dependence(_root(fit.implied, 0.5), np.full((p, p), 1 / (fit.n - 1)), "independent")
    if fit.model.latent:
        unmix, groups, method = np.eye(p), [np.arange(p)], "regions"
    else:
        unmix, groups, method = (
            np.eye(p) - ram.paths(fit.estimate[None])[0],
            _districts(ram),
            "residuals",
        )
    residuals = [(run.values - run.values.mean(axis=0)) @ unmix.T for run in runs]
    implied = unmix @ fit.implied @ unmix.T

    separate, colour = np.zeros((p, p)), np.zeros((p, p))
    for group in groups:
        block = np.ix_(group, group)
        own = [values[:, group] for values in residuals]
        # Rotating all regions at once would fit noise, and make the gate pass too much.
        separate[block], turn = _separate(own, runs, rotate=method == "residuals")
        colour[block] = _root(implied[block], 0.5) @ turn
    components = [values @ separate for values in residuals]
    return Dependence(inverse(unmix) @ colour, pair_variances(components, runs), method)


def pair_variances(components: list[Floats], runs: tuple[Series, ...]) -> Floats:
    """The variance of each pair's sample correlation, were the two series independent.

    No pair is worth more than the degrees of freedom left.
    """
    summed = np.sum(
        [_cross_product_variance(*pair) for pair in zip(components, runs, strict=True)], axis=0
    )
    squares = np.sum([(values**2).sum(axis=0) for values in components], axis=0)
    return (summed / np.outer(squares, squares)).clip(1 / sum(run.dof for run in runs))


def size_left(size: ArrayLike, paths: ArrayLike) -> Floats:
    """What a pair's effective size is worth to a standard error, once these paths are fitted."""
    return np.maximum(np.subtract(size, paths) - _LOST, np.divide(size, 3))


def _cross_product_variance(values: Floats, run: Series) -> Floats:
    """Bartlett's sum for one run, to a fifth of its length.

    Let L_k add the neighbours at lag k, and H leave out what cleaning took: censored volumes,
    the mean and the regressors. A series' lagged sums c_k = x'L_k x have the expectation M g, for
    its autocovariances g and M_kj = tr(L_k H L_j H). The variance sought is g_a'M g_b, which
    c_a'M^-1 c_b estimates. Without cleaning, M just counts the pairs of volumes at each lag.
    """
    times = run.volumes - run.volumes[0]
    lags = np.arange(min((times[-1] + 1) // 5, _MOST_LAGS) + 1)
    taken = np.full((len(times), 1), len(times) ** -0.5)
    if run.removed is not None:
        taken = np.column_stack([taken, run.removed - run.removed.mean(axis=0)])

    def neighbours(columns: Floats) -> Floats:
        """Lags x kept volumes x columns."""
        grid = np.zeros((times[-1] + 1 + lags[-1], columns.shape[1]))  # zeros lie past both ends
        grid[times] = columns
        return grid[times + lags[:, None]] + grid[times - lags[:, None]] * (lags > 0)[:, None, None]

    pairs = neighbours(np.ones((len(times), 1))).sum(axis=(1, 2))
    shifted = neighbours(taken)
    across, within = (part.reshape(len(lags), -1) for part in (shifted, taken.T @ shifted))
    expected = np.diag(pairs) - 2 * across @ across.T + within @ within.T
    sums = (neighbours(values) * values).sum(axis=1)
    # A band that the regressors emptied holds nothing to estimate, and must not amplify noise.
    sizes, vectors = np.linalg.eigh(expected)
    turned = vectors.T @ sums
    return (turned.T / sizes.clip(_LEAST_LEFT * len(times))) @ turned


def _districts(ram: Ram) -> list[Ints]:
    """The sets of variables whose residuals are joined by covariances."""
    joined = (
        ram.residuals(((ram.slot >= 0) | ram.exogenous | (ram.fixed != 0))[None].astype(float))[0]
        > 0
    )
    joined |= np.eye(ram.size, dtype=bool)
    for _ in range(ram.size.bit_length()):
        joined |= joined @ joined
    return [np.flatnonzero(members) for members in np.unique(joined, axis=0)]


def _separate(
    blocks: list[Floats], runs: tuple[Series, ...], rotate: bool
) -> tuple[Floats, Floats]:
    """Weights that turn correlated series into uncorrelated ones; to ``rotate``, at lag 1 too.

    Also returns the rotation among them that follows the whitening.
    """
    stacked = np.concatenate(blocks)
    whiten = _root(stacked.T @ stacked, -0.5).T
    if not rotate:
        return whiten, np.eye(len(whiten))
    adjacent = np.flatnonzero(
        np.concatenate([np.diff(run.volumes, append=-1) == 1 for run in runs])
    )
    lagged = whiten.T @ stacked[adjacent].T @ stacked[adjacent + 1] @ whiten
    turn = np.linalg.eigh(lagged + lagged.T)[1]
    turn *= np.sign(turn[np.abs(turn).argmax(axis=0), np.arange(len(turn))])
    return whiten @ turn, turn


def _root(covariance: Floats, power: float) -> Floats:
    """A square root (0.5) or its inverse (-0.5), through the correlations to be free of units."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors * values.clip(1e-14) ** power) @ vectors.T
    return scale[:, None] * root if power > 0 else root / scale
