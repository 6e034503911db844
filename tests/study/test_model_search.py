"""Diagnosing, comparing and searching, through a study."""

import json

import pytest
from pytest import approx

from sem_core import InputError
from sem_core.study.load.study import load_study
from sem_core.study.runner.plan import make_plan
from tests.support import CHAIN, command, draw, edit_study, run_stages, table, write_study


def study_with_a_missing_path(folder, **sections):
    study = write_study(folder, 24, **sections)
    for seed, path in enumerate(sorted((folder / "series").iterdir())):
        draw({"AB": 0.5, "BC": 0.5, "CD": 0.4, "AD": 0.5}, "ABCD", 150, seed).to_csv(
            path, sep="\t", index=False
        )
    return study


def test_every_run_says_what_is_missing_and_how_models_compare(tmp_path):
    study = study_with_a_missing_path(tmp_path, models={"chain": "model.txt", "full": "full.txt"})
    (tmp_path / "full.txt").write_text(CHAIN + "A -> D")
    results = run_stages(study, until="diagnose")
    (suggested,) = table(results / "model_suggestions.tsv").itertuples()
    assert (suggested.model, suggested.source, suggested.target, suggested.support) == (
        "chain",
        "A",
        "D",
        1,
    )
    residuals = (
        table(results / "model_residuals.tsv")
        .query("model == 'chain'")
        .set_index(["source", "target"])
    )
    assert residuals["mean"].idxmax() == ("A", "D")

    subjects = table(results / "subjects.tsv").set_index(["model", "subject"])
    (pair,) = table(results / "model_pairs.tsv").itertuples()
    assert (pair.model, pair.other, pair.nested, pair.df_difference, pair.rejected) == (
        "chain",
        "full",
        True,
        1,
        1,
    )
    assert (
        pair.chisq_difference
        == approx(suggested.gain)
        == (subjects.loc["chain", "chisq"] - subjects.loc["full", "chisq"]).mean()
    )
    rates = table(results / "model_fit.tsv").set_index("model")["pass_rate"]
    assert rates["chain"] == 0
    assert rates["full"] == approx((subjects.loc["full", "status"] == "included").mean())
    arrows = json.loads((results / "identification.json").read_text())["chain"]["equivalence"][
        "arrows"
    ]
    assert all(arrow["reversible"] for arrow in arrows)


@pytest.mark.workflow
def test_a_search_writes_a_model_that_a_study_can_use(tmp_path):
    study = study_with_a_missing_path(tmp_path, search={"resamples": 6, "individual": True})
    done = command("search", study, "--cores", 2)
    assert done.returncode == 0, done.stderr
    assert "added A -> D" in done.stdout
    folder = tmp_path / "results" / "search"
    assert not (tmp_path / "results" / "group_tests.tsv").exists()
    held_out = table(folder / "fit.tsv").query("half == 'held_out'").set_index("model")
    assert (held_out.loc["start", "n_fitted"], held_out.loc["start", "pass_rate"]) == (12, 0)
    assert held_out.loc["proposed", "pass_rate"] > 0.7
    assert table(folder / "edges.tsv").query("outcome == 'added'")["stability"].item() == 1

    edit_study(study, models={"searched": "results/search/model.txt"})
    assert (
        "proposed by a search from the model 'chain', on 12 of 24" in load_study(study).warnings[-1]
    )
    assert "Copy it out" in command("search", study).stderr


def test_a_search_is_blind_to_the_groups_and_to_the_held_out_half(tmp_path):
    def steps(study):
        run_stages(study, until="search")
        return (tmp_path / "results/search/steps.tsv").read_text()

    study = study_with_a_missing_path(tmp_path, search={"resamples": 0})
    before = steps(study)
    people = table(tmp_path / "participants.tsv")
    people.assign(group=sorted(people["group"]))[::-1].to_csv(
        tmp_path / "participants.tsv", sep="\t", index=False
    )
    for subject in table(tmp_path / "results/search/halves.tsv").query("half == 'held_out'")[
        "subject"
    ]:
        draw({"BD": 1}, "ABCD", 150).to_csv(
            tmp_path / "series" / f"{subject}.tsv", sep="\t", index=False
        )
    assert steps(study) == before


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"forbidden": ["A -> d"]}, "'d' is not in the model. Did you mean 'D'"),
        ({"forbidden": ["* -> B"]}, "A -> B is in the model"),
        ({"required": ["A <-> D"], "forbidden": ["* <-> *"]}, "both required and forbidden"),
        ({"allowed": ["A -> B, p"]}, "not one plain arrow"),
        ({"model": "chian"}, "Did you mean 'chain'"),
    ],
)
def test_mistakes_in_the_lists_stop_the_study(tmp_path, search, message):
    with pytest.raises(InputError, match=message):
        make_plan(load_study(write_study(tmp_path, 4, 30, search=search)))
