"""What is read, what is refused, and how a failure is named."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sem_core import InputError
from sem_core.library.piecewise_fit import fit_piecewise
from sem_core.model.declarations import refuse_declarations
from sem_core.model.lexing import statements
from sem_core.piecewise.specification import specify
from tests.support import draw, row

DATA = draw({"AB": 0.5, "BC": 0.5}, "ABC", 80).assign(site=np.arange(80) // 8, lab="one")
DATA = DATA.assign(K=np.arange(80) % 3, sign=(DATA["A"] > 0) * 1, height=DATA["site"] * 2.0)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("B -> C; C -> A", r"no cycle \(. -> . -> . -> .\)"),
        ("latent: F; F -> A", r"no latent variable \(F\)"),
        ("A <-> B", "line 2: .* one arrow a pair, not A -> B and A <-> B"),
        ("B -> C, NA, 0.5", "line 2: .*B -> C is fixed at 0.5"),
        ("B -> C, b; A -> C, b", "the label 'b' is shared"),
        ("B -> C, b; twice := 2 * b", r"no defined parameter \('twice'\)"),
        ("family: B = gama", "line 2: unknown family 'gama'. Did you mean 'gamma'"),
        ("family: b = gamma", "'b' is not in the model. Did you mean 'B'"),
        ("family: B gamma", "Write it like 'family: Y = gamma'"),
        ("family: B = normal, t", r"Put \| between candidates"),
        (
            "family: B = t\nfamily: B = normal",
            "line 3: 'B' already has a 'family:' line, on line 2",
        ),
        ("family: B = normal | poisson", "AIC cannot compare normal, poisson"),
        ("link: B = logit", "the normal family takes no logit link"),
        ("trials: B = 4", "only a binomial variable has trials"),
        ("mean: B = riker", "unknown mean function 'riker'. Did you mean 'ricker'"),
        ("mean: A = power", "'A' has no parent"),
        ("mean: B = a * Aa", "leaves out its parent A"),
        ("B -> C; mean: B = a * A + C", "'C' is not a parent of 'B'"),
        ("mean: B = 2 * A", "no coefficient to estimate"),
        ("mean: B = a * A, b = 1", "no coefficient 'b' to start"),
        ("mean: B = a * open(A)", r"line 2: the function open\(\) is not supported"),
        ("copula: A, B = frank", "a copula joins all the variables of one district"),
        ("B <-> C; C <-> K; copula: B, C, K = frank", "joins two variables, not 3"),
        ("family: B = frank\n\nB => C", "line 4"),
        ("family: B = gamma", r"gamma family takes numbers above 0, but 'B' is -[\d.]+ in row \d+"),
        ("family: B = poisson", "whole numbers from 0, but 'B' is"),
        ("A -> K; family: K = beta", "between 0 and 1.* 'K' is 0 in row 1 "),
        ("A -> K; family: K = binomial", "number of trials.* 'K' is 2 in row 3 "),
        ("mean: B = power", "power function of 'B' takes no negative number, but 'A' is"),
        ("mean: B = a * log(A)", r"the mean 'a \* log\(A\)' of 'B' is undefined"),
        ("random: B = sight", "'sight' is not in the data"),
        ("random: B = lab", "'lab' has one group"),
        ("A -> height; random: height = site", "'height' never varies within a group of 'site'"),
        ("A -> lab", "column 'lab': expected numbers only"),
        ("site -> height", "'height'.* copies or exact combinations"),
    ],
)
def test_bad_input_is_named(lines, message):
    with pytest.raises(InputError, match=message):
        fit_piecewise(f"A -> B\n{lines}", DATA)


@pytest.mark.parametrize(
    ("model", "reason", "note"),
    [
        ("A -> sign; family: sign = binomial", "not_converged", "fit of sign failed.* A -> sign"),
        ("A -> B; mean: B = a * b * A", "not_identified", "coefficient a of B, the coefficient b"),
    ],
)
def test_a_failed_fit_is_invalid_and_has_no_errors_or_tests(model, reason, note):
    result = fit_piecewise(f"{model}; A -> C", DATA, starts=3)
    assert (result.status, result.reasons) == ("invalid", [reason])
    assert re.search(note, result.summary())
    assert np.isnan([result.parameters["se"][0], result.indices["pvalue"]]).all()
    assert np.isnan(result.indices["fisher.c"])


@pytest.mark.parametrize(
    ("declaration", "key", "note"),
    [
        ("family: K = negative_binomial", ("K", "family", "size"), "has become the poisson one"),
        ("family: K = t", ("K", "family", "df"), "has become the normal one"),
        ("random: K = site", ("K", "random", "site"), "do not vary by site"),
    ],
)
def test_a_parameter_at_its_limit_is_named_and_the_rest_stands(declaration, key, note):
    result = fit_piecewise(f"A -> K; A -> B; {declaration}", DATA, starts=2)
    assert result.status == "ok"
    assert note in " ".join(result.notes)
    assert np.isnan(row(result, *key)["se"])
    assert row(result, "K", "~", "A")["se"] > 0
    assert result.indices["pvalue"] > 0


def test_intercepts_may_be_asked_for_but_not_fixed():
    plain, asked = (fit_piecewise(model, DATA).parameters for model in ("B ~ A", "B ~ 1 + A"))
    pd.testing.assert_frame_equal(plain, asked)
    with pytest.raises(InputError, match="B ~ 1 is fixed at 0"):
        fit_piecewise("B ~ 0*1 + A", DATA)


def test_a_complete_graph_is_untestable():
    result = fit_piecewise("A -> B", DATA)
    assert np.isnan([result.indices[k] for k in ("pvalue", "rmsea", "fisher.pvalue")]).all()
    assert "untestable" in result.summary()


def test_incomplete_rows_are_counted_and_keep_their_numbers():
    data = DATA.assign(B=DATA["B"].abs().mask(DATA.index < 3))
    result = fit_piecewise("A -> B; family: B = gamma", data)
    assert result.notes[0] == "3 of 80 rows were left out for missing values in 'B' (3)."
    assert result.indices == pytest.approx(
        fit_piecewise("A -> B; family: B = gamma", data[3:]).indices, nan_ok=True
    )
    data.loc[9, "B"] = 0
    with pytest.raises(InputError, match="'B' is 0 in row 10"):
        fit_piecewise("A -> B; family: B = gamma", data)


@pytest.mark.parametrize("paths", ['mean: left -> "a=b; c"', "'a=b; c' ~ 'mean: left'"])
def test_names_stay_opaque_in_both_spellings(paths):
    data = pd.DataFrame({"mean: left": DATA["A"], "a=b; c": np.exp(DATA["B"])})
    declared = "Family : 'a=b; c' = Gamma  # skewed\nmean: 'a=b; c' = a * exp(b * `mean: left`)"
    plain = fit_piecewise("A -> B; family: B = gamma", data.set_axis(["A", "B"], axis=1))
    result = fit_piecewise(f"{declared}\n{paths}", data, starts=2)
    assert result.districts["logl"].iloc[-1] == pytest.approx(plain.districts["logl"].iloc[-1])


def test_other_estimators_can_refuse_declarations():
    refuse_declarations(statements("family: left -> B", "model"))
    with pytest.raises(InputError, match="line 2: only the piecewise estimator reads 'link:'"):
        refuse_declarations(statements("A -> B\nlink: B = log", "model"))


WORDS = ["A", "B", "=", ",", "|", "/", "*", "(", "a", "2", "'", "gamma", "power", "log", "!", ";"]


@given(
    st.sampled_from(["family", "link", "mean", "trials", "random", "copula"]),
    st.sampled_from(["", "B ="]),
    st.lists(st.sampled_from(WORDS), max_size=6),
)
def test_any_declaration_is_read_or_refused_at_its_line(kind, start, words):
    try:
        found = ",".join(specify(f"A -> B\n{kind}: {start} {' '.join(words)}").variables)
    except InputError as error:
        found = error.where
    assert found in ("A,B", "model, line 2")
