"""Likelihood-ratio tests of nested models."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from sem_core.arrays import Floats, correlation
from sem_core.errors import InputError
from sem_core.estimate.engine import fit_samples
from sem_core.estimate.fit_result import Fit, samples_of
from sem_core.model.ram import ram_of


def likelihood_ratio_tests(fits: Sequence[Fit]) -> pd.DataFrame:
    """One row a fit, least restricted first, each tested against the row above.

    Fits with a scaled χ² get Satorra and Bentler's (2001) scaled difference.
    """
    order = sorted(range(len(fits)), key=lambda index: fits[index].indices["df"])
    for index, fit in enumerate(fits):
        if not np.isfinite(fit.indices["chisq"]) or "not_identified" in fit.reasons:
            cause = f"model {index + 1} has no usable minimum ({', '.join(fit.reasons)})"
            raise InputError(cause)
    tests = [[np.nan] * 3]
    for a, b in pairwise(order):
        _require_nested(fits[a], fits[b], f"models {a + 1} and {b + 1}")
        tests.append(_test(fits[a], fits[b]))
    rows = [
        ["invalid" if fits[index].reasons else "ok", int(fits[index].indices["df"])]
        + [fits[index].indices.get(name, np.nan) for name in ("aic", "bic", "chisq")]
        + test
        for index, test in zip(order, tests, strict=True)
    ]
    columns = ["status", "df", "aic", "bic", "chisq", "chisq_diff", "df_diff", "pvalue"]
    table = pd.DataFrame(rows, pd.Index(np.add(order, 1), name="model"), columns)
    held = {frozenset(row.lhs for row in fit.model.parameters if row.exogenous) for fit in fits}
    if len(held) > 1:  # likelihoods given different predictors are on different scales
        table[["aic", "bic"]] = np.nan
    return table


def _test(free: Fit, restricted: Fit) -> list[float]:
    chisq, df = (restricted.indices[name] - free.indices[name] for name in ("chisq", "df"))
    if "chisq.scaled" in free.indices:
        means = [
            fit.indices["chisq.scaling.factor"] * fit.indices["df"] if fit.indices["df"] else 0
            for fit in (free, restricted)
        ]
        chisq *= df / (means[1] - means[0]) if means[1] > means[0] else np.nan
    return [chisq, df, special.chdtrc(df, max(chisq, 0))]


def _require_nested(free: Fit, restricted: Fit, which: str) -> None:
    """The freer model must reproduce the other's implied moments (Bentler and Satorra 2010)."""
    methods = [
        (f.options.estimator, f.options.likelihood, bool(f.patterns), "chisq.scaled" in f.indices)
        for f in (free, restricted)
    ]
    if methods[0] != methods[1] or free.options.estimator == "uls":
        raise InputError(f"{which} must be fitted in one way, and not by ULS")
    if free.model.has_means != restricted.model.has_means:
        raise InputError(f"only one of {which} has intercepts", fix="Fit both with intercepts.")
    names, other = (ram_of(f.model).variables[: len(f.sample)] for f in (free, restricted))
    order = [other.index(name) for name in names] if set(names) == set(other) else []
    if not order or free.n != restricted.n or not _same_data(free, restricted, order):
        raise InputError(f"{which} were not fitted to the same data and variables")
    if free.indices["df"] == restricted.indices["df"]:
        raise InputError(f"{which} have the same degrees of freedom", fix="Compare AIC or BIC.")

    mean = None if restricted.implied_mean is None else restricted.implied_mean[None, order]
    implied = restricted.implied[order][:, order][None]
    target = replace(samples_of([free]), covariance=implied, mean=mean, patterns=())
    options = replace(free.options, starts=max(free.options.starts, 20))
    (copy,) = fit_samples(free.model, target, [0], options)
    if not copy.evidence.lowest_chisq < 2e-7 * copy.n:  # an unstable solution shows nesting too
        raise InputError(f"{which} are not nested", fix="Compare AIC or BIC.")
    if restricted.indices["chisq"] < free.indices["chisq"] - 1e-6:
        cause = f"of {which}, the freer fits worse, so it missed its minimum"
        raise InputError(cause, fix="Try more starts.")


def _same_data(first: Fit, second: Fit, order: list[int]) -> bool:
    def summary(fit: Fit, rows: list[int]) -> Floats:
        sample = fit.sample[rows][:, rows]
        mean = 0 if fit.mean is None else fit.mean[rows]
        deviations = np.sqrt(sample.diagonal())
        return np.vstack([correlation(sample), np.log(deviations), mean / deviations])

    return np.allclose(summary(first, sorted(order)), summary(second, order), rtol=1e-6, atol=1e-6)
