"""Fit one district: choose its margins, then its copula, and describe the maximum."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from sem_core.arrays import Floats, outer
from sem_core.errors import InputError, listing
from sem_core.estimate.fit_result import Finding
from sem_core.estimate.multistart import SAME_PATH
from sem_core.estimate.validity import REPLICATIONS
from sem_core.piecewise.autocorrelation import row_worths
from sem_core.piecewise.copula import Edge
from sem_core.piecewise.fit_result import Candidate, District, Estimate, Options
from sem_core.piecewise.ifm import FEWEST_BLOCKS, fit_copula, resamples
from sem_core.piecewise.joint import Joint
from sem_core.piecewise.margin import build_margin
from sem_core.piecewise.multistart import Maximum, maximise
from sem_core.piecewise.quantities import at_limits, errors, quantities, values
from sem_core.piecewise.sample import Sample
from sem_core.piecewise.specification import Specification


class DistrictFit:
    """``alone`` holds each margin fitted by itself, and ``best`` the whole district."""

    def __init__(
        self,
        specification: Specification,
        names: tuple[str, ...],
        sample: Sample,
        options: Options,
        seed: int,
    ) -> None:
        self.specification, self.names = specification, names
        self.sample, self.options = sample, options
        # Its own stream, so that a change elsewhere in the model changes nothing here.
        self.generator = np.random.default_rng([seed, zlib.crc32(repr(names).encode())])
        self.candidates: list[Candidate] = []
        self.findings: list[Finding] = []
        self.method = "ml"
        self.alone = [self._margin(name) for name in names]
        self.best = self.alone[0] if len(names) == 1 else self._joined()

    def _margin(self, name: str) -> Maximum:
        variable = self.specification.variables[name]
        tried: dict[str, Maximum | InputError] = {}
        for choice in variable.choices:
            label = choice.name + f", {choice.link} link" * (choice.name in tried)
            try:
                margin = build_margin(variable, choice, self.sample)
            except InputError as fault:
                tried[label] = fault
            else:
                starts = self.options.starts
                tried[label] = maximise(Joint([margin]), margin.start, starts, self.generator)
        return self._choose((name,), tried)

    def _joined(self) -> Maximum:
        linked = self.specification.graph.bidirected.has_edge
        ends = [(i, j) for (i, a), (j, b) in combinations(enumerate(self.names), 2) if linked(a, b)]
        margins = [one.joint.margins[0] for one in self.alone]
        failure = next((one.failure for one in self.alone if one.failure), None)
        staged, together = {}, {}
        for kind in self.specification.copulas.get(self.names, ("gaussian",)):
            joint = Joint(margins, [Edge(*pair, kind) for pair in ends])
            peak = fit_copula(joint, [one.peak.theta for one in self.alone])
            text = f"The fit of {listing(self.names)} failed: its {kind} copula has no maximum."
            own = failure or (None if peak.converged else Finding(text, "not_converged"))
            staged[kind] = Maximum(joint, peak, np.full((joint.size,) * 2, np.nan), failure=own)
            if self.options.method == "ml" and not failure:
                parts = (
                    m.restart(peak.theta[at]) for m, at in zip(margins, joint.slots, strict=True)
                )
                start = np.concatenate([*parts, peak.theta[joint.copula]])
                together[kind] = maximise(joint, start, self.options.starts, self.generator)
        usable = any(not one.failure for one in together.values())
        if usable or all(one.failure for one in staged.values()):
            return self._choose(self.names, dict(together or staged))
        self.method = "ifm"
        text = f"The estimates for {listing(self.names)} are by inference from margins"
        if together and (why := next(iter(together.values())).failure):
            text += f", as a fallback from the joint likelihood. {why.text[:-1]}"
        self.findings.append(Finding(f"{text}."))
        return self._choose(self.names, dict(staged))

    def _choose(self, names: tuple[str, ...], tried: dict[str, Maximum | InputError]) -> Maximum:
        """The lowest AIC among the candidates that could be fitted."""
        fits = {label: one for label, one in tried.items() if isinstance(one, Maximum)}
        if not fits:
            raise next(fault for fault in tried.values() if isinstance(fault, InputError))
        worth = self.sample.worth
        aic = {k: 2 * one.joint.size - 2 * worth * one.peak.value for k, one in fits.items()}
        best = min(fits, key=lambda label: (bool(fits[label].failure), aic[label]))
        if len(tried) == 1:
            return fits[best]
        for label, one in tried.items():
            if isinstance(one, InputError):
                row = Candidate(names, label, 0, np.nan, np.nan, False, f"{one}")
            else:
                why, logl = one.failure.text if one.failure else "", worth * one.peak.value
                row = Candidate(names, label, one.joint.size, logl, aic[label], label == best, why)
            self.candidates.append(row)
        text = f"Of {len(tried)} candidates for {listing(names)}, the lowest AIC is that of: {best}"
        failed = sum(bool(row.failure) for row in self.candidates[-len(tried) :])
        self.findings.append(Finding(text + f" ({failed} failed)" * bool(failed) + "."))
        return fits[best]

    @property
    def searches(self) -> Sequence[Maximum]:
        """The searches whose ends are reported."""
        return self.alone if self.method == "ifm" else [self.best]

    def describe(self) -> District:
        joint, theta, worth = self.best.joint, self.best.peak.theta, self.sample.worth
        found, findings = quantities(joint, theta), [*self.findings]
        if self.best.failure:
            findings.append(self.best.failure)
        else:
            findings += (failure for one in self.searches for failure in _search_failures(one))
        if self.method == "ifm":
            covariance, standard_se, remark = self._bootstrap(len(found))
            findings.append(Finding(remark))
        elif self.best.failure:
            covariance, standard_se = (
                np.full((len(found),) * 2, np.nan),
                np.full(len(found), np.nan),
            )
        else:
            covariance, standard_se = errors(
                joint, theta, self.best.covariance, self.best.peak.scores
            )
        stretch = row_worths(joint, theta, found, self.sample) ** -0.5
        covariance, standard_se = covariance * outer(stretch), standard_se * stretch
        se = np.sqrt(covariance.diagonal())
        keys = [(q.lhs, q.op, q.rhs) for q in found]
        for key, remark in () if self.best.failure else at_limits(joint, theta):
            se[keys.index(key)] = standard_se[keys.index(key)] = np.nan
            findings.append(Finding(f"{remark}. A parameter at its limit has no standard error."))
        spread = _spread(self.best)
        given = self.names[0] in self.specification.model.predictors and any(
            row.exogenous for row in self.specification.model.parameters
        )
        if given:
            se[:] = standard_se[:] = np.nan
        estimates = tuple(
            Estimate(*key, q.meaning, q.estimate, se[k], q.standardized, standard_se[k], spread[k])
            for k, (key, q) in enumerate(zip(keys, found, strict=True))
        )
        return District(
            variables=self.names,
            parents=self.specification.graph.parents(*self.names),
            margins=tuple(margin.choice.name for margin in joint.margins),
            copula=joint.edges[0].kind if joint.edges else "",
            method="given" if given else self.method,
            npar=0 if given else joint.size,
            logl=0.0 if given else worth * self.best.peak.value,
            estimates=estimates,
            covariance=covariance,
            candidates=tuple(self.candidates),
            findings=tuple(findings),
        )

    def _bootstrap(self, size: int) -> tuple[Floats, Floats, str]:
        joint, asked = self.best.joint, self.options.bootstrap
        refits = resamples(joint, self.best.peak.theta, asked, self.generator)
        draws = np.array([values(*refit) for refit in refits])
        units = "groups" if joint.nested else "rows"
        remark = (
            f"Their errors come from {len(draws)} of {asked} bootstrap resamples of the {units}"
        )
        if len(draws) > max(1, 0.8 * asked):
            return np.cov(draws[:, 0].T), draws[:, 1].std(axis=0, ddof=1), f"{remark}."
        remark = (
            f"They have no errors: only {len(draws)} of {asked} bootstrap resamples were fitted"
        )
        remark += f", and resampling needs {FEWEST_BLOCKS} independent groups" * joint.nested
        return np.full((size, size), np.nan), np.full(size, np.nan), f"{remark}."


def _spread(maximum: Maximum) -> Floats:
    """The range of each standardised value among the starts that reached the maximum."""
    best = maximum.peak.theta
    others = [end.theta for end in maximum.equals if np.abs(end.theta - best).max() > 1e-4]
    return np.ptp([values(maximum.joint, theta)[1] for theta in [best, *others]], axis=0)


def _search_failures(maximum: Maximum) -> Iterator[Finding]:
    names, starts = listing(maximum.joint.names), len(maximum.ends)
    if len(maximum.equals) < min(REPLICATIONS, starts):
        text = f"Only 1 of {starts} starts reached the best fit of {names}. Try more starts."
        yield Finding(text, "minimum_not_replicated")
    found = zip(quantities(maximum.joint, maximum.peak.theta), _spread(maximum), strict=True)
    differ = [q for q, spread in found if spread > 5 * SAME_PATH and q.lhs != q.rhs]
    if differ:
        arrows = (f"{q.rhs} {'->' if q.op == '~' else '<->'} {q.lhs}" for q in differ)
        yield Finding(f"Equally good solutions disagree on {listing(arrows)}.", "paths_not_unique")
