"""Single margins, against statsmodels, SciPy and R's lme4."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.othermod.betareg import BetaModel

from sem_core.library.piecewise_fit import fit_piecewise
from tests.support import oracle, row

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
RANDOM = np.random.default_rng(3)
A, B = RANDOM.uniform(0.5, 4, (2, 200))
DESIGN, ETA = sm.add_constant(np.column_stack([A, B])), 0.2 + 0.4 * A - 0.3 * B
TRIALS = RANDOM.integers(2, 9, 200)
COUNTS, HITS = (
    RANDOM.negative_binomial(3, 3 / (3 + 3 * np.exp(ETA))),
    RANDOM.binomial(TRIALS, 0.2 * A),
)
SIZES, NOISY = RANDOM.gamma(5, np.exp(ETA) / 5), ETA + 0.5 * RANDOM.standard_t(4, 200)
SHARES = RANDOM.beta(9 * special.expit(ETA), 9 * special.expit(-ETA))
LINKS, GLM = sm.families.links, sm.families
NESTED = oracle("piecewise_nested")


def margin(y, declarations):
    data = pd.DataFrame({"A": A, "B": B, "N": TRIALS, "Y": y})
    result = fit_piecewise(f"Y ~ A + B\n{declarations}", data, starts=3)
    assert result.status == "ok", result.notes
    return result


def coefficients(result, name="Y", parents="AB"):
    rows = [row(result, name, "~1", ""), *(row(result, name, "~", p) for p in parents)]
    return np.array([(one["estimate"], one["se"]) for one in rows]).T


def binomial(link):
    return sm.GLM(np.column_stack([HITS, TRIALS - HITS]), DESIGN, GLM.Binomial(link))


@pytest.mark.parametrize(
    ("y", "declarations", "known"),
    [
        (COUNTS, "family: Y = poisson", sm.Poisson(COUNTS, DESIGN)),
        (COUNTS, "family: Y = negative binomial", sm.NegativeBinomial(COUNTS, DESIGN)),
        (HITS > 2, "family: Y = binomial", sm.Logit(HITS > 2, DESIGN)),
        (HITS, "family: Y = binomial; trials: Y = N; link: Y = probit", binomial(LINKS.Probit())),
        (HITS, "family: Y = binomial; trials: Y = N; link: Y = cloglog", binomial(LINKS.CLogLog())),
        (SHARES, "family: Y = beta", BetaModel(SHARES, DESIGN)),
        (NOISY, "family: Y = student_t", TLinearModel(NOISY, DESIGN)),
    ],
)
def test_a_regression_is_statsmodels(y, declarations, known):
    expected = known.fit(method="bfgs", gtol=1e-7, maxiter=500, disp=False)
    result = margin(y, declarations)
    estimate, se = coefficients(result)
    assert result.indices["logl"] == pytest.approx(expected.llf, abs=1e-6)
    assert estimate == pytest.approx(expected.params[:3], abs=1e-5)
    assert se == pytest.approx(expected.bse[:3], rel=1e-3)


@pytest.mark.parametrize("link", ["Log", "Identity", "InversePower"])
def test_a_gamma_regression_is_statsmodels(link):
    known = sm.GLM(SIZES, DESIGN, GLM.Gamma(getattr(LINKS, link)())).fit(tol=1e-12)
    result = margin(SIZES, f"family: Y = gamma; link: Y = {link.removesuffix('Power')}")
    shape = stats.gamma.fit(SIZES / known.mu, floc=0)[0]
    assert coefficients(result)[0] == pytest.approx(known.params, abs=1e-5)
    assert row(result, "Y", "family", "shape")["estimate"] == pytest.approx(shape, rel=1e-4)


def test_a_lognormal_regression_is_least_squares_on_the_logarithm():
    known, result = sm.OLS(np.log(SIZES), DESIGN).fit(), margin(SIZES, "family: Y = lognormal")
    assert result.indices["logl"] == pytest.approx(known.llf - np.log(SIZES).sum())
    assert coefficients(result)[0] == pytest.approx(known.params + np.eye(3)[0] * known.ssr / 400)


CURVES = {
    "power": lambda x, a, b: a * x**b,
    "exponential": lambda x, a, b: a * np.exp(b * x),
    "michaelis_menten": lambda x, a, b: a * x / (b + x),
    "ricker": lambda x, a, b: a * x * np.exp(-b * x),
}


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(("across", "up"), [(1, 1), (1e3, 1e-4), (1e-3, 1e5)])
def test_aic_finds_the_planted_curve_in_any_units(name, across, up):
    y = CURVES[name](A, 5, 0.6) + np.random.default_rng(0).normal(0, 0.05, 200)
    known = CURVES[name](A, *optimize.curve_fit(CURVES[name], A, y, (5, 0.6))[0])
    data = pd.DataFrame({"X": A * across, "Y": y * up})
    result = fit_piecewise(f"X -> Y\nmean: Y = linear | {' | '.join(CURVES)}", data, starts=2)
    assert result.status == "ok"
    assert result.candidates.query("chosen")["name"].tolist() == [f"normal, {name}"]
    found = result.parameters.query("op == 'mean'")["estimate"]
    assert CURVES[name](A * across, *found) / up == pytest.approx(known, rel=1e-5)
    path, slope = row(result, "Y", "~", "X"), np.polyfit(A, known, 1)[0]
    assert path["estimate"] * across / up == pytest.approx(slope, rel=1e-4)
    assert path["standardized"] == pytest.approx(slope * A.std() / y.std(), rel=1e-4)


@pytest.mark.parametrize(("name", "scale"), [("exponential", np.positive), ("power", np.log)])
def test_a_named_curve_is_fitted_far_from_zero(name, scale):
    data = pd.DataFrame({"X": A + 100, "Y": SIZES})
    result = fit_piecewise(f"Y ~ X; family: Y = gamma; mean: Y = {name}", data, starts=2)
    known = sm.GLM(SIZES, sm.add_constant(scale(A + 100)), GLM.Gamma(LINKS.Log())).fit(tol=1e-12)
    a, b = result.parameters.query("op == 'mean'")["estimate"]
    assert result.status == "ok"
    assert (np.log(a), b) == pytest.approx(known.params, rel=1e-5)


def test_a_formula_that_spells_a_link_gives_its_fit():
    linked = margin(COUNTS, "family: Y = poisson")
    spelt = margin(COUNTS, "family: Y = poisson; mean: Y = exp(c + a*A + b*B), c = 1")
    found = spelt.parameters.query("op == 'mean'")[["estimate", "se"]].to_numpy().T
    assert found == pytest.approx(coefficients(linked), rel=1e-4)
    for column in ("standardized", "standardized_se"):
        assert spelt.parameters[column][0] == pytest.approx(linked.parameters[column][0], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "name", "declarations"),
    [
        ("one", "y", "random: y = site"),
        ("nested", "y", "random: y = site / tree"),
        ("crossed", "y", "random: y = site, year"),
        ("log_size", "size", "random: size = site; family: size = lognormal"),
        ("binary", "alive", "random: alive = site; family: alive = binomial"),
        ("binomial", "hits", "random: hits = site; family: hits = binomial; trials: hits = trials"),
        ("poisson", "count", "random: count = site; family: count = poisson"),
        ("poisson_nested", "count", "random: count = site/tree; family: count = poisson"),
    ],
)
def test_random_intercepts_are_lme4s(case, name, declarations):
    data, known = pd.DataFrame(NESTED["data"]), NESTED["fits"][case]
    data["site"] = "site " + data["site"].astype(str)
    result = fit_piecewise(f"{name} ~ x\n{declarations}", data, starts=2)
    y, (estimate, se) = data[name], coefficients(result, name, "x")
    # Under quadrature, lme4 leaves out the likelihood of a perfect fit.
    constant = {
        "poisson": lambda: stats.poisson.logpmf(y, y).sum(),
        "binomial": lambda: stats.binom.logpmf(y, data["trials"], y / data["trials"]).sum(),
        "log_size": lambda: -np.log(y).sum(),
    }.get(case, float)()
    if case == "log_size":
        estimate[0] -= row(result, name, "family", "sdlog")["estimate"] ** 2 / 2
    variances = sorted(result.parameters.query("op == 'random'")["estimate"])
    assert result.status == "ok"
    assert result.indices["logl"] == pytest.approx(known["logl"] + constant, abs=1e-4)
    assert estimate == pytest.approx(known["coefficients"], abs=2e-4)
    assert se == pytest.approx(known["se"], rel=0.02)
    assert variances == pytest.approx(known["variances"], rel=2e-3)


def test_both_tests_in_nested_data_are_lme4s_likelihood_ratio():
    model = "x -> y; x <-> w; random: y = site / tree"
    result = fit_piecewise(model, pd.DataFrame(NESTED["data"]), starts=1)
    assert result.claims["z"][0] ** 2 == pytest.approx(NESTED["added_w"], abs=1e-4)
    assert result.indices["chisq"] == pytest.approx(NESTED["added_w"], abs=1e-4)
