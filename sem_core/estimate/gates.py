"""The fit gate: does a valid model describe this subject well enough?"""

from dataclasses import dataclass, replace
from math import nan

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sem_core.arrays import Floats
from sem_core.estimate.autocorrelated import with_autocorrelated_errors
from sem_core.estimate.autocorrelation import Series
from sem_core.estimate.calibration import acceptable_population, null_indices
from sem_core.estimate.dependence import dependence_of, recentred
from sem_core.estimate.fitted import Finding, Fit
from sem_core.estimate.indices import rmsea

_ROUNDING = 1e-7
"""The least cut-off. Correlations can meet a constraint exactly; rounding must not fail them."""


@dataclass(frozen=True)
class GateOptions:
    """How to judge a valid fit."""

    fixed: tuple[float, float] | None = None
    """The largest SRMR and RMSEA that pass; or none, to calibrate them for each subject."""
    rate: float = 0.05
    """The share of acceptable models that calibrated cut-offs reject, both indices together."""
    draws: int = 399
    autocorrelated_errors: bool = True
    tolerance: float = 0.0
    """The population SRMR that calibrated cut-offs accept; with 0 they test exact fit."""


@dataclass(frozen=True)
class Verdict:
    """The cut-offs that one valid fit was held to, and those that it exceeded."""

    srmr_cutoff: float = nan
    rmsea_cutoff: float = nan
    failures: tuple[Finding, ...] = ()
    p: float = nan
    """How often an acceptable model fits this badly, by the worse of the two indices."""
    false_rejection: float = nan
    """How often an acceptable model would fail these cut-offs."""
    calibration: str = ""
    """What the surrogates were made from: see ``dependence_of``."""


def gate(
    fit: Fit, runs: tuple[Series, ...], options: GateOptions, seed: int
) -> tuple[Fit, Verdict]:
    """Judge a valid fit by its series, if it has any. Also returns it with its final errors."""
    if any(np.isnan(run.values).any() for run in runs):
        return fit, _gate_incomplete(fit, options)
    dependence = dependence_of(fit, runs)
    if runs and options.autocorrelated_errors:
        fit = with_autocorrelated_errors(fit, dependence)
    if fit.indices["df"] == 0:
        return fit, Verdict()
    if options.fixed and not options.draws:
        return fit, _verdict(fit, *options.fixed)

    tolerance = 0.0 if options.fixed else options.tolerance
    if tolerance:
        dependence = recentred(dependence, runs, acceptable_population(fit, tolerance))
    null = null_indices(fit, dependence, options.draws, seed)
    chisq = null.statistic * _multiplier(fit)
    surrogates = np.array([null.srmr, _excess(chisq, null.srmr, tolerance)])
    observed = fit.indices["srmr"], _excess(fit.indices["chisq"], fit.indices["srmr"], tolerance)
    ranked, beyond = np.sort(surrogates, axis=1), _tail(surrogates)
    worse = max(int(np.searchsorted(ranked[k], observed[k])) for k in (0, 1))
    if options.fixed:
        verdict = _verdict(fit, *options.fixed)
        fails = (null.srmr > options.fixed[0]) | (_rmsea(fit, chisq) > options.fixed[1])
    else:
        # Exceeding the k-th surrogate on either index is the same as a p-value within the rate.
        rank = min(int(np.sum(beyond > options.rate + 1e-12)), len(chisq)) - 1
        cutoffs = ranked[:, rank]
        fails = (surrogates[0] > cutoffs[0]) | (surrogates[1] > cutoffs[1])
        srmr_cutoff, chisq_cutoff = np.maximum(cutoffs, _ROUNDING)
        if tolerance:
            root = np.sqrt(fit.indices["chisq"]) + cutoffs[1] - observed[1]
            chisq_cutoff = max(root, _ROUNDING**0.5) ** 2
        verdict = _verdict(fit, srmr_cutoff, float(_rmsea(fit, chisq_cutoff)), chisq_cutoff)
    return fit, replace(
        verdict,
        p=float(beyond[worse]),
        false_rejection=float(fails.mean()),
        calibration=dependence.method,
    )


def _excess(chisq: ArrayLike, srmr: ArrayLike, tolerance: float) -> Floats:
    """What χ² is ranked by: itself, or how far its root exceeds the part that is tolerated.

    The same SRMR costs more χ² in some cells than in others. So each sample, real or surrogate, is
    allowed the χ² that its own residuals would have if they were shrunk to the tolerance.
    """
    if not tolerance:
        return np.asarray(chisq)
    return np.sqrt(chisq) * (1 - tolerance / np.maximum(srmr, _ROUNDING))


def _gate_incomplete(fit: Fit, options: GateOptions) -> Verdict:
    """Series with missing values have no spectra, so χ² at the effective size has to serve."""
    if fit.indices["df"] == 0:
        return Verdict()
    if options.fixed:
        return _verdict(fit, *options.fixed)
    df, chisq = fit.indices["df"], fit.indices["chisq"]
    limit, p = special.chdtri(df, options.rate), fit.indices["pvalue"]
    if options.tolerance:  # the acceptable population's share of χ² is its noncentrality
        centres = np.array([acceptable_population(fit, options.tolerance), fit.sample])
        ratios = np.linalg.eigvals(np.linalg.solve(fit.implied, centres)).real
        accepted, observed = (ratios - np.log(ratios) - 1).sum(axis=1)
        noncentrality = chisq * accepted / observed if observed > accepted else chisq
        limit = special.chndtrix(1 - options.rate, df, noncentrality)
        p = float(1 - special.chndtr(chisq, df, noncentrality))
    verdict = _verdict(fit, nan, float(_rmsea(fit, limit)), limit)
    return replace(verdict, p=p, calibration="chi_square")


def _tail(surrogates: Floats) -> Floats:
    """At index k: the p-value of a fit that is worse than k surrogates on its worse index."""
    ranks = np.argsort(np.argsort(surrogates, axis=1), axis=1).max(axis=0)
    at_least = np.bincount(ranks, minlength=len(ranks) + 1)[::-1].cumsum()[::-1]
    return (at_least + 1) / (len(ranks) + 1)


def _multiplier(fit: Fit) -> float:
    """What turns the fit function into χ²."""
    return fit.n - (fit.options.estimator != "ml" or fit.options.likelihood != "normal")


def _rmsea(fit: Fit, chisq: Floats) -> Floats:
    return rmsea(np.asarray(chisq), fit.indices["df"], np.asarray(_multiplier(fit)))


def _verdict(
    fit: Fit, srmr_cutoff: float, rmsea_cutoff: float, chisq_cutoff: float = np.inf
) -> Verdict:
    """RMSEA is χ² cut off at zero, so a calibrated cut-off is also applied to χ² itself."""
    index = fit.indices
    over = {
        "srmr": index["srmr"] > srmr_cutoff,
        "rmsea": index["rmsea"] > rmsea_cutoff or index["chisq"] > chisq_cutoff,
    }
    failures = tuple(
        Finding(f"{name.upper()} {index[name]:.3f} is over the cut-off {limit:.3f}.", name)
        for name, limit in (("srmr", srmr_cutoff), ("rmsea", rmsea_cutoff))
        if over[name]
    )
    return Verdict(float(srmr_cutoff), rmsea_cutoff, failures)
