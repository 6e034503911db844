"""Tables that are not observations, and comparisons that are or are not of nested models."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sem_core
from sem_core import InputError
from tests.support import draw

WIDE = draw({"AB": 0.5, "BC": 0.5}, "ABCDEFGHIJKL", 200)
MATRIX = WIDE.corr().round(3)
ITEMS = draw(
    {"PQ": 0.4} | {f"P{i}": 1 for i in "abc"} | {f"Q{i}": 1 for i in "def"} | {"Qc": 0.3},
    "PQabcdef",
    400,
)[list("abcdef")]


@pytest.mark.parametrize("estimator", ["ml", "fiml", "2sls", "piecewise"])
@pytest.mark.parametrize(
    "table",
    [
        MATRIX,
        MATRIX.reset_index(),
        MATRIX.reset_index(drop=True).reset_index(),
        MATRIX.where(np.tri(12, dtype=bool)),
        MATRIX[list("ABCDEFGH")],
        pd.concat([WIDE.agg(["mean", "std"]), MATRIX]).reset_index(),
    ],
)
def test_a_matrix_given_as_rows_is_refused(table, estimator):
    with pytest.raises(InputError, match=r"symmetric matrix.*Give it as cov"):
        sem_core.fit("B ~ A; C ~ B", table, estimator=estimator)


@pytest.mark.parametrize("estimator", ["ml", "2sls", "piecewise"])
@pytest.mark.parametrize("rows", [5, 11, 200])
@pytest.mark.parametrize("first", [False, True])
def test_a_row_of_totals_is_refused(rows, first, estimator):
    data = WIDE[["A", "B"]][:rows] + 10
    parts = [data, data.agg(["sum"])]
    with pytest.raises(InputError, match="sums of the others"):
        sem_core.fit("B ~ A", pd.concat(parts[::-1] if first else parts), estimator=estimator)


def test_other_summaries_are_noted():
    data = WIDE[["A", "B"]] + 10
    means = pd.concat([data, data.agg(["mean"])], ignore_index=True)
    assert "The last row holds the means" in " ".join(sem_core.fit("B ~ A", means).notes)
    several = pd.concat([data, data.agg(["sum", "mean", "std"])]).reset_index()
    assert "A row is called 'sum'" in " ".join(sem_core.fit("B ~ A", several).notes)


def test_sound_small_samples_are_not_taken_for_totals_or_matrices():
    for seed in range(40):
        data = draw({"AB": 0.5}, "ABCDEFGH", 6 + seed % 8, seed) + seed % 3 * 4
        assert sem_core.fit("B ~ A", data, starts=1).status == "ok"


def test_an_indefinite_polychoric_matrix_is_explained():
    rng = np.random.default_rng(3)
    x, z = rng.normal(size=(2, 40))
    data = {"x": x, "z": z, "u": (x + z > 0) * 1, "v": (x - z > 1) * 1}
    with pytest.raises(InputError, match=r"polychoric.*indefinite.*Merge rare categories"):
        sem_core.fit("u ~ x + z; v ~ u + z", data, ordered=["u", "v"])


@pytest.mark.parametrize(
    "options", [{}, {"group": "g"}, {"group": "g", "equal": "loadings"}, {"estimator": "fiml"}]
)
def test_nesting_does_not_depend_on_the_marker(options):
    data = ITEMS.assign(g=["u", "v"] * 200)
    simple, marked, reordered = (
        sem_core.fit(f"P =~ a + b + c; Q =~ {items}", data, starts=4, **options)
        for items in ("d + e + f", "c + d + e + f", "d + e + f + c")
    )
    pd.testing.assert_frame_equal(
        sem_core.compare(marked, simple), sem_core.compare(reordered, simple), rtol=1e-5
    )


def test_a_fixed_loading_that_is_a_constraint_is_not_moved():
    simple = sem_core.fit("P =~ a + b + c; Q =~ d + e + f; a ~~ v*a; b ~~ v*b", ITEMS)
    held = sem_core.fit("P =~ a + b + c; Q =~ 0.3*c + d + e + f; Q ~~ 1*Q", ITEMS)
    with pytest.raises(InputError, match="not nested"):
        sem_core.compare(held, simple)


def piecewise(text, data=WIDE):
    return sem_core.fit(text, data, estimator="piecewise", starts=2)


def test_piecewise_fits_are_compared_as_statsmodels_compares_regressions():
    formula = pytest.importorskip("statsmodels.formula.api")
    data = WIDE.assign(C=np.random.default_rng(0).poisson(np.exp(0.4 * WIDE["B"])))
    chain = "A -> B; B -> C; family: C = poisson"
    table = sem_core.compare(piecewise(chain, data), piecewise(f"{chain}; A -> C", data))
    wide, narrow = (formula.poisson(f, data).fit(disp=0).llf for f in ("C ~ A + B", "C ~ B"))
    assert list(table.index) == [2, 1]
    assert list(table.loc[1, ["chisq_diff", "df_diff"]]) == approx([2 * (wide - narrow), 1], 1e-5)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("A -> B; B -> C; A -> C; family: C = student_t", "the margins of C differ"),
        ("B -> A; C -> B; C -> A", "not nested in the paths"),
        ("A -> B; B -> C; A <-> C; copula: A, C = gumbel", "boundary of the gumbel"),
        ("A -> B; B -> D", "same data"),
        ("B -> C; A -> B", "same degrees of freedom"),
    ],
)
def test_piecewise_fits_without_a_test_say_why(other, message):
    with pytest.raises(InputError, match=message):
        sem_core.compare(piecewise("A -> B; B -> C"), piecewise(other))
