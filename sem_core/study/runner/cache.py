"""Reusing each subject's results, from the working files of earlier batches.

There is no cache apart from those files. A batch holds its results by key, and one of the same
lineage (code and settings) is searched for the keys that a new job needs. A job also saves what it
has every few seconds, for the next attempt.
"""

import os
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from sem_core.errors import InputError
from sem_core.study.runner import store
from sem_core.study.runner.job_graph import Job

FORCED = "FMRI_SEM_FORCED"
"""The variable by which a run with ``--forcerun`` or the like tells its jobs to reuse nothing."""
_SECONDS_UNSAVED = 3.0
_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def cached(
    job: Job, items: Mapping[_Key, _Item], compute: Callable[[list[_Item]], Iterable[_Result]]
) -> dict[_Key, _Result]:
    """One result an item: an earlier one if its key is known, and else computed with the rest."""
    known: dict[_Key, _Result] = {}
    for path in [] if os.environ.get(FORCED) else _relatives(job):
        if len(known) < len(items):
            with suppress(FileNotFoundError, InputError):
                known |= {key: result for key, result in store.load(path).items() if key in items}
    missing, saved = [key for key in items if key not in known], time.monotonic()
    results = compute([items[key] for key in missing]) if missing else ()
    try:
        for key, result in zip(missing, results, strict=True):
            known[key] = result
            if time.monotonic() - saved > _SECONDS_UNSAVED:
                store.save(checkpoint(job), known)
                saved = time.monotonic()
    except (KeyboardInterrupt, InputError):
        store.save(checkpoint(job), known)
        raise
    print(f"{job.stage}: {len(missing)} computed, {len(items) - len(missing)} from the cache")
    return {key: known[key] for key in items}


def checkpoint(job: Job) -> Path:
    """Where an unfinished job keeps its results. Snakemake would delete its output."""
    return job.root / f"{job.output}.unfinished"


def _relatives(job: Job) -> list[Path]:
    """The files of this lineage whose batch may hold some of the job's subjects, newest first."""
    number, count = map(int, job.batch.split("of"))
    ages = {}
    for path in (job.root / job.output).parent.glob(f"*of*.{job.lineage}*"):
        with suppress(FileNotFoundError, ValueError):
            other_number, other_count = map(int, path.name.partition(".")[0].split("of"))
            if (number - other_number) % min(count, other_count) == 0:
                ages[path] = path.stat().st_mtime_ns
    return sorted(ages, key=ages.__getitem__, reverse=True)
