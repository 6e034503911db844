"""The memory and time that each job asks a cluster for.

The rates are from ``benchmarks/scale.py``. They rest on the plan alone, since a cluster wants them
before a job's inputs exist.
"""

from collections.abc import Collection, Mapping

from sem_core.study.load.study import Study
from sem_core.study.pipeline import STAGES
from sem_core.study.runner.job_graph import Need

_BASE_MB, _MB_A_SCAN = 700, 0.02
"""A job's own imports, and the two Snakemake processes that start it; what it holds of a scan."""
_BASE_SECONDS, _SLOWER = 300, 4
"""For a cold file system, and for a node slower than ours."""


def request(study: Study, stage: str, scans: int, stamps: Mapping[str, tuple[int, ...]]) -> Need:
    """Enough for a job on this many scans that reads these files, with room to spare."""
    work = _work(study, stage, scans, [stamp[0] / 1e6 for stamp in stamps.values() if stamp] or [0])
    return Need(
        megabytes=_BASE_MB + _MB_A_SCAN * scans + 1.5 * work.megabytes,
        seconds=_BASE_SECONDS + _SLOWER * work.seconds,
    )


def _work(study: Study, stage: str, scans: int, sizes: Collection[float]) -> Need:
    """What a job takes on our machine once started, by its scans, their sizes and the models."""
    settings, models = study.settings, study.models.values()
    cases = scans * len(study.source.conditions)
    in_batches = STAGES[stage].scope == "batch"
    held = scans if in_batches else min(scans, 500)  # the others read a batch at a time
    series_mb = held * len(models) * (0.5 + 0.02 * len(study.source.regions))
    parameters = sum(len(model.parameters) for model in models)
    squares = sum(len(model.parameters) ** 2 for model in models)
    refit = 2e-5 + 2.5e-7 * squares
    if stage == "extract":
        if study.source.has_images:  # streamed, keeping only the regions' voxels
            return Need(series_mb + 200 + min(max(sizes), 2000), scans + 0.02 * sum(sizes))
        return Need(series_mb + 20 * max(sizes), 0.02 * scans + 0.05 * sum(sizes))
    if stage == "fit":
        slow = (
            1 if settings.fit.method.implies_covariance and settings.fit.search == "starts" else 50
        )
        each = 5 * slow * refit * settings.fit.starts
        return Need(series_mb + 300 + 5e-5 * cases * squares, cases * each)
    if stage == "gate":
        each = 0.01 + refit * settings.gates.draws
        return Need(series_mb + 300 + 1e-4 * cases * squares, cases * each)
    if stage == "diagnose":
        return Need(series_mb + 500 + 5e-5 * held * squares, 0.002 * cases + 100 * held * refit)
    if stage == "search":
        refits = cases * parameters * (1 + settings.search.resamples)
        return Need(2000 + cases * (0.5 + 0.02 * len(study.source.regions)), 10 * refits * refit)
    if stage in ("tables", "group", "report"):
        rows = cases * sum(len(model.observed) ** 2 + len(model.parameters) for model in models)
        return Need(series_mb + 200 + 0.001 * rows, 30 + 1e-4 * rows)
    return Need(series_mb, cases * (0.01 + 0.001 * len(study.source.regions)))
