"""The motor example on the public CNI ADHD data, against lavaan and R's t.test."""

import shutil

import pytest
from pytest import approx

from tests.support import ROOT, edit_study, run_stages, table


@pytest.fixture(scope="module")
def example(public_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cni") / "study"
    shutil.copytree(
        ROOT / "config/examples/cni-motor", folder, ignore=shutil.ignore_patterns("data", "results")
    )
    (folder / "data").symlink_to(public_data / "cni-adhd")
    return folder / "study.yaml"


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
