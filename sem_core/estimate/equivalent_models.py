"""Equivalent models: the arrows whose direction the data cannot speak to.

We walk from the model to its equivalents, one edit at a time: reverse an arrow or a whole loop, or
exchange an arrow and a covariance. Graph rules settle most edits. The rest are settled by fitting:
two models of equal df are equivalent if one reproduces exactly what the other implies at random
parameter values.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, compress, islice
from typing import Literal

import networkx as nx
import numpy as np

from sem_core.arrays import Floats, log_determinant
from sem_core.estimate.engine import fit_covariances
from sem_core.estimate.fit_result import FitOptions
from sem_core.estimate.stability import spectral_radius
from sem_core.model.graph import bidirected_graph, directed_graph
from sem_core.model.identify.half_trek import is_pure_graph
from sem_core.model.ram import ram_of
from sem_core.model.table import Model, Parameter

_Form = Literal["forward", "backward", "covariance"]
_State = tuple[_Form, ...]
"""The form of each row that may be edited, against the row as it was written."""
_EDITS = ("reversed", "made a covariance")
_MOST_MODELS, _MOST_FIT_CELLS = 300, 400_000


@dataclass(frozen=True)
class AmbiguousArrow:
    """What can be done to one path, perhaps together with others, without changing the fit."""

    source: str
    target: str
    reversible: bool
    as_covariance: bool


@dataclass(frozen=True)
class Equivalence:
    """The paths of undetermined direction. Unless ``complete``, there may be more."""

    arrows: tuple[AmbiguousArrow, ...]
    complete: bool

    def lines(self) -> list[str]:
        lines = []
        for arrow in self.arrows:
            ways = compress(_EDITS, (arrow.reversible, arrow.as_covariance))
            lines.append(f"{arrow.source} -> {arrow.target} can be {' or '.join(ways)}.")
        if not self.complete:
            lines.append("The search for equivalent models was cut short, so there may be more.")
        return lines or ["No arrow was found that can be reversed or made a covariance."]


def equivalent_arrows(model: Model) -> Equivalence:
    """Search an identified model's equivalents. Loadings, fixed and tied paths are left alone."""
    if model.has_means:
        return Equivalence((), complete=False)
    walk = _Walk(model.with_random_predictors())
    seen = {(index, form) for index, form in enumerate(walk.start)}
    queue, visited = deque([walk.start]), {walk.start}
    for _ in range(_MOST_MODELS):
        if not queue:
            break
        state = queue.popleft()
        for neighbour in walk.neighbours(state):
            news = set(enumerate(neighbour)) - seen
            # New covariances multiply the models to visit, and lead to no further reversals.
            dead_end = any(
                new == "covariance" != old for new, old in zip(neighbour, state, strict=True)
            )
            if (
                neighbour in visited
                or (dead_end and not news)
                or not walk.equivalent(state, neighbour)
            ):
                continue
            seen |= news
            visited.add(neighbour)
            if not dead_end:
                (queue.appendleft if news else queue.append)(neighbour)

    arrows = [
        AmbiguousArrow(
            row.source, row.target, (index, "backward") in seen, (index, "covariance") in seen
        )
        for index, row in enumerate(walk.rows)
        if row.is_path
    ]
    ambiguous = tuple(arrow for arrow in arrows if arrow.reversible or arrow.as_covariance)
    settled = sum(a.reversible and a.as_covariance for a in ambiguous) == len(arrows)
    return Equivalence(ambiguous, settled or (not queue and walk.budget > 0))


class _Walk:
    """The models that differ from one in the form of its free arrows and covariances."""

    def __init__(self, model: Model) -> None:
        ram = ram_of(model)
        alone = np.append(np.bincount(ram.slot[ram.free]) == 1, False)[ram.slot]
        self.editable = [
            index
            for index, row in enumerate(model.parameters)
            if alone[index] and row.op in ("~", "~~") and not row.is_variance
        ]
        self.model, self.pure = model, is_pure_graph(model)
        self.rows = [model.parameters[index] for index in self.editable]
        self.start: _State = tuple("forward" if row.is_path else "covariance" for row in self.rows)
        self.covariances = _implied_at_random(model)
        self.budget = _MOST_FIT_CELLS if len(self.covariances) else 0
        self.fitted: dict[_State, bool] = {}

    def build(self, state: _State) -> Model:
        rows = list(self.model.parameters)
        for index, row, form in zip(self.editable, self.rows, state, strict=True):
            source, target = (
                (row.target, row.source) if form == "backward" else (row.source, row.target)
            )
            rows[index] = Parameter(target, "~~" if form == "covariance" else "~", source)
        return replace(self.model, parameters=tuple(rows))

    def neighbours(self, state: _State) -> Iterator[_State]:
        forms: tuple[_Form, ...] = ("forward", "backward", "covariance")
        model = self.build(state)
        rows = [model.parameters[index] for index in self.editable]
        arrows, siblings = directed_graph(model), bidirected_graph(model)
        # ``_by_rule`` would refuse these edits too, but only after building two whole graphs.
        screen = self.pure and len(arrows) > 8 and _is_simple(arrows, siblings)
        for index, (row, old) in enumerate(zip(self.rows, state, strict=True)):
            for new in forms:
                if new != old and not (screen and _moves_collider(arrows, siblings, row, old, new)):
                    yield (*state[:index], new, *state[index + 1 :])
        for cycle in islice(nx.simple_cycles(arrows), 20):
            edges = set(zip(cycle, [*cycle[1:], cycle[0]], strict=True))
            turned = [row.is_path and (row.source, row.target) in edges for row in rows]
            if len(cycle) > 2 and sum(turned) == len(cycle):
                yield tuple(
                    forms[1 - forms.index(f)] if turn else f
                    for f, turn in zip(state, turned, strict=True)
                )

    def equivalent(self, known: _State, other: _State) -> bool:
        """Whether ``other`` is equivalent, given that ``known`` is."""
        before, after = self.build(known), self.build(other)
        if len({row.cell for row in after.parameters}) < len(after.parameters):
            return False
        if self.pure and (ruled := _by_rule(before, after)) is not None:
            return ruled
        if other not in self.fitted and self.budget > 0:
            self.budget -= len(after.parameters) ** 2
            count = len(self.covariances)
            fits = fit_covariances(
                after,
                self.covariances,
                np.full(count, 1e6),
                range(count),
                FitOptions("ml", "wishart", 6),
            )
            self.fitted[other] = all(
                fit.indices["chisq"] < 1e-5
                and not {"unstable", "not_identified"} & set(fit.reasons)
                for fit in fits
            )
        return self.fitted.get(other, False)


def _by_rule(before: Model, after: Model) -> bool | None:
    """For graphs without loops or double links: colliders must stay, and twins may be edited."""
    graphs = [(directed_graph(model), bidirected_graph(model)) for model in (before, after)]
    for arrows, siblings in graphs:
        if not _is_simple(arrows, siblings):
            # A loop can only stand in for an acyclic graph by chance; fitting would be slow.
            return False if arrows is graphs[1][0] and len(arrows) > 8 else None
    if _colliders(*graphs[0]) != _colliders(*graphs[1]):
        return False
    (row,) = (
        new for old, new in zip(before.parameters, after.parameters, strict=True) if old != new
    )
    ends = {row.lhs, row.rhs}
    inputs = [(set(graphs[0][0].pred[end]) - ends, set(graphs[0][1][end]) - ends) for end in ends]
    return True if inputs[0] == inputs[1] else None  # Lee and Hershberger's replacing rule


def _is_simple(arrows: nx.DiGraph, siblings: nx.Graph) -> bool:
    """No loop, and no pair with both an arrow and a covariance."""
    doubled = any(siblings.has_edge(*edge) for edge in arrows.edges)
    return not doubled and nx.is_directed_acyclic_graph(arrows)


def _moves_collider(
    arrows: nx.DiGraph, siblings: nx.Graph, row: Parameter, old: _Form, new: _Form
) -> bool:
    """Whether an arrowhead comes or goes beside one from a variable that the far end lacks."""
    ends = {"backward": (row.target, row.source), "forward": (row.source, row.target)}
    for headless, (near, far) in ends.items():
        linked = {far, *arrows.pred[far], *arrows.succ[far], *siblings[far]}
        if headless in (old, new) and not {*arrows.pred[near], *siblings[near]} <= linked:
            return True
    return False


def _colliders(arrows: nx.DiGraph, siblings: nx.Graph) -> set[tuple[str, ...]]:
    """The triples a, b, c with two arrowheads at b and no link between a and c."""
    return {
        (a, node, c)
        for node in arrows
        for a, c in combinations(sorted({*arrows.pred[node], *siblings[node]}), 2)
        if not (arrows.has_edge(a, c) or arrows.has_edge(c, a) or siblings.has_edge(a, c))
    }


def _implied_at_random(model: Model) -> Floats:
    """Two covariances that the model implies at moderate random values; none if it has none."""
    ram, rng = ram_of(model), np.random.default_rng(0)
    shape = (40, len(ram.row))
    crowd = np.sqrt(np.bincount(ram.row[~ram.is_variance], minlength=ram.size).clip(1))[ram.row]
    signed = rng.uniform(0.4, 0.8, shape) * rng.choice([-1, 1], shape) / crowd
    drawn = np.where(
        ram.is_variance, rng.uniform(0.7, 1.3, shape), np.where(ram.is_path, signed, signed / 2)
    )
    values = np.tile(ram.fixed, (len(drawn), 1))
    values[:, ram.free] = drawn[:, ram.first[ram.slot[ram.free]]]
    sigma = ram.implied(values).covariance[:, : ram.n_observed, : ram.n_observed]
    return sigma[np.isfinite(log_determinant(sigma)) & (spectral_radius(ram, values) < 0.9)][:2]
