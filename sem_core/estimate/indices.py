"""χ² and the fit indices, under lavaan's names and definitions."""

import numpy as np
from scipy import special

from sem_core.arrays import Floats, diagonal, inverse, log_determinant, outer, solve, total
from sem_core.estimate.discrepancy import Discrepancy
from sem_core.estimate.precision import moment_covariance
from sem_core.model.ram import Implied

_NEED_DF = (
    "pvalue",
    "rmsea",
    "rmsea.ci.lower",
    "rmsea.ci.upper",
    "rmsea.pvalue",
    "srmr",
    "cfi",
    "tli",
    "gfi",
    "agfi",
)
"""With no degrees of freedom these would read as a perfect fit, so they are left undefined."""


def srmr(sample: Floats, sigma: Floats) -> Floats:
    """Bentler's standardised root mean square residual, over the p(p+1)/2 distinct cells."""
    residual = (sample - sigma) / outer(np.sqrt(diagonal(sample)))
    p = sample.shape[-1]
    return np.sqrt((total(residual**2, 2) + total(diagonal(residual) ** 2)) / (p * (p + 1)))


def rmsea(chisq: Floats, df: float, n: Floats) -> Floats:
    """The root mean square error of approximation; ``n`` is the multiplier of χ²."""
    return np.sqrt((chisq - df).clip(0) / (df * n))


def chisq_per_observation(discrepancy: Discrepancy, implied: Implied, value: Floats) -> Floats:
    """χ² divided by N: the minimum itself, or for ULS Browne's residual-based statistic."""
    if discrepancy.function != "uls":
        return value.clip(0)
    problem, p = discrepancy.problem, discrepancy.problem.ram.n_observed
    i, j = np.triu_indices(p)
    residual = (problem.sample - implied.covariance[:, :p, :p])[:, i, j]
    weight = inverse(moment_covariance(problem.sample))
    delta = problem.tie_vector(problem.ram.jacobian(implied), np.arange(len(problem)))
    weighted = (weight @ residual[:, :, None])[:, :, 0]
    score = (delta.mT @ weighted[:, :, None])[:, :, 0]
    return (
        total(residual * weighted) - total(score * solve(delta.mT @ weight @ delta, score))
    ).clip(0)


def fit_indices(
    discrepancy: Discrepancy, implied: Implied, statistic: Floats, n: Floats, multiplier: Floats
) -> dict[str, Floats]:
    """Every index for each subject. ``multiplier`` is N, or N - 1 under the Wishart likelihood."""
    problem, ram = discrepancy.problem, discrepancy.problem.ram
    p, df, each = ram.n_observed, ram.df, np.ones(len(problem))
    sigma = implied.covariance[:, :p, :p]
    chisq = multiplier * statistic
    baseline, baseline_df = _baseline(discrepancy)
    baseline = multiplier * baseline

    with np.errstate(all="ignore"):
        excess = (chisq - df).clip(0)
        worst = np.maximum(excess, baseline - baseline_df)
        gfi = _gfi(discrepancy, sigma)
        indices = {
            "npar": each * ram.n_free,
            "ntotal": n,
            "fmin": (statistic if discrepancy.function == "ml" else chisq / n) / 2,
            "chisq": chisq,
            "df": each * df,
            "pvalue": special.chdtrc(df, chisq),
            "baseline.chisq": baseline,
            "baseline.df": each * baseline_df,
            "cfi": 1 - np.where(worst == 0, 0, excess / worst),
            "tli": 1 - (chisq / df - 1) / (baseline / baseline_df - 1),
            "rmsea": rmsea(chisq, df, multiplier),
            "rmsea.ci.lower": np.sqrt(_noncentrality(chisq, df, 0.95) / (df * multiplier)),
            "rmsea.ci.upper": np.sqrt(_noncentrality(chisq, df, 0.05) / (df * multiplier)),
            "rmsea.pvalue": 1 - special.chndtr(chisq, df, multiplier * df * 0.05**2),
            "srmr": srmr(problem.sample, sigma),
            "gfi": gfi,
            "agfi": 1 - (1 - gfi) * (p * (p + 1) / 2) / df,
        }
    if df == 0:
        indices |= dict.fromkeys(_NEED_DF, each * np.nan)
    if discrepancy.function == "ml":
        saturated = _saturated_log_likelihood(discrepancy, n)
        logl = saturated - n * statistic / 2
        indices |= {
            "logl": logl,
            "unrestricted.logl": saturated,
            "aic": -2 * logl + 2 * ram.n_free,
            "bic": -2 * logl + np.log(n) * ram.n_free,
        }
    return indices


def _noncentrality(chisq: Floats, df: int, probability: float) -> Floats:
    """The noncentrality that puts ``chisq`` at this quantile, or 0 if none does."""
    found = np.where(np.isfinite(chisq), 0.0, np.nan)
    exists = special.chdtr(df, chisq) > probability
    found[exists] = special.chndtrinc(chisq[exists], df, probability)
    return found


def _gfi(discrepancy: Discrepancy, sigma: Floats) -> Floats:
    sample = discrepancy.problem.sample
    weight = discrepancy.weight(sigma, np.arange(len(sample)))
    cells = 1 + np.eye(sample.shape[1]) * (discrepancy.function == "uls")
    ram = discrepancy.problem.ram
    modelled = (
        ram.residuals(ram.exogenous[None].astype(float))[0, : ram.n_observed, : ram.n_observed] == 0
    )
    parts = (sample - sigma, sample * modelled)
    misfit, whole = (total(weight @ part @ weight * part * cells, 2) for part in parts)
    return 1 - misfit / whole


def _baseline(discrepancy: Discrepancy) -> tuple[Floats, int]:
    """χ²/N and df of the model in which nothing covaries but the exogenous predictors."""
    problem, ram = discrepancy.problem, discrepancy.problem.ram
    given = np.array([name in ram.model.predictors for name in ram.model.observed])
    free = np.outer(given, given) | np.eye(len(given), dtype=bool)
    df = int((~free).sum()) // 2
    if discrepancy.function == "ml":
        return log_determinant(problem.sample * free) - problem.log_det, df
    # The baseline is linear in its parameters, so its GLS minimum is Browne's statistic too.
    i, j = (index[~free[np.triu_indices(len(given))]] for index in np.triu_indices(len(given)))
    zeros = problem.sample[:, i, j]
    return total(zeros * solve(moment_covariance(problem.sample, (i, j)), zeros)), df


def _saturated_log_likelihood(discrepancy: Discrepancy, n: Floats) -> Floats:
    """Of all observed variables, given the predictors whose moments are held fixed."""
    problem, ram = discrepancy.problem, discrepancy.problem.ram
    given = ram.row[ram.exogenous & ram.is_variance]
    modelled = np.setdiff1d(np.arange(ram.n_observed), given)
    log_det = problem.log_det + 2 * total(np.log(problem.scale.take(modelled, axis=1)))
    if given.size:
        log_det -= log_determinant(problem.sample[:, given[:, None], given])
    return -n / 2 * (len(modelled) * (np.log(2 * np.pi) + 1) + log_det)
