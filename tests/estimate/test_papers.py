"""The worked examples of Steele ("Structural Equation Modelling") and Fox (2006)."""

import numpy as np
import pytest
from pytest import approx

import sem_core
from tests.support import triangle

WHEATON_NAMES = ["Anomia67", "Powerless67", "Anomia71", "Powerless71", "Education", "SEI"]
WHEATON = triangle(
    [
        [11.834],
        [6.947, 9.364],
        [6.819, 5.091, 12.532],
        [4.783, 5.028, 7.495, 9.986],
        [-3.839, -3.889, -3.841, -3.625, 9.610],
        [-21.899, -18.831, -21.748, -18.775, 35.522, 450.288],
    ],
    WHEATON_NAMES,
)
WHEATON_MODEL = """
latent: Alienation67, Alienation71, SES
Alienation67 -> Anomia67, NA, 1
Alienation67 -> Powerless67, lam1
Alienation71 -> Anomia71, NA, 1
Alienation71 -> Powerless71, lam2
SES -> Education, NA, 1
SES -> SEI, lam3
Alienation67 -> Alienation71, beta
SES -> Alienation67, gam1
SES -> Alienation71, gam2
SES <-> SES, phi
SEI <-> SEI, thd2
"""
STEELE = triangle([[1.2], [0.1, 1.4], [0.2, 0.3, 1.5], [0.5, 0.4, 0.3, 2.0]], "FGHJ")
STEELE_MODEL = """
latent: X, Y
X -> F, a; X -> G, b; Y -> H, c; Y -> J, d
X <-> Y, e; X <-> X, NA, 1; Y <-> Y, NA, 1
"""


@pytest.mark.parametrize("seed", range(3))
def test_steeles_example_fits_well_but_is_inadmissible(seed):
    result = sem_core.fit(STEELE_MODEL, cov=STEELE, n=250, likelihood="wishart", seed=seed)
    assert (result.status, result.reasons) == ("invalid", ["inadmissible"])
    assert result.indices["chisq"] == approx(1.40133, abs=5e-6)
    interval = [result.indices[name] for name in ("rmsea", "rmsea.ci.lower", "rmsea.ci.upper")]
    assert interval == approx([0.040, 0, 0.179], abs=5e-4)
    estimates = result.parameters.set_index("label")["estimate"][list("abcde")]
    assert list(estimates) == approx([0.328, 0.305, 0.400, 0.749, 1.916], abs=6e-4)
    assert "X <-> Y (1.916)" in result.summary()
    assert "4 sign mirrors" in result.summary()


@pytest.mark.parametrize(
    ("extra", "indices", "bic", "estimates", "beta_se"),
    [
        (
            "",
            {"chisq": 71.47, "df": 6, "gfi": 0.97517, "agfi": 0.91309, "rmsea": 0.10826}
            | {"rmsea.ci.lower": 0.086585, "rmsea.ci.upper": 0.13145},
            19.695,
            [0.88854, 0.84872, 5.32898, 0.70471, -0.61382, -0.17419, 6.66585, 260.99237],
            0.053393,
        ),
        (
            "Anomia67 <-> Anomia71",
            {"chisq": 6.3307, "df": 5, "gfi": 0.99773, "agfi": 0.99047, "rmsea": 0.016908}
            | {"rmsea.ci.upper": 0.050905, "pvalue": 0.27536},
            -36.815,
            [1.02653, 0.97092, 5.16275, 0.61734, -0.54975, -0.21143, 6.88047, 266.89704],
            0.049483,
        ),
    ],
)
def test_wheaton_gives_foxs_figures(extra, indices, bic, estimates, beta_se):
    result = sem_core.fit(WHEATON_MODEL + extra, cov=WHEATON, n=932, likelihood="wishart")
    assert result.status == "ok"
    assert {name: result.indices[name] for name in indices} == approx(indices, rel=1e-4)
    assert result.indices["chisq"] - result.indices["df"] * np.log(932 * 6) == approx(bic, abs=1e-3)
    labelled = result.parameters.query("label != ''").set_index("label")
    assert list(labelled["estimate"]) == approx(estimates, rel=2e-4)
    assert labelled.loc["beta", "se"] == approx(
        beta_se, rel=0.02
    )  # his is from a numerical Hessian


def test_wheatons_errors_residuals_and_largest_modification_index():
    options = {"cov": WHEATON, "n": 932, "likelihood": "wishart"}
    observed = sem_core.fit(WHEATON_MODEL, errors="observed", **options)
    printed = [0.043196, 0.041560, 0.430955, 0.053393, 0.056270, 0.054244, 0.642394, 18.278663]
    assert list(observed.parameters.query("label != ''")["se"]) == approx(printed, rel=2e-3)
    normalized = observed.residuals("normalized").to_numpy()
    assert [normalized.min(), normalized.max()] == approx([-1.26, 1.33], abs=0.03)

    # Fox says that his indices are wrong; this is lavaan's, under its own likelihood.
    largest = sem_core.fit(WHEATON_MODEL, cov=WHEATON, n=932).modification_indices().iloc[0]
    assert (largest["lhs"], largest["op"], largest["rhs"]) == ("Anomia67", "~~", "Anomia71")
    assert largest["mi"] == approx(63.775, abs=1e-3)

    freer = sem_core.fit(WHEATON_MODEL + "Anomia67 <-> Anomia71", **options)
    assert sem_core.compare(observed, freer)["chisq_diff"][1] == approx(71.47 - 6.3307, abs=1e-2)
