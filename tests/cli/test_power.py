"""``fmri-sem power`` against the noncentral t, a planted truth and a real study's tables."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from sem_core.cli.power import power
from sem_core.errors import InputError
from sem_core.estimate.fit_gate.gate import GateOptions
from sem_core.model.syntax import parse_model
from sem_core.study.power.designs import draw_studies
from sem_core.study.power.population import population_of
from sem_core.study.power.simulated_subjects import SimulatedSubjects, fit_pool
from tests.support import command, run_stages, table, write_study

MODEL = "A -> B, ab, 0.5\nB -> C, bc, 0.2\nC -> D, cd, 0.4\n"


def t_test_power(effect_size, n):
    df, shift = 2 * n - 2, effect_size * np.sqrt(n / 2)
    return stats.nct.sf(stats.t.isf(0.025, df), df, shift)


def test_the_command_agrees_with_the_noncentral_t(tmp_path):
    (tmp_path / "model.txt").write_text(MODEL)
    options = "--difference 0.1 --subjects 10,20,60 --volumes 200 --pool 400 --adjust none"
    options += " --cutoffs 9 9 --json"
    run = command("power", "model.txt", "--path", "C <- B", *options.split(), cwd=tmp_path)
    found = json.loads(run.stdout)
    # Bartlett: a correlation of two AR(1) series has the variance of T (1 - a²) / (1 + a²) pairs.
    spread = np.hypot(0.1, (1 - 0.25**2) / np.sqrt(200 * 0.75 / 1.25))
    expected = [t_test_power(0.1 / spread, n) for n in (10, 20, 60)]
    assert [design["power"] for design in found["designs"]] == approx(expected, abs=0.06)
    assert found["smallest_sufficient"]["subjects"] == 60
    assert (tmp_path / "power.png").read_bytes().startswith(b"\x89PNG")


def test_exclusions_cost_power():
    values = stats.norm.ppf(np.linspace(0, 1, 4002)[1:-1])[:, None]
    half = np.arange(4000) % 2 == 0
    pools = [SimulatedSubjects(values + shift, values, half) for shift in (0.5, 0)]
    for sample, left in (("all", 60), ("gated", 30)):
        p = draw_studies(pools, (60, 60), sample, 4000, np.random.default_rng(0))
        assert (p < 0.05).mean() == approx(t_test_power(0.5, left), abs=0.025)


@pytest.mark.parametrize(
    "text",
    [
        "A -> B, a, 0.5\nB -> C, b, 0.3\nC -> B, c, 0.2\nD -> C, d, 0.4",
        "B ~ 0.5*A\nC ~ 0.3*B\nD ~ -0.4*A\nC ~~ 0.3*D",
        "latent: F\nF <-> F, NA, 1\nF -> A, a, 0.8\nF -> B, b, 0.7\nF -> C, c, 0.6",
    ],
)
def test_a_models_values_are_its_standardised_paths(text):
    population = population_of(parse_model(text), 0, 0.3)
    series = population.series(12, 2000, seed=0)
    assert series.std(axis=(0, 1)) == approx(1, abs=0.03)
    pool = fit_pool(population.model, series, GateOptions({"srmr": 1, "rmsea": 1}, draws=0), seed=0)
    truth = population.values[[row.is_path for row in population.model.parameters]]
    assert pool.values.mean(axis=0) == approx(truth, abs=0.03)


def test_a_pool_holds_what_a_study_of_the_same_series_would(tmp_path):
    population = population_of(parse_model(MODEL), 0.1, 0.6)
    series = population.series(12, 120, seed=0)
    study = write_study(tmp_path, gates={"cutoffs": {"srmr": 0.06, "rmsea": 0.1}})
    for number, own in enumerate(series):
        frame = pd.DataFrame(own, columns=list("ABCD"))
        frame.to_csv(tmp_path / "series" / f"s{number:02}.tsv", sep="\t", index=False)
    results = run_stages(study, until="tables")
    pool = fit_pool(
        population.model, series, GateOptions({"srmr": 0.06, "rmsea": 0.1}, draws=0), seed=0
    )
    paths = table(results / "paths.tsv")
    assert pool.values.ravel() == approx(paths["standardized"].to_numpy(), abs=1e-6)
    assert pool.errors.ravel() == approx(paths["standardized_se"].to_numpy(), abs=1e-6)
    assert 0 < pool.included.sum() < 12
    assert list(pool.included) == list(table(results / "subjects.tsv")["status"] == "included")


def test_designs_in_which_nobody_passes_have_no_power(tmp_path, capsys):
    (tmp_path / "model.txt").write_text(MODEL)
    options = {"subjects": "2,30", "volumes": "6,100", "pool": 50, "cutoffs": (1e-6, 1e-6)}
    power(tmp_path / "model.txt", "bc", 0.3, plot=tmp_path / "plot.svg", **options)
    printed = capsys.readouterr().out
    assert "None of these designs reaches 80%" in printed and "0% (100%)" in printed


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("A -> B, ab, 0.5\nB -> C", {}, "line 2: 'B -> C' has no true value"),
        (MODEL, {"path": "B -> D"}, "no path 'B -> D'"),
        ("A -> B, ab, 0.5\nB -> C, NA, 0.2", {}, "'B -> C' is fixed"),
        (MODEL, {"difference": 0.85}, "in patients, the paths into C leave no room"),
        (MODEL, {"subjects": "10,many"}, "--subjects: expected whole numbers"),
        (MODEL, {"target": 80}, "--target: expected a share"),
        (MODEL, {"spread": float("nan")}, "--spread"),
    ],
)
def test_bad_input_is_named(tmp_path, text, options, message):
    (tmp_path / "model.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        power(tmp_path / "model.txt", **{"path": "B -> C", "difference": 0.1} | options)
