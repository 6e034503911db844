"""Clearing a results folder of what a plan outdates, and of what killed runs leave."""

import os
import re
import shutil
import sys
from base64 import urlsafe_b64decode
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from sem_core.errors import listing
from sem_core.study.results import layout, previous
from sem_core.study.results.ledger import Ledger, remove_empty
from sem_core.study.results.ownership import open_ledger
from sem_core.study.runner.job_graph import Job, JobGraph
from sem_core.tables.files import write_text

_SPARE = 3
"""Unused batches may come back with an earlier setting, so this many stay for each one in use."""
_WORKING_FILE = re.compile(r"(\d+of\d+|all|variant-\w{8})\.[0-9a-f]{24}(\.unfinished|\.due|\.log)?")
_SCRATCH = re.compile(r"\.[0-9a-f]{32}\.partial")
_OLD_WORKING_FILE = re.compile(r"[0-9a-f]{32}|[^.].*\.[0-9a-f]{16}(\.log)?")
"""Of version 0.1, which had a file for each subject in ``work/cache``."""


def withdraw_outdated(graph: JobGraph) -> None:
    """Leave in the folder only the results that belong to this plan, just as they were written.

    A finished run goes to ``previous/`` first. A job whose results are not left loses its working
    file too, and so runs again.
    """
    ledger, current, altered = open_ledger(graph.root), set(), []
    for job in (job for job in graph if job.writes_results and job.is_done):
        entry = ledger.read(job.name)
        if entry and entry.complete and entry.key == job.key:
            changed = ledger.altered(entry)
            if job.stage == "search":  # its model is there to be edited
                changed = [file for file in changed if not (graph.root / file).exists()]
            if not changed:
                current.add(job.output)
            elif job.stage != "search":
                altered += changed
    if altered:
        _say(f"Changed since the last run, so made again: {listing(altered)}")
    names = {job.name for job in graph.results if job.output in current}
    outdated = [name for name in previous.analysis_entries(ledger) if name not in names]
    if outdated or len(names) < len(graph.results):
        withdraw(ledger, outdated)
        current.discard(graph.whole("provenance").output)
    writers = [job for job in graph if job.writes_results]
    for stage in {job.stage for job in writers}:
        marks = _matching(graph.root / layout.WORK / stage, _WORKING_FILE)
        _remove(path for path in marks if f"{layout.WORK}/{stage}/{_job_of(path)}" not in current)
    for job in (job for job in writers if job.output not in current):
        write_text(graph.root / job.due_mark, uuid4().hex)


def withdraw(ledger: Ledger, names: Iterable[str]) -> None:
    """Keep a finished run in ``previous/``, then remove its provenance and these entries' files."""
    finished = previous.is_finished(ledger)
    kept = previous.keep_analysis(ledger)
    if finished:
        _say(f"The last results are now in {ledger.root / layout.PREVIOUS}")
    tell_of_edited(kept + [path for name in names for path in ledger.remove(name)])


def before_repeating(graph: JobGraph, jobs: Iterable[Job]) -> None:
    """Snakemake will delete the results of jobs that it repeats, as under ``--forcerun``."""
    if names := [job.name for job in jobs if job.writes_results and job.stage != "search"]:
        withdraw(Ledger(graph.root), names)


def tell_of_edited(paths: list[str]) -> None:
    if paths:
        _say(f"These may hold your edits, so they were kept: {listing(paths)}")


def after_a_kill(graph: JobGraph) -> None:
    """Remove half-written files. Call it only while no job can be writing."""
    work, ledger = graph.root / layout.WORK, graph.root / layout.LEDGER
    for folder in (ledger, work, *(work / stage for stage in graph.jobs)):
        _remove(_matching(folder, _SCRATCH))
    for staging in ledger.glob("*.staging"):
        shutil.rmtree(staging)


def forget_dead_run(graph: JobGraph, prefix: str) -> None:
    """Drop Snakemake's locks and notes on our files, which would ask for ``--unlock``.

    Call it while holding the folder: then their run is dead, and our files are whole or absent.
    ``prefix`` leads from the current folder to the results.
    """
    notes, ledger = Path(".snakemake"), Ledger(graph.root)
    work = tuple(f"{prefix}{layout.WORK}/{stage}/" for stage in graph.jobs)
    locks, incomplete = [*notes.glob("locks/*.lock")], [*notes.glob("incomplete/**/*")]
    entries = map(ledger.read, ledger.names() if locks or incomplete else ())
    written = (name for entry in entries if entry for name in entry.files)
    results = {prefix + name for name in (*layout.TOP_FILES, *written)}
    for path in locks:
        names = path.read_text().splitlines()
        writes_ours = path.name.endswith(".output.lock") and results.intersection(names)
        if writes_ours or any(name.startswith(work) for name in names):
            path.unlink()
    for path in filter(Path.is_file, incomplete):
        with suppress(ValueError):
            name = urlsafe_b64decode("".join(path.parts[2:]).replace("@", "")).decode()
            if name in results or name.startswith(work):
                path.unlink()


def prune(graph: JobGraph) -> None:
    """After a whole run: remove the logs of other plans, and the oldest unused batches."""
    for stage, jobs in graph.jobs.items():
        used = {os.path.basename(output) for output in jobs}
        work, logs = (graph.root / top / stage for top in (layout.WORK, layout.LOGS))
        _remove(path for path in _matching(logs, _WORKING_FILE) if _job_of(path) not in used)
        unused = [path for path in _matching(work, _WORKING_FILE) if _job_of(path) not in used]
        unused.sort(key=lambda path: path.stat().st_mtime_ns, reverse=True)
        _remove(unused[_SPARE * len(used) :])
    if (cache := graph.root / layout.WORK / "cache").is_dir():
        folders = [*cache.glob("*/*")]
        folders += (graph.root / top / s for top in (layout.WORK, layout.LOGS) for s in graph.jobs)
        _remove(path for folder in folders for path in _matching(folder, _OLD_WORKING_FILE))
        cache.with_name("plan").unlink(missing_ok=True)
        remove_empty(graph.root, (str(folder.relative_to(graph.root)) for folder in folders))


def _job_of(path: Path) -> str:
    """The batch and key that a working file or log is named for."""
    return ".".join(path.name.split(".")[:2])


def _matching(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    names = os.listdir(folder) if folder.is_dir() else ()
    return [folder / name for name in names if pattern.fullmatch(name)]


def _remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        path.unlink(missing_ok=True)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
