"""The examples on the public CNI ADHD data, against lavaan and R's t.test."""

import shutil

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sem_core.report.text.cautions import cautions
from tests.report.pages import content_of
from tests.support import ROOT, edit_study, run_stages, table


@pytest.fixture(scope="module")
def example(public_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cni") / "examples"
    shutil.copytree(
        ROOT / "config/examples", folder, ignore=shutil.ignore_patterns("data", "results")
    )
    (folder / "cni-motor" / "data").symlink_to(public_data / "cni-adhd")
    return folder / "cni-motor" / "study.yaml"


def compare(results, name, reference, keys, columns, tolerance, query="model == 'motor'"):
    if not reference.exists():
        pytest.skip("no reference results beside the data")
    theirs = table(reference).set_index(keys)
    ours = table(results / name).query(query).set_index(keys)
    assert len(ours) == len(theirs)
    assert ours.loc[theirs.index, columns].to_numpy() == approx(
        theirs[columns].to_numpy(), abs=tolerance
    )


def test_the_example_matches_the_reference(example, public_data):
    reference, path = public_data.parent / "reference", ["source", "target"]
    results = run_stages(example)
    assert (table(results / "subjects.tsv")["status"] == "included").mean() >= 0.8
    compare(
        results,
        "paths.tsv",
        reference / "cni-motor-paths.tsv",
        ["subject", *path],
        ["estimate", "standardized"],
        1e-4,
    )
    primary = "sample == 'all' and scale == 'standardized'"
    compare(
        results,
        "group_tests.tsv",
        reference / "cni-motor-group.tsv",
        path,
        ["difference", "t", "p", "p_adjusted"],
        1e-4,
        primary,
    )

    run_stages(edit_study(example, fit={"sample_size": "volumes"}))
    compare(
        results, "paths.tsv", reference / "cni-motor-paths.tsv", ["subject", *path], ["se"], 1e-5
    )
    compare(
        results,
        "subjects.tsv",
        reference / "cni-motor-fit.tsv",
        "subject",
        ["n_volumes", "chisq", "df", "srmr", "rmsea"],
        1e-4,
    )


def test_the_striatal_loop_is_valid_in_real_children(example):
    study = example.parents[1] / "cni-loop" / "study.yaml"
    content, subjects = content_of(study), table(study.parent / "results" / "subjects.tsv")
    assert (subjects["spectral_radius"][subjects["status"] != "invalid"] < 1).sum() >= 238
    assert set(subjects["lower_minimum"].dropna()) == {"unstable", "infinite"}
    assert subjects["lower_minimum_gain"].min() > 0
    assert any("unstable or infinite" in one.text for one in cautions(content, content.primary))


def test_the_example_matches_least_squares_and_scipy(example):
    """This needs only the data that the example's README tells a user to fetch."""
    results, data = run_stages(example), example.parent / "data"
    names = list(table(data / "aal116_names.tsv")["name"])
    paths = table(results / "paths.tsv").query("target == 'Postcentral_L'")
    for subject, rows in paths.groupby("subject"):
        (file,) = data.glob(f"*/{subject}/timeseries_aal.csv")
        lines = file.read_text().splitlines()
        outcome, *causes = (
            np.array(lines[names.index(name)].split(","), float)
            for name in ("Postcentral_L", *rows["source"])
        )
        slopes = np.linalg.lstsq(np.column_stack([*causes, np.ones(len(outcome))]), outcome)[0]
        assert list(rows["estimate"]) == approx(slopes[:2], abs=1e-6)
    groups = paths.query("source == 'Precentral_L'").groupby("group")["estimate"]
    tests = table(results / "group_tests.tsv").query("sample == 'all' and scale == 'raw'")
    welch = stats.ttest_ind(*(values for _, values in groups), equal_var=False)
    assert tests.query("source == 'Precentral_L'")["p"].item() == approx(welch.pvalue)
