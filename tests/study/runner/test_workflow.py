"""The real workflow, started as a user would start it."""

import json
import shutil
from hashlib import sha256

import pytest

from tests.support import ROOT, command, edit_study, table, write_study


def snakemake(*arguments, cwd):
    return command("--snakefile", ROOT / "Snakefile", *arguments, cwd=cwd, program="snakemake")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "a {new} folder; $x"
    done = command("demo", folder, "--cores", 2, cwd=folder.parent)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


@pytest.mark.workflow
def test_the_demo_finds_the_planted_path_alone(demo):
    folder, printed = demo
    tests = table(folder / "results" / "group_tests.tsv").query(
        "sample == 'gated' and scale == 'standardized'"
    )
    found = tests.query("p_adjusted < 0.05")
    assert list(zip(found["source"], found["target"], strict=True)) == [("Temporal", "Prefrontal")]
    assert found["ci_low"].item() < 0.2 - 0.5 < found["ci_high"].item()
    assert "Temporal -> Prefrontal is lower in Patient" in printed
    assert str(folder / "results" / "report.html") in printed


@pytest.mark.workflow
def test_the_demo_excludes_the_planted_subjects_for_the_right_reasons(demo):
    subjects = table(demo[0] / "results" / "subjects.tsv").set_index("subject")
    planted = (
        table(demo[0] / "demo" / "participants.tsv")
        .set_index("participant_id")["planted_fault"]
        .dropna()
    )
    expected = {
        "extra path": ("poor_fit", "srmr;rmsea"),
        "truncated file": ("unusable", "truncated"),
        "no signal in Temporal": ("unusable", "'Temporal' has no voxel"),
        "missing file": ("unusable", "missing_file"),
    }
    assert set(planted) == set(expected)
    for subject, fault in planted.items():
        assert subjects.loc[subject, "status"] == expected[fault][0]
        assert expected[fault][1] in subjects.loc[subject, "reasons"]
    others = subjects.drop(planted.index)["status"].value_counts().to_dict()
    assert others.pop("not_compared") == 1
    assert others.pop("poor_fit", 0) <= 4  # the gate rejects one true model in twenty
    assert set(others) == {"included"}


@pytest.mark.workflow
def test_provenance_names_what_was_read(demo):
    record = json.loads((demo[0] / "results" / "provenance.json").read_text())
    name = "demo/bold/sub-01_bold.nii.gz"
    assert record["inputs"][name] == sha256((demo[0] / name).read_bytes()).hexdigest()
    assert record["format_version"] == 1


@pytest.mark.workflow
def test_plain_snakemake_runs_a_users_study_and_never_serves_stale_results(tmp_path):
    study = write_study(tmp_path / "study")
    arguments = ("--configfile", "study/study.yaml", "--cores", 1)
    first = snakemake(*arguments, cwd=tmp_path)
    assert first.returncode == 0, first.stderr
    results = study.with_name("results")
    config = json.loads((results / "provenance.json").read_text())["config"]
    assert (list(config["models"]), config["rois"], config["title"]) == (["chain"], None, None)
    assert "Nothing to be done" in snakemake(*arguments, cwd=tmp_path).stderr

    shutil.rmtree(results / ".snakemake")
    edit_study(study, group={"compare": ["Control", "Patient"]})
    second = snakemake(*arguments, cwd=tmp_path)
    assert "B -> C is lower in Control" in second.stdout
    assert "group: 1 of 1 done" in second.stderr and "fit:" not in second.stderr


@pytest.mark.workflow
def test_a_mistake_gives_one_message_and_no_job(tmp_path):
    study = write_study(tmp_path, subjects=4, fit={"strats": 3})
    for done in (
        command("run", study),
        command("check", study),
        snakemake("--configfile", study, "-c1", cwd=tmp_path),
    ):
        assert done.returncode == 2
        assert done.stderr.strip().endswith("fit.strats: unknown key. Did you mean 'starts'?")
        assert len(done.stderr.strip().splitlines()) == 1
    assert not (tmp_path / "results").exists()
