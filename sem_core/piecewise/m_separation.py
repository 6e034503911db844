"""The m-separation test: one independence claim for each missing edge, combined by Fisher's C."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from sem_core.arrays import Floats
from sem_core.piecewise.autocorrelation import residualise
from sem_core.piecewise.bfgs import Optimum, likelihood_of, maximise
from sem_core.piecewise.fit_result import Claim
from sem_core.piecewise.joint import Joint
from sem_core.piecewise.margin import Margin
from sem_core.piecewise.multistart import JointFit
from sem_core.piecewise.sample import Sample
from sem_core.piecewise.specification import Specification


def basis_set(specification: Specification) -> Iterator[Claim]:
    """A claim for each missing edge that implies one.

    Its response is never a cause of the other variable, and if possible is the one whose
    declared regression stays true when the rest are added to it.
    """
    graph = specification.graph

    def preference(claim: Claim) -> tuple[bool, bool, int, int]:
        response = specification.variables[claim.response]
        added = {claim.other, *claim.given} - set(response.parents)
        return (
            not graph.is_ancestor(claim.response, claim.other),
            graph.separated(claim.response, added, response.parents),
            len(response.groupings),
            graph.order.index(claim.response),
        )

    for first, second in graph.missing_edges():
        if (given := graph.separator(first, second)) is not None:
            both = Claim(first, second, given), Claim(second, first, given)
            yield max(both, key=preference)


def check_claims(
    claims: Sequence[Claim], margins: Mapping[str, JointFit], sample: Sample
) -> list[Claim]:
    """Add each claim's variables to its response's own regression, as linear terms."""
    smaller: dict[tuple[str, tuple[str, ...]], tuple[Margin, Optimum]] = {}
    results = []
    for claim in claims:
        alone = margins[claim.response]
        margin = alone.joint.margins[0]
        extra = tuple(name for name in claim.given if name not in margin.variable.parents)
        if (key := (claim.response, extra)) not in smaller:
            declared = (margin, alone.optimum)
            smaller[key] = _extend(*declared, sample.columns(extra)) if extra else declared
        results.append(_compare(claim, *smaller[key], sample))
    return results


def fisher_c(claims: Sequence[Claim]) -> dict[str, float]:
    statistic = -2 * sum(claim.log_p for claim in claims) if claims else np.nan
    df = 2 * len(claims)
    return {"fisher.c": statistic, "fisher.df": df, "fisher.pvalue": special.chdtrc(df, statistic)}


def _extend(margin: Margin, optimum: Optimum, columns: Floats) -> tuple[Margin, Optimum]:
    larger = margin.extended(optimum.theta, columns)
    return larger, maximise(likelihood_of(Joint([larger])), larger.start)


def _compare(claim: Claim, margin: Margin, without: Optimum, sample: Sample) -> Claim:
    """Test a claim by likelihood ratio, as an F test (exact if normal) where a variance is free."""
    larger, optimum = _extend(margin, without, sample.columns((claim.other,)))
    n = len(sample) * sample.n_ratio
    if sample.effective and without.converged:
        rows = margin.rows(without.theta, None, False, True)
        n = sample.effective(
            rows.by_density[0], residualise(sample.values[claim.other], rows.jacobian)
        )
    ratio = 2 * max(optimum.value - without.value, 0.0) / len(sample)
    df = n - larger.n_coefficients
    if not (optimum.converged and without.converged) or df < 1:
        return replace(claim, n=n)
    log_p = np.log(2) + special.log_ndtr(-np.sqrt(n * ratio))
    if not (margin.family.discrete or margin.groups):
        p = special.fdtrc(1, df, df * np.expm1(ratio))
        log_p = np.log(p) if p > 1e-300 else log_p
    z = -special.ndtri_exp(log_p - np.log(2)) * np.sign(optimum.theta[larger.n_coefficients - 1])
    z *= np.sign(margin.link.derivative(margin.predictor(without.theta)[0][:1]))[0]
    return replace(claim, n=n, z=z, log_p=log_p)
