"""The memory and time that each job asks a cluster for.

The rates are from ``benchmarks/scale.py``. They rest on the plan alone, since a cluster wants them
before a job's inputs exist.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import Any

from sem_core.study.results import layout
from sem_core.study.runner.plan import Job, Plan

_BASE_MB, _PLAN_MB_A_SCAN = 700, 0.02
"""A job's own imports, and the two Snakemake processes that start it. Each holds the plan."""
_BASE_SECONDS, _SLOWER = 300, 4
"""For a cold file system, and for a node slower than ours."""


@dataclass(frozen=True)
class Need:
    """Peak memory and time on one core."""

    megabytes: float
    seconds: float


def needs(plan: Plan, stage: str) -> dict[str, Callable[..., int]]:
    """A rule's ``mem_mb`` and ``runtime``. Both double with each further attempt."""

    @cache
    def asked(*batch: str) -> Need:
        jobs = plan.jobs[stage]
        return request(plan, [jobs[layout.work_file(stage, *batch)]] if batch else jobs.values())

    def first(at: Any) -> Need:
        return asked(at.batch, at.key) if at else asked()

    def mem_mb(wildcards: Any, attempt: int) -> int:
        return 100 * ceil(first(wildcards).megabytes / 100) * 2 ** (attempt - 1)

    def runtime(wildcards: Any, attempt: int) -> int:
        return ceil(first(wildcards).seconds / 60) * 2 ** (attempt - 1)

    return {"mem_mb": mem_mb, "runtime": runtime}


def request(plan: Plan, jobs: Iterable[Job]) -> Need:
    """Enough for any one of these jobs, with room to spare."""
    each = [_work(plan, job) for job in jobs]
    held = _PLAN_MB_A_SCAN * sum(map(len, plan.study.files.values()))
    return Need(
        _BASE_MB + held + 1.5 * max(need.megabytes for need in each),
        _BASE_SECONDS + _SLOWER * max(need.seconds for need in each),
    )


def _work(plan: Plan, job: Job) -> Need:
    """What a job takes on our machine once started, by its scans, their files and the models."""
    study = plan.study_of(job)
    settings, models = study.settings, study.models.values()
    scans = sum(len(study.files[subject]) for subject in job.subjects or study.subjects)
    cases = scans * len(study.source.conditions)
    held = scans if job.subjects else min(scans, 500)  # the others read a batch at a time
    series_mb = held * len(models) * (0.5 + 0.02 * len(study.source.regions))
    parameters = sum(len(model.parameters) for model in models)
    squares = sum(len(model.parameters) ** 2 for model in models)
    refit = 2e-5 + 2.5e-7 * squares
    if job.stage == "extract":
        sizes = [stamp[0] / 1e6 for stamp in job.stamps.values() if stamp] or [0]
        if study.source.has_images:  # streamed, keeping only the regions' voxels
            return Need(series_mb + 200 + min(max(sizes), 2000), scans + 0.02 * sum(sizes))
        return Need(series_mb + 20 * max(sizes), 0.02 * scans + 0.05 * sum(sizes))
    if job.stage == "fit":
        slow = (
            1 if settings.fit.method.implies_covariance and settings.fit.search == "starts" else 50
        )
        each = 5 * slow * refit * settings.fit.starts
        return Need(series_mb + 300 + 5e-5 * cases * squares, cases * each)
    if job.stage == "gate":
        each = 0.01 + refit * settings.gates.draws
        return Need(series_mb + 300 + 1e-4 * cases * squares, cases * each)
    if job.stage == "diagnose":
        return Need(series_mb + 500 + 5e-5 * held * squares, 0.002 * cases + 100 * held * refit)
    if job.stage == "search":
        refits = cases * parameters * (1 + settings.search.resamples)
        return Need(2000 + cases * (0.5 + 0.02 * len(study.source.regions)), 10 * refits * refit)
    if job.stage in ("tables", "group", "report"):
        rows = cases * sum(len(model.observed) ** 2 + len(model.parameters) for model in models)
        return Need(series_mb + 200 + 0.001 * rows, 30 + 1e-4 * rows)
    return Need(series_mb, cases * (0.01 + 0.001 * len(study.source.regions)))
