"""Facts about a model's graph. A parameter fixed at zero draws no edge."""

import networkx as nx

from sem_core.model.table import Model


def directed_graph(model: Model) -> nx.DiGraph:
    """The variables, joined by the one-headed arrows."""
    graph = nx.DiGraph()
    graph.add_nodes_from(model.variables)
    graph.add_edges_from((row.source, row.target) for row in model.paths if row.fixed != 0)
    return graph


def bidirected_graph(model: Model) -> nx.Graph:
    """The variables, joined by the two-headed arrows."""
    graph = nx.Graph()
    graph.add_nodes_from(model.variables)
    graph.add_edges_from(
        (row.lhs, row.rhs)
        for row in model.parameters
        if row.op == "~~" and not row.is_variance and row.fixed != 0
    )
    return graph
