import json

import pytest
from pytest import approx

import sem_core
from tests.support import CHAIN, command, draw

DATA = draw({"AB": 0.5, "BC": 0.5, "CD": 0.5}, "ABCD", 100)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.txt").write_text(CHAIN)
    DATA.assign(name="text").to_csv(tmp_path / "data.csv", index=False)
    DATA.cov().to_csv(tmp_path / "cov.csv")
    return tmp_path


@pytest.mark.parametrize("source", [("--data", "data.csv"), ("--cov", "cov.csv", "--n", 100)])
def test_fit_prints_the_librarys_result(folder, source):
    printed = json.loads(command("fit", "model.txt", *source, "--json", cwd=folder).stdout)
    expected = sem_core.fit(CHAIN, DATA)
    assert (printed["status"], printed["reasons"]) == ("ok", [])
    assert printed["indices"] == approx(expected.indices)
    assert printed["parameters"][0] == approx(expected.parameters.iloc[0].to_dict())


def test_bad_input_exits_with_2_and_no_traceback(folder):
    (folder / "model.txt").write_text("A -> B\nB -> A")
    done = command("fit", "model.txt", "--data", "data.csv", cwd=folder)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: model.txt: the model is not identified")


def test_init_writes_a_study_that_checks_once_it_has_data(tmp_path):
    assert command("init", tmp_path).returncode == 0
    assert "matches no participant's file" in command("check", tmp_path / "study.yaml").stderr
    (tmp_path / "series").mkdir()
    DATA.to_csv(tmp_path / "series" / "sub-01.tsv", sep="\t", index=False)
    checked = command("check", tmp_path / "study.yaml")
    assert checked.returncode == 0
    assert "sub-02, sub-03, sub-04" in checked.stdout

    (tmp_path / "model.txt").write_text("mine")
    assert command("init", tmp_path).returncode == 2
    assert (tmp_path / "model.txt").read_text() == "mine"
