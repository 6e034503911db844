"""Two-stage least squares against Fox's paper, R's tsls and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.regression.linear_model import OLS
from statsmodels.sandbox.regression.gmm import IV2SLS

import sem_core
from tests.support import arrows, draw, oracle

FOX = oracle("lavaan_fox")
KLEIN = pd.DataFrame(FOX["klein"]).set_index("Year", drop=False)
INSTRUMENTS = "~ G + T + Wg + I(Year - 1931) + K.lag + P.lag + X.lag"
CONSUMPTION = "C ~ P + P.lag + I(Wp + Wg)"
ROWS = KLEIN.dropna().assign(W=lambda d: d["Wp"] + d["Wg"], one=1.0)
X = ROWS[["one", "P", "P.lag", "W"]]
Z = ROWS[["one", "G", "T", "Wg", "Year", "K.lag", "P.lag", "X.lag"]]


def klein(formula, **options):
    return sem_core.fit(formula, KLEIN, estimator="2sls", **{"instruments": INSTRUMENTS} | options)


def test_kleins_consumption_gives_foxs_figures():
    result = klein(CONSUMPTION)
    table, equation = result.parameters, result.equations["C"]
    assert list(table["estimate"]) == approx([16.55476, 0.01730, 0.21623, 0.81018], abs=5e-6)
    assert list(table["se"]) == approx([1.46798, 0.13120, 0.11922, 0.04474], abs=5e-6)
    assert list(table["pvalue"]) == approx([2.587e-09, 8.966e-01, 8.741e-02, 1.505e-12], rel=1e-3)
    assert (equation.sigma, equation.df) == (approx(1.1357, abs=5e-5), 17)
    assert list(equation.residuals.index) == list(range(1921, 1942))
    assert "left out 1 row" in result.summary()


@pytest.mark.parametrize("theirs", FOX["equations"], ids=lambda case: case["formula"])
def test_equations_match_tsls(theirs):
    (ours,) = klein(theirs["formula"]).equations.values()
    for name in ("coefficients", "covariance", "residuals", "fitted"):
        np.testing.assert_allclose(getattr(ours, name), theirs[name], rtol=1e-6)


def test_a_system_is_its_equations():
    system = klein("\n".join(case["formula"] for case in FOX["equations"][:3]))
    expected = np.concatenate([case["coefficients"] for case in FOX["equations"][:3]])
    assert list(system.parameters["estimate"]) == approx(expected)


def test_diagnostics_match_their_auxiliary_regressions():
    equation = klein(CONSUMPTION).equations["C"]
    tests = equation.diagnostics.set_index(["test", "term"])[["statistic", "pvalue"]]
    first = OLS(ROWS["P"], Z).fit().compare_f_test(OLS(ROWS["P"], Z[["one", "P.lag"]]).fit())
    assert list(tests.loc["weak_instruments", "P"]) == approx(first[:2])
    controls = X.assign(**{f"{n}_": OLS(X[n], Z).fit().resid for n in ("P", "W")})
    hausman = OLS(ROWS["C"], controls).fit().compare_f_test(OLS(ROWS["C"], X).fit())
    assert list(tests.loc["wu_hausman", ""]) == approx(hausman[:2])
    assert tests.loc["sargan", ""]["statistic"] == approx(
        21 * OLS(equation.residuals, Z).fit().rsquared
    )

    def f_of(angle):  # Cragg and Donald's is the least F of any mix of the instrumented terms
        mix = np.cos(angle) * X["P"] + np.sin(angle) * X["W"]
        return OLS(mix, Z).fit().compare_f_test(OLS(mix, Z[["one", "P.lag"]]).fit())[0]

    least = min(map(f_of, np.linspace(0, np.pi, 200)))
    assert tests.loc["cragg_donald", ""]["statistic"] == approx(least, rel=2e-3)


@pytest.mark.parametrize(
    ("restricted", "test"),
    [("C ~ I(Wp + Wg)", "P = 0, L = 0"), ("C ~ 0.1*P + P.lag + I(Wp + Wg)", "P = 0.1")],
)
def test_the_nested_f_test_is_walds(restricted, test):
    theirs = IV2SLS(ROWS["C"], X.rename(columns={"P.lag": "L"}), Z).fit().f_test(test)
    ours = sem_core.compare(klein(restricted), klein(CONSUMPTION)).loc["C"]
    assert [ours["f"], ours["pvalue"]] == approx([theirs.fvalue, theirs.pvalue])


def test_the_models_own_instruments_recover_a_loop():
    paths = {"AC": 0.8, "BD": 0.8, "CD": 0.4, "DC": -0.3}
    data = draw(paths, "ABCD", 20_000)
    result = sem_core.fit(arrows(paths) + "\nC <-> D", data, estimator="2sls")
    found = result.parameters.query("op == '~'").set_index(["rhs", "lhs"])["estimate"]
    assert {a + b: value for (a, b), value in found.items()} == approx(paths, abs=0.03)
    assert result.equations["C"].instruments == ["(Intercept)", "A", "B"]
    assert (result.status, result.notes) == ("ok", [])


def test_weak_invalid_and_absent_instruments_are_noted():
    data = draw({"AB": 0.02, "BC": 0.5, "DB": 1, "EB": 1, "EC": 1}, "ABCDE", 300)
    cases = {"A": "weak instruments", "D + E": "Sargan", None: "ordinary least squares"}
    for instruments, note in cases.items():
        assert (
            note in sem_core.fit("C ~ B", data, estimator="2sls", instruments=instruments).notes[0]
        )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (CONSUMPTION, {"instruments": "G"}, "equation of C: it is not identified"),
        (CONSUMPTION, {"instruments": "G + T + I(G + T) + Wg"}, r"I\(G \+ T\) is constant or a"),
        ("C ~ P", {"instruments": "G*T"}, "cannot read"),
        ("C ~ P", {"instruments": "C + G"}, "its own equation"),
        ("C ~ P", {"instruments": {"c": "G"}}, "Did you mean 'C'"),
        ("C ~ P*G", {}, r"write I\(P\*G\)"),
        ("C ~ log(I)", {}, "undefined in 7 of 22 rows"),
        ("C ~ poly(P)", {}, r"poly\(\) is not supported"),
        ("C ~ I(Wp + wg)", {}, "'wg' is not in the data"),
        ("C ~ a*P + a*G", {}, "cannot hold"),
        ("f =~ C + P + G", {}, "no latent"),
        ("C ~ P", {"errors": "robust"}, "errors cannot be used with 2SLS"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(sem_core.InputError, match=message):
        klein(formula, **options)


def test_models_that_are_not_nested_are_refused():
    with pytest.raises(sem_core.InputError, match="not nested"):
        sem_core.compare(klein("C ~ G"), klein(CONSUMPTION))
