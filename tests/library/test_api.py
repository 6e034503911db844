import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import sem_core
from tests.support import CHAIN, arrows, draw, population

LOOP = {"AB": 0.5, "AC": 0.3, "BC": 0.4, "CD": 0.5, "DE": 0.4, "EC": 0.3, "EF": 0.4, "BF": 0.3}
DATA = draw(LOOP, "ABCDEF", 300)
FACTORS = "f =~ A + B + C\ng =~ D + E + F\ng ~ f"


@pytest.mark.parametrize("model", [arrows(LOOP), "f =~ C + D + E + F"])
@pytest.mark.parametrize("factor", [1e-3, 1e3, [1e-8, 1, 1e8, 3, 1e4, 1e-4]])
def test_units_change_no_standardised_result(model, factor):
    plain, scaled = sem_core.fit(model, DATA), sem_core.fit(model, DATA * factor)
    assert scaled.reasons == plain.reasons
    for column in ("standardized", "standardized_se", "z"):
        assert list(scaled.parameters[column]) == approx(
            list(plain.parameters[column]), abs=1e-6, nan_ok=True
        )
    for name in ("chisq", "srmr", "rmsea", "cfi", "gfi"):
        assert scaled.indices[name] == approx(plain.indices[name], abs=1e-8)


@pytest.mark.parametrize("model", [arrows(LOOP), FACTORS, "A -> B, p; B -> C, p; C <-> D"])
def test_a_subjects_result_is_the_same_to_the_bit_in_any_batch(model):
    covs = np.array([draw(LOOP, "ABCDEF", 80, seed).cov() for seed in range(9)])
    sizes = np.arange(9) + 80.5
    together = sem_core.fit_many(model, covs=covs, names=list("ABCDEF"), n=sizes)
    for cov, n, batched in zip(covs, sizes, together, strict=True):
        alone = sem_core.fit(model, cov=pd.DataFrame(cov, columns=list("ABCDEF")), n=n)
        pd.testing.assert_frame_equal(alone.parameters, batched.parameters, check_exact=True)
        np.testing.assert_equal(alone.indices, batched.indices)


@given(st.integers(0, 10_000))
def test_a_random_acyclic_truth_is_recovered(seed):
    rng = np.random.default_rng(seed)
    pairs = [a + b for i, a in enumerate("ABCDE") for b in "ABCDE"[i + 1 :]]
    paths = {pair: rng.uniform(-1, 1) for pair in rng.choice(pairs, 6, replace=False)}
    result = sem_core.fit(arrows(paths), cov=population(paths, "ABCDE"), n=100, starts=4, seed=seed)
    assert result.status == "ok"
    assert list(result.parameters["estimate"][:6]) == approx(list(paths.values()), abs=1e-7)


def test_both_spellings_agree():
    lavaan, drawn = sem_core.fit("B ~ A; C ~ B; D ~ C; A ~~ A", DATA), sem_core.fit(CHAIN, DATA)
    assert lavaan.indices == approx(drawn.indices)


def test_triangles_and_reordered_rows_give_the_whole_matrix_result():
    cov = DATA.cov()
    expected = sem_core.fit(CHAIN, DATA).indices
    for given_cov in (cov * np.tri(6), cov.where(np.tri(6).T > 0), cov.iloc[::-1]):
        assert sem_core.fit(CHAIN, cov=given_cov, n=300).indices == approx(expected)


def test_added_parameters_are_shown():
    result = sem_core.fit("B + C ~ A", DATA)
    assert result.parameters.query("lhs == 'B' and rhs == 'C'")["added"].item()
    assert any(
        line.startswith("B ~~ C") and "added" in line for line in result.summary().splitlines()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either data"),
        ({"data": DATA, "n": 10}, "either data"),
        ({"data": DATA.to_numpy()}, "DataFrame"),
        (
            {"data": DATA.rename(columns={"B": "b"})},
            "line 1: 'B' is not in the data. Did you mean 'b'",
        ),
        ({"data": DATA.assign(B="x")}, "column 'B': expected numbers"),
        ({"data": DATA.assign(B=0.1)}, "no variation in 'B'"),
        ({"data": DATA.assign(B=DATA["D"] * 2)}, "'B', 'D' are copies"),
        ({"data": DATA.assign(B=DATA["B"].shift())}, r"missing values in 'B' \(1 of 300\)"),
        ({"data": DATA[:4]}, "too few"),
        ({"cov": DATA.cov() + np.tri(6, k=-1) * 0.1, "n": 50}, "not symmetric"),
        ({"cov": DATA.corr() - 0.8 * np.eye(6), "n": 50}, "not positive definite"),
        ({"cov": DATA.cov(), "n": 1}, "at least 2"),
        ({"data": DATA, "starts": 0}, "starts"),
        ({"data": DATA, "likelihood": "gaussian"}, "normal, wishart"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sem_core.InputError, match=message):
        sem_core.fit(CHAIN, **arguments)


def test_fit_many_names_the_subject_at_fault():
    covs = np.array([np.eye(4), np.ones((4, 4))])
    with pytest.raises(sem_core.InputError, match=r"covs\[1\]"):
        sem_core.fit_many(CHAIN, covs, list("ABCD"), 100)
    with pytest.raises(sem_core.InputError, match="each of the 1 subjects"):
        sem_core.fit_many(CHAIN, covs[:1], list("ABCD"), [100, 100])


def test_fit_many_reads_frames_by_their_own_labels():
    cov = DATA[list("ABCD")].cov()
    first, second = sem_core.fit_many(
        CHAIN, [cov, cov.loc[list("DBCA"), list("DBCA")]], list("ABCD"), 300
    )
    assert first.indices == approx(second.indices)


def test_uls_names_unequal_units_when_they_defeat_it():
    result = sem_core.fit(CHAIN, DATA * [1, 1, 1e4, 1, 1, 1], estimator="uls")
    assert result.status == "invalid"
    assert "standardise" in result.notes[-1]
