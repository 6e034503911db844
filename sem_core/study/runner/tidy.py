"""Clearing away what killed runs and earlier settings leave in a results folder."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from sem_core.errors import InputError
from sem_core.study.results import layout
from sem_core.study.runner import store
from sem_core.study.runner.plan import Job, Plan

_WRITE_FOLDERS = ("export", "report", "search")
_SPARE = 3
"""Unused entries may come back with an earlier setting, so they stay until they are this many times
the used ones."""


def after_a_kill(root: Path) -> None:
    """Drop Snakemake's notes of a run that is known to be dead, which would stop the next one.

    Files are written whole or not at all, and a job's working file comes last. Only a folder of
    products can be half there, so the jobs that write folders are made to run again.
    """
    notes = [root / ".snakemake" / name for name in ("locks", "incomplete")]
    if any(path for folder in notes for path in folder.glob("*")):
        ours = [root / name for name in (layout.WORK, layout.VARIANTS)]
        scratch = [path for folder in ours for path in folder.rglob(".*.partial")]
        for path in (*scratch, *root.glob(".*.partial")):
            path.unlink(missing_ok=True)
        for folder in (*(root / layout.WORK / stage for stage in _WRITE_FOLDERS), *notes):
            shutil.rmtree(folder, ignore_errors=True)


def forget_altered(plan: Plan) -> list[str]:
    """Make a job run again if its products were edited or removed. Returns those that were.

    Later stages read the products, and the provenance vouches for them.
    """
    altered: list[str] = []
    for job in plan.results:
        try:
            then = store.load(job.root / job.output)
        except (FileNotFoundError, InputError):
            continue
        if then != (now := job.products_now()):
            altered += [name for name in {**then, **now} if then.get(name) != now.get(name)]
            (job.root / job.output).unlink()
    return altered


def note_used(job: Job, keys: Iterable[str]) -> None:
    """Record the cache entries that a job's result rests on."""
    store.save(_ledger(job), list(keys))


def prune(plan: Plan) -> None:
    """After a whole run: remove the logs of other plans, and the cache entries if they pile up."""
    root = plan.study.output
    for stage, jobs in plan.jobs.items():
        names = {Path(output).name for output in jobs}
        cache = root / layout.CACHE / stage
        _remove(p for p in (root / layout.LOGS / stage).glob("*.log") if p.stem not in names)
        _remove(path for path in (cache / "used").glob("*") if path.name not in names)
        try:
            used = {key for job in jobs.values() for key in store.load(_ledger(job))}
        except (FileNotFoundError, InputError):
            continue
        unused = [path for path in cache.glob("??/*") if path.name not in used]
        if len(unused) > _SPARE * len(used):
            _remove(unused)


def _ledger(job: Job) -> Path:
    return job.root / layout.CACHE / job.stage / "used" / Path(job.output).name


def _remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        path.unlink(missing_ok=True)
