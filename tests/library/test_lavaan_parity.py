"""Models of raw data give lavaan's numbers: means, FIML, groups, robust errors, diagnostics."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sem_core
from tests.support import oracle

ORACLE = oracle("lavaan_parity")
CASES = ORACLE["cases"]
DIAGNOSED = [name for name in CASES if "residuals" in CASES[name]]
SCORED = [name for name in CASES if "scores" in CASES[name]]


@cache
def fitted(name):
    case = CASES[name]
    data = pd.DataFrame(ORACLE["data"][case["data"]])
    return sem_core.fit(case["model"], data, **dict(case["options"]))


def keyed(table):
    """A frame by parameter, with a covariance's ends in order and no text of a definition."""
    table = pd.DataFrame(table)
    rows = zip(
        table["lhs"],
        table["op"],
        table["rhs"],
        table.get("group", table["op"].str[:0]),
        strict=True,
    )
    table.index = [
        str((op, *(sorted([a, b]) if op == "~~" else [a, b * (op != ":=")]), group))
        for a, op, b, group in rows
    ]
    return table.sort_index()


def same(ours, theirs, **tolerance):
    expected = theirs.astype(float).fillna(0).to_dict()
    assert ours.fillna(0).to_dict() == approx(expected, **tolerance)


@pytest.mark.parametrize("name", CASES)
def test_parameters(name):
    assert fitted(name).status == "ok"
    ours, theirs = keyed(fitted(name).parameters), keyed(CASES[name]["parameters"])
    same(ours["estimate"], theirs["est"], abs=1e-4)
    same(ours["standardized"], theirs["std"], abs=1e-4)
    same(ours["se"], theirs["se"], rel=1e-3)
    estimated = ours["se"] > 0
    for limit, name_there in (("ci_low", "ci.lower"), ("ci_high", "ci.upper")):
        same(ours[limit][estimated], theirs[name_there][estimated], abs=3e-4, rel=1e-3)
    same(ours["standardized_se"], theirs["std_se"], rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_indices(name):
    ours, theirs = fitted(name).indices, CASES[name]["indices"]
    shared = {index for index in ours.keys() & theirs.keys() if np.isfinite(ours[index])}
    assert {"chisq", "df"} <= shared
    assert ours["df"] == 0 or ours.keys() - shared <= {"ntotal"}
    if "missing" in name:  # a deliberate difference
        shared -= {"gfi", "agfi"}
    assert {n: ours[n] for n in shared} == approx(
        {n: theirs[n] for n in shared}, abs=1e-4, rel=1e-6
    )


@pytest.mark.parametrize("name", DIAGNOSED)
def test_modification_indices(name):
    ours, theirs = keyed(fitted(name).modification_indices()), keyed(CASES[name]["modifications"])
    missing = theirs.index.difference(ours.index)
    assert set(theirs.loc[missing, "lhs"]) <= set(fitted(name)._fit.model.predictors)
    ours, theirs = ours.loc[theirs.index.difference(missing)], theirs.drop(missing)
    same(ours["mi"], theirs["mi"], rel=1e-3, abs=1e-4)
    same(ours["epc"], theirs["epc"], rel=1e-3, abs=1e-4)
    same(ours["standardized_epc"], theirs["sepc.all"], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("name", DIAGNOSED)
@pytest.mark.parametrize("scale", ["raw", "correlation", "normalized", "standardized"])
def test_residuals(name, scale):
    ours, names = fitted(name).residuals(scale), CASES[name]["names"]
    ours = ours.loc["Grant-White"] if name == "configural" else ours
    ours = ours.loc[names, names + list(ours.columns[len(names) :])]
    np.testing.assert_allclose(ours, CASES[name]["residuals"][scale], atol=2e-3)


@pytest.mark.parametrize("name", DIAGNOSED)
def test_r_squared(name):
    ours = fitted(name).r_squared
    ours = ours.loc["Grant-White"] if name == "configural" else ours
    assert ours.to_dict() == approx(CASES[name]["r_squared"], abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("plain", ["scalar", "configural", "metric"]),
        ("robust", ["configural_robust", "scalar_robust"]),
        ("marker", ["two_factors", "crossed_marker"]),
    ],
)
def test_likelihood_ratios(kind, names):
    table = sem_core.compare(*map(fitted, names))
    for column, expected in ORACLE["tests"][kind].items():
        assert list(table[column][1:]) == approx(expected, rel=1e-4)


def scored_rows(name):
    return pd.DataFrame(ORACLE["data"][CASES[name]["data"]]).iloc[CASES[name]["rows"]]


def same_columns(ours, theirs):
    np.testing.assert_allclose(ours[list(theirs)], pd.DataFrame(theirs).astype(float), atol=2e-4)


@pytest.mark.parametrize("name", SCORED)
@pytest.mark.parametrize("method", ["regression", "bartlett"])
def test_factor_scores_are_those_of_lavpredict(name, method):
    rows, result = scored_rows(name), fitted(name)
    same_columns(result.factor_scores(rows, method), CASES[name]["scores"][method])
    of_the_sample = result.factor_scores(method=method).loc[rows.index]
    pd.testing.assert_frame_equal(of_the_sample, result.factor_scores(rows, method))


@pytest.mark.parametrize("name", SCORED)
def test_predictions_are_those_of_lavpredict_and_lavpredicty(name):
    same_columns(fitted(name).predict(scored_rows(name)), CASES[name]["indicators"])
    if hidden := CASES[name].get("hidden"):
        same_columns(fitted(name).predict(scored_rows(name).drop(columns=list(hidden))), hidden)


@pytest.mark.parametrize("name", SCORED)
def test_implied_moments(name):
    covariance, mean = fitted(name).implied_covariance, fitted(name).implied_mean
    if name == "scalar":
        covariance, mean = covariance.loc["Grant-White"], mean.loc["Grant-White"]
    theirs = CASES[name]["implied"]
    same_columns(covariance.loc[list(theirs["cov"])], theirs["cov"])
    assert ({} if mean is None else mean.to_dict()) == approx(theirs["mean"], abs=1e-4)
