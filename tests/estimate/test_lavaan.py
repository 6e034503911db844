"""A pasted model gives lavaan's numbers."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sem_core
from tests.support import oracle, row

CASES = oracle("lavaan_fits")


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    case = CASES[request.param]
    cov = pd.DataFrame(case["cov"], columns=case["names"])
    options = {name: case[name] for name in ("n", "estimator", "likelihood")}
    return sem_core.fit(case["model"], cov=cov, **options), case


def test_parameters(pair):
    result, case = pair
    assert result.status == "ok"
    assert len(result.parameters) == len(case["parameters"])
    for theirs in case["parameters"]:
        ours = row(result, theirs["lhs"], theirs["op"], theirs["rhs"])
        assert ours["estimate"] == approx(theirs["est"], abs=1e-4), theirs
        assert ours["standardized"] == approx(theirs["std"], abs=2e-5), theirs
        if case["estimator"] != "uls":  # lavaan 0.6-14 treats ULS as if it were efficient
            assert np.nan_to_num(ours["se"]) == approx(theirs["se"], rel=1e-4), theirs
            assert ours["standardized_se"] == approx(theirs["std_se"] or 0, rel=1e-3, abs=1e-7), (
                theirs
            )


def test_indices(pair):
    result, case = pair
    shared = result.indices.keys() & case["indices"].keys()
    assert {"chisq", "df", "srmr"} <= shared
    assert {n: result.indices[n] for n in shared} == approx(
        {n: case["indices"][n] for n in shared}, abs=2e-5, rel=1e-6
    )
