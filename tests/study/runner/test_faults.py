"""After each fault, the next run gives the tables of a clean run, or says what to do."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from sem_core import InputError
from sem_core.study import fingerprints
from sem_core.study.load.study import load_study
from sem_core.study.results import tsv
from sem_core.study.runner import lock, plan
from sem_core.study.runner.job import failure_in, run_job
from sem_core.study.runner.resources import needs, request
from sem_core.study.runner.tidy import prune
from sem_core.study.sources.reader import Reader
from sem_core.tables.write import write_table
from tests.support import command, edit_study, run_stages, write_study

QUICK = {"subjects": 6, "volumes": 80, "gates": {"draws": 99}}


def tables(folder):
    """Of the stages up to the group tests."""
    later = ("model_", "variant_", "methods")
    found = (path for path in folder.rglob("*.tsv") if not path.name.startswith(later))
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run_stages(write_study(tmp_path_factory.mktemp("clean"), **QUICK))


@pytest.fixture
def clean(finished):
    found = tables(finished)
    assert {"subjects.tsv", "group_tests.tsv"} < set(found)
    return found


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path, **QUICK)


def planned(study):
    made = plan.make_plan(load_study(study))
    made.start()
    return made


def first_job(made, stage):
    return next(iter(made.jobs[stage].values()))


def start_job(job, **variables):
    words = [sys.executable, "-m", "sem_core.study.runner.job", job.output, "log"]
    return subprocess.run(words, cwd=job.root, env=os.environ | variables, check=False).returncode


def test_a_full_disk_at_any_write_leaves_no_part_of_a_table(study, clean, monkeypatch):
    """Each run gets a few writes further than the last."""
    replace, results = os.replace, study.with_name("results")

    def fill_up(scratch, path):
        if next(writes) >= room:
            os.truncate(scratch, os.path.getsize(scratch) // 2)
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(scratch, path)

    monkeypatch.setattr(os, "replace", fill_up)
    for room in count(0, 2):  # noqa: B007
        writes = count()
        with suppress(OSError):
            run_stages(study)
            break
        assert tables(results).items() <= clean.items()
        assert not list(results.rglob("*.partial"))
    assert room > 10
    assert tables(results) == clean


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-9] + b"?" + b[-8:]])
def test_damaged_cache_entries_are_computed_again(study, clean, damage):
    work = run_stages(study) / "work"
    entries = list(work.glob("cache/*/??/*"))
    assert len(entries) == 3 * 6
    for path in entries:
        path.write_bytes(damage(path.read_bytes()))
    for stage in ("extract", "covariance", "fit", "gate", "export", "tables", "group"):
        shutil.rmtree(work / stage)
    assert tables(run_stages(study)) == clean


def test_a_damaged_working_file_asks_for_another_run(study, clean):
    work = run_stages(study, until="fit") / "work"
    next((work / "fit").iterdir()).write_bytes(b"")
    with pytest.raises(InputError, match=r"damaged.*Run the study again"):
        run_stages(study)
    assert tables(run_stages(study)) == clean


def test_an_input_swapped_for_an_older_file_is_read(study, clean):
    file, older = study.parent / "series" / "s01.tsv", study.with_name("older.tsv")
    shutil.copy(file, older)
    os.utime(older, (0, 0))
    file.write_text(file.read_text().replace("A\tB", "B\tA"))
    assert tables(run_stages(study))["paths.tsv"] != clean["paths.tsv"]
    older.replace(file)
    assert tables(run_stages(study)) == clean


@pytest.mark.parametrize("while_read", [False, True])
def test_an_input_that_changes_under_a_run_leaves_no_result(study, clean, monkeypatch, while_read):
    """A link that is pointed elsewhere and back has its old stamp again."""
    link, right = study.parent / "series" / "s01.tsv", study.with_name("right.tsv")
    link.rename(right)

    def point(target):
        link.unlink(missing_ok=True)
        link.symlink_to(target)

    point(right)
    made, read = planned(study), Reader.recordings
    job = next(job for job in made.jobs["extract"].values() if "s01" in job.subjects)
    if not while_read:
        point("s02.tsv")
    with monkeypatch.context() as patch:
        patch.setattr(Reader, "recordings", lambda *given: point("s02.tsv") or read(*given))
        with pytest.raises(InputError, match=r"s01\.tsv: this file changed.*again"):
            run_job(made, job)
    point(right)
    assert tables(run_stages(study)) == clean


def test_provenance_does_not_vouch_for_a_file_edited_during_the_run(study):
    run_stages(study, until="extract")
    made = planned(study)
    study.with_name("model.txt").write_text("A -> B")
    with pytest.raises(InputError, match=r"model\.txt: this file changed"):
        run_job(made, made.whole("provenance"))
    assert not (made.study.output / "provenance.json").exists()


def test_an_upgrade_computes_all_again_and_stops_the_old_runs_jobs(
    study, clean, monkeypatch, capsys
):
    older = study.with_name("older code")
    older.mkdir()
    (older / "module.py").write_text("")
    with monkeypatch.context() as patch:
        patch.setattr(fingerprints, "_PACKAGE", older)
        fingerprints.code_key.cache_clear()
        run_stages(study)
        job = first_job(planned(study), "fit")
    fingerprints.code_key.cache_clear()
    assert start_job(job) == 1
    assert "changed while the study was running" in failure_in(job.root / "log")
    capsys.readouterr()
    assert tables(run_stages(study)) == clean
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 6 and all(line.endswith(" 0 from the cache") for line in lines)


def test_a_queued_job_of_a_dead_run_does_nothing(study):
    job = first_job(planned(study), "extract")
    assert start_job(job, FMRI_SEM_RUN="a dead run") == 1
    assert "a later run has taken over" in failure_in(job.root / "log")
    assert not (job.root / job.output).exists()


def test_a_running_job_of_a_dead_run_keeps_the_next_run_out(tmp_path):
    lock.join(tmp_path)
    with pytest.raises(InputError, match="still writing"):
        lock.claim(tmp_path)


def test_batching_changes_no_byte(study, clean, monkeypatch):
    monkeypatch.setattr(plan, "_SUBJECTS_A_JOB", 1)
    assert len(planned(study).jobs["fit"]) > 2
    assert tables(run_stages(study)) == clean


def test_the_cache_is_pruned_only_once_unused_entries_pile_up(study, capsys):
    def entries_after(seed):
        work = run_stages(edit_study(study, fit={"seed": seed}), until="fit") / "work"
        prune(planned(study))
        return len(list(work.glob("cache/fit/??/*")))

    assert [entries_after(seed) for seed in range(5)] == [6, 12, 18, 24, 6]
    shutil.rmtree(study.with_name("results") / "work" / "fit")
    capsys.readouterr()
    entries_after(4)
    assert capsys.readouterr().out.count("fit: 0 computed") == 2


def test_a_retry_asks_for_twice_as_much(study):
    made = planned(study)
    for job in made:
        batch, key = Path(job.output).name.split(".")
        at = SimpleNamespace(batch=batch, key=key) if job.subjects else ()
        first = request(made, [job])
        for name, least in (("mem_mb", first.megabytes), ("runtime", first.seconds / 60)):
            once, twice, thrice = (needs(made, job.stage)[name](at, attempt=n) for n in (1, 2, 3))
            assert least <= once < 1.2 * least and 4 * once == 2 * twice == thrice


def test_a_large_table_is_read_as_a_small_one_is(finished, tmp_path, monkeypatch):
    odd = tmp_path / "odd.tsv"
    names = ["007", "=1+1", 'a "b"\tc', "NA", "", "1.10", "é"]
    write_table(odd, ["model", "subject", "estimate"], [["m", name, 0.1 / 3] for name in names])
    files = [odd, *finished.glob("*.tsv")]
    small = [tsv.read_result(file) for file in files]
    monkeypatch.setattr(tsv, "_LARGE_BYTES", 0)
    monkeypatch.setattr(tsv, "read_records", None)
    for file, expected in zip(files, small, strict=True):
        pd.testing.assert_frame_equal(tsv.read_result(file), expected, rtol=1e-14, atol=0)


@pytest.mark.workflow
def test_kills_and_a_second_run_at_once(study, clean, tmp_path_factory):
    """The real workflow, on two cores; the clean run had one."""
    results, elsewhere = study.with_name("results"), tmp_path_factory.mktemp("elsewhere")
    inputs = set(study.parent.rglob("*"))
    words = [Path(sys.executable).with_name("fmri-sem"), "run", study, "--cores", "2"]
    for moment in ("logs/extract/*", "logs/gate/*", "subjects.tsv"):
        with subprocess.Popen(words, cwd=elsewhere, start_new_session=True) as run:
            while not any(results.glob(moment)):
                assert run.poll() is None
                time.sleep(0.01)
            os.killpg(run.pid, signal.SIGSTOP)
            second = command("run", study, cwd=elsewhere) if "gate" in moment else None
            os.killpg(run.pid, signal.SIGKILL)
        assert any(results.glob(".snakemake/locks/*"))
        assert tables(results).items() <= clean.items()
        if second:
            assert second.returncode == 2 and "another run is writing" in second.stderr

    last = command("run", study, "--cores", 2, cwd=elsewhere)
    assert last.returncode == 0, last.stderr
    assert tables(results) == clean
    assert "provenance: 1 of 1 done" in last.stderr and len(last.stderr.splitlines()) < 15
    assert not any(elsewhere.iterdir())
    assert {path for path in study.parent.rglob("*") if not path.is_relative_to(results)} == inputs


@pytest.mark.workflow
def test_bad_input_in_a_job_is_one_message_and_status_2(study):
    run_stages(study, until="covariance")
    done = command("search", study, "--cores", 1, cwd=study.parent)
    errors = done.stderr.partition("/logs\n")[2].splitlines()
    assert (done.returncode, len(errors)) == (2, 1), done.stderr
    assert errors[0].startswith("Error: ") and "10" in errors[0]


@pytest.mark.workflow
def test_an_edited_or_deleted_result_is_made_again_and_never_vouched_for(study, clean):
    assert command("run", study, "--cores", 2).returncode == 0
    folder = study.with_name("results")
    (folder / "paths.tsv").write_text((folder / "paths.tsv").read_text().replace("\t0.", "\t0.9"))
    (folder / "timeseries" / "s00" / "s00_timeseries.tsv").unlink()
    again = command("run", study.parent / "series" / ".." / study.name, "--cores", 2)
    assert "made again: timeseries/s00/s00_timeseries.tsv, paths.tsv" in again.stderr
    assert "extract" not in again.stderr  # another spelling of the path is the same study
    assert tables(folder) == clean
    assert command("verify", folder).returncode == 0
