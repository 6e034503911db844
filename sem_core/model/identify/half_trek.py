"""The half-trek criterion (Foygel, Draisma and Drton 2012), by maximum flows.

It speaks of graphs of observed variables whose parameters are all free. "yes" is stronger than
a Jacobian of full rank: it means one solution, where the rank allows a finite number.
"""

from collections.abc import Hashable, Iterable
from itertools import combinations
from typing import Literal

import networkx as nx

from sem_core.model.graph import bidirected_graph, directed_graph
from sem_core.model.ram import ram_of
from sem_core.model.table import Model

HalfTrek = Literal["yes", "no", "inconclusive", "not applicable"]
_Edge = tuple[Hashable, Hashable]


def is_pure_graph(model: Model) -> bool:
    """Whether the graph says it all: no latent variable, no equality, nothing fixed but zeros."""
    ram = ram_of(model.with_random_predictors())
    held = ram.slot < 0
    return not (model.latent or ram.has_ties or (held & (ram.is_variance | (ram.fixed != 0))).any())


def half_trek(model: Model) -> HalfTrek:
    """Whether almost every covariance that the model implies determines its parameters."""
    if not is_pure_graph(model):
        return "not applicable"
    arrows, siblings = directed_graph(model), bidirected_graph(model)
    if _identifiable(arrows, siblings):
        return "yes"
    return "no" if _unidentifiable(arrows, siblings) else "inconclusive"


def _identifiable(arrows: nx.DiGraph, siblings: nx.Graph) -> bool:
    """Solve for one node's parents at a time, from half-treks that start at usable nodes."""
    unsolved = {node for node in arrows if arrows.in_degree(node)}
    reach = {
        node: set().union(*(nx.descendants(arrows, start) for start in (node, *siblings[node])))
        for node in unsolved
    }

    def solvable(node: str) -> bool:
        usable = set(arrows) - (reach[node] & unsolved) - {node, *siblings[node]}
        parents = set(arrows.pred[node])
        if parents <= usable:  # each parent is its own half-trek
            return True
        edges: list[_Edge] = [
            ((start,), end) for start in usable for end in (start, *siblings[start])
        ]
        return _disjoint_paths(
            [*edges, *arrows.edges], [(start,) for start in usable], parents
        ) == len(parents)

    while solved := {node for node in unsolved if solvable(node)}:
        unsolved -= solved
    return not unsolved


def _unidentifiable(arrows: nx.DiGraph, siblings: nx.Graph) -> bool:
    """Each pair without a covariance gives one equation, to one of its two nodes: too few?"""
    pairs = [frozenset(pair) for pair in combinations(arrows, 2) if not siblings.has_edge(*pair)]
    edges: list[_Edge] = [((node, a), (node, b)) for node in arrows for a, b in arrows.edges]
    for pair in pairs:
        for node in pair:
            (start,) = pair - {node}
            edges += [(pair, (node, end)) for end in (start, *siblings[start])]
    ends = [(target, source) for source, target in arrows.edges]
    return _disjoint_paths(edges, pairs, ends) < len(ends)


def _disjoint_paths(
    edges: Iterable[_Edge], starts: Iterable[Hashable], ends: Iterable[Hashable]
) -> int:
    """The most paths from ``starts`` to ``ends`` that share no node."""
    source, sink = object(), object()
    graph = nx.DiGraph(edges)
    graph.add_nodes_from([source, sink])
    graph.add_edges_from((source, node) for node in starts)
    graph.add_edges_from((node, sink) for node in ends)
    return nx.node_connectivity(graph, source, sink)
