"""The m-separation test: one independence claim for each missing edge, combined by Fisher's C."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sem_core.arrays import Floats
from sem_core.piecewise.autocorrelation import leftover
from sem_core.piecewise.bfgs import Peak, climb, likelihood_of
from sem_core.piecewise.fit_result import Claim
from sem_core.piecewise.joint import Joint
from sem_core.piecewise.margin import Margin
from sem_core.piecewise.multistart import Maximum
from sem_core.piecewise.sample import Sample
from sem_core.piecewise.specification import Specification


@dataclass(frozen=True)
class Independence:
    response: str
    other: str
    given: tuple[str, ...]


def basis_set(specification: Specification) -> Iterator[Independence]:
    """A claim for each missing edge that implies one.

    Its response is never a cause of the other variable, and if possible is the one whose
    declared regression stays true when the rest are added to it.
    """
    graph = specification.graph

    def merit(claim: Independence) -> tuple[bool, bool, int, int]:
        own = specification.variables[claim.response]
        added = {claim.other, *claim.given} - set(own.parents)
        return (
            not graph.is_ancestor(claim.response, claim.other),
            graph.separated(claim.response, added, own.parents),
            len(own.groupings),
            graph.order.index(claim.response),
        )

    for first, second in graph.missing_edges():
        if (given := graph.separator(first, second)) is not None:
            both = Independence(first, second, given), Independence(second, first, given)
            yield max(both, key=merit)


def check_claims(
    claims: Sequence[Independence], margins: Mapping[str, Maximum], sample: Sample
) -> list[Claim]:
    """Add each claim's variables to its response's own regression, as linear terms."""
    smaller: dict[tuple[str, tuple[str, ...]], tuple[Margin, Peak]] = {}
    results = []
    for claim in claims:
        alone = margins[claim.response]
        margin = alone.joint.margins[0]
        extra = tuple(name for name in claim.given if name not in margin.variable.parents)
        if (key := (claim.response, extra)) not in smaller:
            own = (margin, alone.peak)
            smaller[key] = _extend(*own, sample.columns(extra)) if extra else own
        results.append(_compare(claim, *smaller[key], sample))
    return results


def fisher_c(claims: Sequence[Claim]) -> dict[str, float]:
    statistic = -2 * sum(claim.log_p for claim in claims) if claims else np.nan
    df = 2 * len(claims)
    return {"fisher.c": statistic, "fisher.df": df, "fisher.pvalue": special.chdtrc(df, statistic)}


def _extend(margin: Margin, peak: Peak, columns: Floats) -> tuple[Margin, Peak]:
    larger = margin.extended(peak.theta, columns)
    return larger, climb(likelihood_of(Joint([larger])), larger.start)


def _compare(claim: Independence, margin: Margin, without: Peak, sample: Sample) -> Claim:
    """A likelihood ratio; with a free variance, in the form that is the exact t test if normal."""
    larger, peak = _extend(margin, without, sample.columns((claim.other,)))
    n = len(sample) * sample.worth
    if sample.effective and without.converged:
        rows = margin.rows(without.theta, None, False, True)
        n = sample.effective(
            rows.by_density[0], leftover(sample.values[claim.other], rows.jacobian)
        )
    ratio = 2 * max(peak.value - without.value, 0.0) / len(sample)
    df = n - larger.n_coefficients
    if not (peak.converged and without.converged) or df < 1:
        return Claim(claim.response, claim.other, claim.given, n, np.nan, np.nan)
    log_p = np.log(2) + special.log_ndtr(-np.sqrt(n * ratio))
    if not (margin.family.discrete or margin.groups):
        p = special.fdtrc(1, df, df * np.expm1(ratio))
        log_p = np.log(p) if p > 1e-300 else log_p
    z = -special.ndtri_exp(log_p - np.log(2)) * np.sign(peak.theta[larger.n_coefficients - 1])
    z *= np.sign(margin.link.slope(margin.predictor(without.theta)[0][:1]))[0]
    return Claim(claim.response, claim.other, claim.given, n, z, log_p)
