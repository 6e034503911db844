"""The search: prune what few subjects need, add what most of them need, and try edges both ways."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from sem_core.arrays import Floats
from sem_core.estimate.specification_search.edges import (
    closes_no_loop,
    edited,
    is_regressions,
    other_forms,
    removable_edges,
)
from sem_core.estimate.specification_search.subject_pool import SubjectPool, key_of
from sem_core.model.identify.rank import jacobian_rank
from sem_core.model.inputs import inputs_of
from sem_core.model.ram import ram_of
from sem_core.model.table import Model, Parameter

SUPPORTS = 2.0
"""A subject supports an edge that lowers its χ² by more than this, and so improves its AIC."""
_BY_CHANCE = 0.25
"""How often a needless edge does that: 16% in theory, and more where spectra differ by region."""
_VALID = 0.9
"""A step must leave this share of the valid fits valid: identified, admissible and stable."""
_NOT_PLAIN, _SECOND_EDGE = 1.05, 1.3
"""A covariance or a loop must gain this many times as much as the best plain path. A second edge
between two regions needs more, as it leaves the first to be estimated through instruments."""
_FINALISTS = 3
_SAME_FIT = 1e-4


@dataclass(frozen=True)
class Step:
    """One change, and the evidence for it."""

    action: Literal["add", "prune", "turn"]
    edge: Parameter
    model: Model
    """After the change."""
    support: float
    """The share of subjects that support the edge."""
    gain: float
    """The mean fall in χ²."""


class SpecificationSearch:
    """One search. ``weights`` count each subject of the pool, so that it can be resampled."""

    def __init__(
        self, pool: SubjectPool, start: Model, support: float = 0.5, weights: Floats | None = None
    ) -> None:
        self.pool, self.start, self.support = pool, start, support
        self.weights = np.ones(len(pool)) if weights is None else weights
        self._visited = {key_of(start)}

    def steps(self) -> Iterator[Step]:
        """Every change, until none is left. No model is visited twice, so the search ends."""
        model = self.start
        while step := self._prune(model) or self.addition(model) or self._turn(model):
            model = step.model
            self._visited.add(key_of(model))
            yield step

    def addition(self, model: Model, demanding: bool = True) -> Step | None:
        """The best edge to add. Score tests choose a few finalists, and real fits the winner.

        If ``demanding``, most subjects must support it. It must always be more than by chance.
        """
        if ram_of(model).df < 1 + demanding:
            return None
        edges, modifications = self.pool.modifications(model)

        def supported(share: Floats) -> np.ndarray:
            return self.beyond_chance(share, len(edges)) & (share > self.support * demanding)

        eligible = supported(self.share(modifications.index))
        merit = self.weights @ np.nan_to_num(modifications.index)
        handicap = _handicaps(model, edges)
        finalists = []
        for index in np.argsort(-_rounded(merit / handicap), kind="stable"):
            if eligible[index] and (
                step := self._try("add", edges[index], model, edited(model, edges[index]))
            ):
                finalists.append((step.gain / handicap[index], step))
                if len(finalists) == _FINALISTS:
                    break
        sound = [finalist for finalist in finalists if supported(np.array(finalist[1].support))]
        return sound[int(_rounded(np.array([g for g, _ in sound])).argmax())][1] if sound else None

    def share(self, gains: Floats) -> Floats:
        """The share of subjects, along the first axis, whose χ² falls enough."""
        return self.weights @ (gains > SUPPORTS) / self.weights.sum()

    def _prune(self, model: Model) -> Step | None:
        steps = (
            self._try("prune", edge, model, edited(model, remove=edge))
            for edge in self._needless(model)
        )
        return next(filter(None, steps), None)

    def _needless(self, model: Model) -> list[Parameter]:
        """Weakest first. The user's own edges go only if chance explains what support they have."""
        wald, drawn = self.pool.scores(model).wald, key_of(self.start)
        edges = [e for e in removable_edges(model) if e.cell not in self.pool.rules.required]
        share = {edge: float(self.share(wald[edge.cell])) for edge in edges}
        limit = {edge: _BY_CHANCE if edge.cell in drawn else self.support for edge in edges}
        return sorted(
            (edge for edge in edges if share[edge] <= limit[edge]), key=lambda e: (share[e], e.cell)
        )

    def _turn(self, model: Model) -> Step | None:
        """Give an added edge another form, if that fits better or makes another edge needless."""
        options = []
        for edge in removable_edges(model):
            if edge.cell in key_of(self.start):
                continue
            without = edited(model, remove=edge)
            for form in other_forms(edge):
                offered = (
                    form.cell not in key_of(model)
                    and self.pool.rules.permit(form)
                    and form.target not in inputs_of(model)
                )
                if (
                    offered
                    and closes_no_loop(without, form)
                    and (step := self._try("turn", form, model, edited(without, form)))
                ):
                    frees = step.gain > -_SAME_FIT and len(self._needless(step.model)) > len(
                        self._needless(model)
                    )
                    if frees or step.gain > np.sqrt(8 / self.weights.sum()):  # twice its own noise
                        options.append(step)
        return max(options, key=lambda step: round(step.gain, 6), default=None)

    def _try(
        self, action: Literal["add", "prune", "turn"], edge: Parameter, old: Model, new: Model
    ) -> Step | None:
        if key_of(new) in self._visited:
            return None
        if not is_regressions(new) and jacobian_rank(new).unidentified:
            return None
        before, after = self.pool.scores(old), self.pool.scores(new)
        both = self.weights * np.isfinite(before.chisq + after.chisq)
        if not both.any() or self.weights @ np.isfinite(after.chisq) < _VALID * (
            self.weights @ np.isfinite(before.chisq)
        ):
            return None
        gain = both @ np.nan_to_num(before.chisq - after.chisq) / both.sum()
        wald = (before if action == "prune" else after).wald[edge.cell]
        return Step(action, edge, new, float(self.share(wald)), float(gain))

    def beyond_chance(self, share: Floats, tests: int) -> np.ndarray:
        """A binomial test of the number of supporters, at 5% over all the edges tested."""
        subjects = self.weights.sum()
        supporters = np.rint(share * subjects)
        return special.bdtrc(supporters - 1, round(subjects), _BY_CHANCE) * tests < 0.05


def _handicaps(model: Model, edges: list[Parameter]) -> Floats:
    joined = {frozenset(row.cell[1:]) for row in model.parameters if row.fixed != 0}
    second = [frozenset(edge.cell[1:]) in joined for edge in edges]
    plain = [closes_no_loop(model, edge) for edge in edges]
    return np.where(second, _SECOND_EDGE, np.where(plain, 1, _NOT_PLAIN))


def _rounded(values: Floats) -> np.ndarray:
    """Equivalent edges differ by rounding alone, which must not choose among them."""
    return np.round(values / max(np.abs(values).max(initial=0), 1e-300), 6)
