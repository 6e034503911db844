import json
import re
from collections import Counter
from itertools import combinations, compress, permutations, product

import numpy as np
import pytest
from pytest import approx

from sem_core.model.identify.algebra import solve_algebraically
from sem_core.model.identify.half_trek import half_trek
from sem_core.model.identify.rank import jacobian_rank
from sem_core.model.syntax import parse_model
from tests.estimate.test_papers import STEELE, STEELE_MODEL
from tests.support import command, population


def edges(names):
    return [
        *(f"{a} -> {b}" for a, b in permutations(names, 2)),
        *(f"{a} <-> {b}" for a, b in combinations(names, 2)),
    ]


def verdicts(names, choices):
    models = (
        parse_model("\n".join([*compress(edges(names), chosen), *(f"{n} <-> {n}" for n in names)]))
        for chosen in choices
    )
    return Counter((half_trek(model), not jacobian_rank(model).unidentified) for model in models)


def test_half_trek_never_contradicts_the_jacobian_on_any_graph_of_three():
    found = verdicts("ABC", product([0, 1], repeat=9))
    assert set(found) == {("yes", True), ("no", False), ("inconclusive", True)}
    assert found["inconclusive", True] == 2  # the two three-rings, which have two solutions each


@pytest.mark.parametrize("names", ["ABCD", "ABCDE"])
def test_nor_on_a_sample_of_larger_graphs(names):
    found = verdicts(names, np.random.default_rng(0).random((500, len(edges(names)))) < 0.27)
    assert not found["yes", False] + found["no", True]
    assert min(found["yes", True], found["no", False]) > 100


def evaluate(text, cov):
    """An expression of the algebra, at a covariance given whole or as its lower triangle."""

    def cell(found):
        i, j = (list(cov.columns).index(name) for name in found.groups())
        return f"({cov.iloc[max(i, j), min(i, j)]})"

    return eval(re.sub(r"s\[(\w+),(\w+)\]", cell, text), {"sqrt": np.sqrt})


def test_the_algebra_finds_steeles_four_sign_mirrors():
    algebra = solve_algebraically(parse_model(STEELE_MODEL), 120)
    assert (algebra.n_solutions, algebra.unsolved) == (4, "")
    assert algebra.implied["s[F,H]"] == "a*c*e"
    assert algebra.constraints == ["s[F,H]*s[G,J] - s[F,J]*s[G,H]"]
    values = np.array(
        [[evaluate(one[name], STEELE) for name in "abcde"] for one in algebra.solutions]
    )
    assert {tuple(row) for row in np.sign(values)} == {
        (1, 1, 1, 1, 1),
        (1, 1, -1, -1, -1),
        (-1, -1, 1, 1, -1),
        (-1, -1, -1, -1, 1),
    }
    assert np.abs(values) == approx(np.abs(values[[0] * 4]))
    assert values[:, 0] * values[:, 1] == approx([0.1] * 4)


def test_the_algebra_finds_the_rings_twin():
    algebra = solve_algebraically(parse_model("A -> B, p; B -> C; C -> D; D -> A"), 120)
    cov = population({"AB": 0.5, "BC": 0.5, "CD": 0.5, "DA": 0.5}, "ABCD")
    assert sorted(evaluate(one["p"], cov) for one in algebra.solutions) == approx([0.5, 2])
    assert [evaluate(constraint, cov) for constraint in algebra.constraints] == approx(
        [0, 0], abs=1e-9
    )


def test_the_time_limit_ends_in_not_solved():
    assert "time limit" in solve_algebraically(parse_model(STEELE_MODEL), 0.01).unsolved


def test_the_command_names_the_parameters_and_exits_with_0(tmp_path):
    (tmp_path / "model.txt").write_text("A -> B; A <-> B; B -> C")
    done = command("identify", tmp_path / "model.txt", "--json", "--seconds", 0)
    printed = json.loads(done.stdout)
    assert (done.returncode, printed["identified"], printed["half_trek"]) == (0, False, "no")
    assert printed["unidentified"] == ["A -> B", "A <-> B", "B <-> B"]


def test_the_algebra_leaves_intercepts_alone():
    algebra = solve_algebraically(parse_model("B ~ A + 1"), 10)
    assert (algebra.implied, "intercepts" in algebra.unsolved) == ({}, True)
