"""Districts and separation claims, against R's ggm and the paper's figures."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from sem_core.library.piecewise_fit import fit_piecewise
from sem_core.piecewise.m_separation import basis_set
from sem_core.piecewise.specification import specify
from tests.support import draw, oracle

GRAPHS = oracle("piecewise_graphs")
TABLE_3 = """
H -> P; PB -> P; PB -> C; H -> C; C -> O; PD -> PB; PB -> H; PD -> H; PB -> D; PD -> D
D -> S; PD -> HB; S -> PM; HB -> PM; P <-> C; P <-> O
"""


def test_every_separation_is_ggms():
    for case in GRAPHS:
        graph = specify(case["model"]).graph
        assert {"".join(sorted(pair)) for pair in graph.missing_edges()} == set(case["separators"])
        for pair, expected in case["separators"].items():
            rest = sorted(set("ABCDEF") - set(pair))
            sets = ("".join(given) for size in range(5) for given in combinations(rest, size))
            assert {s for s in sets if graph.separated(pair[0], pair[1], s)} == set(expected)


def test_a_claim_is_made_exactly_where_ggm_finds_a_separator():
    inseparable = 0
    for case in GRAPHS:
        claims = {
            "".join(sorted(claim.response + claim.other)): "".join(sorted(claim.given))
            for claim in basis_set(specify(case["model"]))
        }
        assert set(claims) == {pair for pair, sets in case["separators"].items() if sets}
        assert all(given in case["separators"][pair] for pair, given in claims.items())
        inseparable += len(case["separators"]) - len(claims)
    assert inseparable


def test_the_claims_of_a_dag_are_ggms_basis_set():
    for case in GRAPHS[:6]:
        claims = basis_set(specify(case["model"]))
        ours = {(frozenset(c.response + c.other), frozenset(c.given)) for c in claims}
        assert ours == {(frozenset(c[:2]), frozenset(c[2:])) for c in case["basis"]}


def test_further_ancestors_are_added_when_the_parents_do_not_separate():
    # Given the parents P and Q, the path X <-> Q <- R -> P <-> Y is open.
    graph = specify("P -> X; Q -> Y; R -> P; R -> Q; X <-> Q; Y <-> P").graph
    assert not graph.separated("X", "Y", "PQ")
    assert set(graph.separator("X", "Y")) == set("PQR")


# The table numbers its errors without naming them, so the last two edges are tried both ways.
@pytest.mark.parametrize("edges", ["H <-> HB; S <-> HB", "H <-> D; S <-> HB"])
def test_the_graph_of_table_3_has_27_df_and_27_claims(edges):
    names = ["P", "C", "O", "PB", "H", "D", "S", "HB", "PM", "PD"]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 10)), columns=names)
    result = fit_piecewise(TABLE_3 + edges, data, starts=2)
    assert (result.indices["df"], len(result.claims), result.indices["fisher.df"]) == (27, 27, 54)
    assert len(result.districts) == 6


def test_districts_list_their_external_parents():
    graph = specify("A -> B; B -> C; B <-> D; C <-> D; E -> D; C -> F").graph
    found = {members: graph.parents(*members) for members in graph.districts()}
    assert found == {("A",): (), ("E",): (), ("B", "C", "D"): ("A", "E"), ("F",): ("C",)}


def test_a_missing_edge_without_an_independence_is_named():
    data = draw({"AB": 0.5, "BC": 0.5, "CD": 0.5}, "ABCD", 200)
    result = fit_piecewise("A -> B; B -> C; C -> D; B <-> D", data, starts=2)
    assert (result.indices["df"], len(result.claims)) == (2, 1)
    assert any("No set of variables separates A and D" in note for note in result.notes)
