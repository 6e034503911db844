"""What a run shows, given Snakemake's log events."""

import io
import logging
import re
import sys
from pathlib import Path
from types import SimpleNamespace

from snakemake_interface_logger_plugins.common import LogEvent

from sem_core.study.runner.progress import Progress

OURS = "python -m sem_core.study.runner.job sem_core.study.stages.fit output log"


def shown(monkeypatch, events, terminal=False):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    logger = logging.Logger("snakemake")
    logger.addHandler(logging.StreamHandler(screen))
    settings = SimpleNamespace(verbose=False, printshellcmds=False, quiet=None)
    with Progress(settings, ["fit", "gate", "my_rule"], Path("logs"), brief=True).attached(logger):
        for event, fields in events:
            logger.info("Snakemake's own words", extra={"event": event, **fields})
    return re.sub(r"\x1b\[[\d;?]*\w", "", screen.getvalue())


def jobs_ending(*rules):
    yield LogEvent.RUN_INFO, {"stats": {"all": 1, "gate": 1, "my_rule": 1, "fit": 2, "total": 5}}
    for number, rule in enumerate(rules):
        yield LogEvent.JOB_INFO, {"jobid": number, "rule_name": rule}
        yield LogEvent.JOB_FINISHED, {"job_id": number}


def test_a_file_gets_the_stages_in_order(monkeypatch):
    text = shown(monkeypatch, jobs_ending("fit", "gate", "fit", "my_rule", "all"))
    assert re.findall(r"(\w+): (\d) of \2 done", text) == [
        ("fit", "2"),
        ("gate", "1"),
        ("my_rule", "1"),
    ]
    assert "own words" not in text


def test_a_terminal_gets_a_bar_a_stage(monkeypatch):
    text = shown(monkeypatch, jobs_ending("gate", "fit"), terminal=True)
    bars = re.findall(r"(\w+) +[━╸╺ -]+ (\d/\d)", text)[-3:]
    assert bars == [("fit", "1/2"), ("gate", "1/1"), ("my_rule", "0/1")]


def test_only_our_own_silent_job_is_taken_for_killed(monkeypatch, tmp_path):
    (tmp_path / "log").write_text("cut: unrecognized option\n")
    failure = {"indent": False, "rule_msg": None, "log": [str(tmp_path / "log")]}
    ours, users = (
        shown(monkeypatch, [(LogEvent.JOB_ERROR, failure | {"rule_name": "r", "shellcmd": words})])
        for words in (OURS, "cut --typo")
    )
    assert "killed" in ours
    assert "killed" not in users and "cut: unrecognized option" in users
