"""The walk-through prints what the program prints."""

import runpy
from pathlib import Path

from sem_core.cli.check import check
from tests.support import ROOT, run_stages, table
from tests.test_docs import blocks

PAGE = ROOT / "docs" / "walkthrough.md"


def test_its_output_is_real(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "docs" / "scripts" / "simulate_fmriprep.py")["main"](Path("rest"))
    for name, text in blocks(PAGE, "text") + blocks(PAGE, "yaml"):
        Path("rest", name).write_text(text)
    (_, checked), (_, summary) = blocks(PAGE, "console")
    check(Path("rest/study.yaml"))
    assert capsys.readouterr().out == checked

    tests = table(run_stages(tmp_path / "rest/study.yaml") / "group_tests.tsv")
    (finding,) = tests.query("primary and p_adjusted < 0.05").dropna(subset="target").itertuples()
    assert f"{finding.source} -> {finding.target} is lower" in summary
    assert f"difference {finding.difference:.3f}" in summary
    assert f"adjusted p = {finding.p_adjusted:.3f}" in summary
