"""The models in the help pages of R's sem fit as pasted, and give its numbers."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sem_core
from sem_core.model.syntax import outline
from tests.support import draw, oracle

ORACLE = oracle("sem_examples")


def fit(case, **options):
    latent = f"latent: {', '.join(case['latent'])}\n" if case["latent"] else ""
    if "data" in case:
        return sem_core.fit(latent + case["text"], case["data"], **options)
    sample = ORACLE["samples"][case["sample"]]
    kind = "moments" if case["sample"] == "wisc" else "cov"
    options[kind] = pd.DataFrame(sample["matrix"])
    return sem_core.fit(latent + case["text"], n=sample["n"], **options)


def in_their_order(result, case):
    ours = {}
    for row in result.parameters.itertuples():
        ends = {"=~": (row.lhs, row.rhs), "~": (row.rhs, row.lhs), "~1": ("1", row.lhs)}
        ours[("path", *ends[row.op]) if row.op in ends else ("~~", *sorted([row.lhs, row.rhs]))] = (
            row
        )
    paths = (p.replace("UNIT", "1").replace("Intercept", "1") for p in case["parameters"]["path"])
    return pd.DataFrame(ours[outline(path).parameters[0].cell] for path in paths)


@pytest.mark.parametrize("case", ORACLE["cases"], ids=lambda case: case["sample"])
def test_each_example(case):
    likelihood = "normal" if case["sample"] == "wisc" else "wishart"
    result = fit(case, fixed_x=case["fixed_x"], likelihood=likelihood)
    assert result.status == "ok"
    assert result.indices["df"] == case["df"]
    assert result.indices["chisq"] == approx(case["chisq"], abs=1e-3)
    ours = in_their_order(result, case)
    if case["sample"] == "cnes":  # sem reaches the other sign mirror
        ours.loc[ours["op"] == "=~", "estimate"] *= -1
    assert list(ours["estimate"]) == approx(case["parameters"]["est"], rel=1e-3, abs=1e-4)
    assert list(ours["se"]) == approx(case["parameters"]["se"], rel=2e-3)


def test_the_examples_hold_the_spellings_that_matter():
    text = "\n".join(case["text"] for case in ORACLE["cases"])
    assert "C[F1,F2]" in text and "NA," in text and "UNIT ->" in text.replace("  ", " ")
    assert {case["sample"] for case in ORACLE["cases"]} == set(ORACLE["samples"])


@pytest.mark.parametrize("fixed_x", [True, "Intercept"])
def test_paths_from_the_constant_under_fiml(fixed_x):
    case = ORACLE["fiml"]
    ours = in_their_order(fit(case, estimator="fiml", fixed_x=fixed_x), case)
    assert list(ours["estimate"]) == approx(case["parameters"]["est"], rel=2e-3, abs=2e-3)


def test_sem_s_gls_errors_are_those_of_the_observed_information():
    case = ORACLE["gls"]
    expected, observed = (
        in_their_order(fit(case, estimator="GLS", errors=errors), case)
        for errors in ("expected", "observed")
    )
    assert list(observed["estimate"]) == approx(case["parameters"]["est"], rel=1e-3)
    assert list(observed["se"]) == approx(case["parameters"]["se"], rel=3e-3)
    assert np.abs(expected["se"] / observed["se"] - 1).max() > 0.1


def test_the_constant_may_be_a_column_of_ones_or_stand_beside_means():
    data, text = draw({"AB": 0.5}, "AB", 50) + 3, "Intercept -> A; A -> B"
    expected = sem_core.fit("B ~ 0*1 + A; A ~ 1", data).indices["chisq"]
    samples = [
        {"data": data},
        {"data": data.assign(Intercept=1)},
        {"cov": data.cov(), "mean": data.mean(), "n": 50},
    ]
    assert [sem_core.fit(text, **s).indices["chisq"] for s in samples] == approx([expected] * 3)
    assert sem_core.identify(text).df == 1
    with pytest.raises(sem_core.InputError, match="'1' is not in the data"):
        sem_core.fit("1 -> A; A -> B", data)  # it may be a region's code
