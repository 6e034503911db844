"""The completed model: a path for each pair of regions that a model leaves unjoined.

A difference between groups in a connection that a model lacks is forced into the paths that it has.
Freeing the absent connections takes that away. They point forward in the model's causal order.

The variables fall into blocks, which are held together by loops, residual covariances, equalities
or latent variables. Between blocks all paths run forward, so the likelihood is a product of one
term a block, and each block can be completed and fitted apart, given its parents.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, combinations_with_replacement, pairwise

import networkx as nx
import numpy as np

from sem_core.model.graph import bidirected_graph, directed_graph
from sem_core.model.input_terms import is_input
from sem_core.model.ram import ram_of
from sem_core.model.table import Model, Parameter

_REDUNDANT = 1e-6
"""A path is not identified if less than this share of its Jacobian column is new."""


@dataclass(frozen=True)
class Block:
    """Variables that must be fitted together, and the paths that are added into them."""

    members: tuple[str, ...]
    added: tuple[Parameter, ...]
    model: Model | None
    """The completed block with its parents; none for one region, which is a regression."""


@dataclass(frozen=True)
class Completion:
    """A model's absent paths, and the model with those freed that can be."""

    absent: tuple[Parameter, ...]
    """One path for each unjoined pair of regions."""
    model: Model
    blocks: tuple[Block, ...]
    """Only those that gain a path."""

    @property
    def n_freed(self) -> int:
        return sum(len(block.added) for block in self.blocks)

    @property
    def is_saturated(self) -> bool:
        """Whether the completed model has no degrees of freedom, and so fits everyone."""
        return ram_of(self.model).df == 0

    @property
    def regressed(self) -> set[tuple[str, ...]]:
        """The cells of the absent paths that are coefficients of a regression."""
        return {row.cell for block in self.blocks if not block.model for row in block.added}


@lru_cache(maxsize=16)
def completion_of(model: Model) -> Completion:
    """Free the absent paths in causal order, as far as the model stays identified."""
    blocks = _blocks(model)
    regions = [
        name for block in blocks for name in block if name in model.observed and not is_input(name)
    ]
    joined = nx.compose(directed_graph(model).to_undirected(), bidirected_graph(model))
    absent = [
        Parameter(b, "~", a) for a, b in combinations(regions, 2) if not joined.has_edge(a, b)
    ]
    # A path into an indicator would change what its latent variable means, so none is freed.
    indicators = {row.rhs for row in model.parameters if row.op == "=~"}
    completed = []
    for members in blocks:
        wanted = tuple(row for row in absent if row.target in set(members) - indicators)
        if wanted and len(members) == 1 and not _has_equalities(model, members):
            completed.append(Block(members, wanted, None))
        elif wanted and (added := _identified(model, members, wanted)):
            completed.append(Block(members, added, _given_parents(model, members, added)))
    rows = _with_paths(model.parameters, tuple(row for block in completed for row in block.added))
    return Completion(tuple(absent), replace(model, parameters=rows), tuple(completed))


def _blocks(model: Model) -> list[tuple[str, ...]]:
    """In causal order, and otherwise by name, so that the order of the lines plays no part."""
    paths = directed_graph(model)
    bound = paths.copy()
    links = [*bidirected_graph(model).edges]
    links += [(row.source, row.target) for row in model.paths if row.source in model.latent]
    sharing = defaultdict(list)
    for row in model.parameters:
        if row.label and row.free:
            sharing[row.label].append(row.target)
    links += [pair for targets in sharing.values() for pair in pairwise(targets)]
    bound.add_edges_from([*links, *((b, a) for a, b in links)])
    return [
        tuple(name for loop in _components(paths.subgraph(block)) for name in loop)
        for block in _components(bound)
    ]


def _components(graph: nx.DiGraph) -> list[list[str]]:
    """The strongly connected components, causes first."""
    condensed = nx.condensation(graph)
    members = {node: sorted(names) for node, names in condensed.nodes(data="members")}
    return [members[node] for node in nx.lexicographical_topological_sort(condensed, members.get)]


def _has_equalities(model: Model, members: tuple[str, ...]) -> bool:
    labels = [r.label for r in model.parameters if r.label and r.free and r.target in members]
    return len(set(labels)) < len(labels)


def _with_paths(rows: tuple[Parameter, ...], added: tuple[Parameter, ...]) -> tuple[Parameter, ...]:
    """An added path takes the place of one that was fixed at zero."""
    return tuple({row.cell: row for row in (*rows, *added)}.values())


def _given_parents(model: Model, members: tuple[str, ...], added: tuple[Parameter, ...]) -> Model:
    """A block's own rows, with its parents held at their sample covariances."""
    drawn = tuple(
        row
        for row in model.parameters
        if row.target in members and (row.source in members or row.fixed != 0)
    )
    rows = _with_paths(drawn, added)
    sources = {row.source for row in rows} - set(members)
    parents = [name for name in model.observed if name in sources]
    held = (
        Parameter(a, "~~", b, exogenous=True) for a, b in combinations_with_replacement(parents, 2)
    )
    return replace(
        model,
        parameters=(*rows, *held),
        observed=(*parents, *(name for name in model.observed if name in members)),
        latent=tuple(name for name in model.latent if name in members),
        predictors=tuple(parents),
        definitions=(),
    )


def _identified(
    model: Model, members: tuple[str, ...], wanted: tuple[Parameter, ...]
) -> tuple[Parameter, ...]:
    """Those of the ``wanted`` paths that can be freed, taken in turn.

    The rank of the Jacobian is read where they are all zero and the rest is random. A path that is
    identified only once another added path is large would be erratic in a nearly right model.
    """
    ram, rng = ram_of(_given_parents(model, members, wanted)), np.random.default_rng(0)
    cells = [row.cell for row in ram.model.parameters]
    new_rows = [cells.index(row.cell) for row in wanted]
    values = rng.uniform(0.3, 0.6, len(cells)) / np.bincount(ram.row)[ram.row] ** 0.5
    values[ram.is_covariance] /= ram.size
    values[ram.is_variance] += 1
    values[ram.free] = values[ram.first[ram.slot[ram.free]]]
    values = np.where((ram.slot >= 0) | ram.exogenous, values, ram.fixed)
    values[new_rows] = 0
    jacobian = ram.tie(ram.jacobian(ram.implied(values[None]))[0])

    new = ram.slot[new_rows]
    basis, added = np.linalg.qr(np.delete(jacobian, new, axis=1))[0], []
    for row, column in zip(wanted, jacobian.T[new], strict=True):
        left = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(left)) > _REDUNDANT * np.linalg.norm(column):
            basis = np.column_stack([basis, left / size])
            added.append(row)
    return tuple(added)
