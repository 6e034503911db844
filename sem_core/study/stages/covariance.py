"""Covariance: the moments and the effective sample size of each model's regions."""

from sem_core.errors import InputError
from sem_core.estimate.moments import pooled_covariance
from sem_core.imaging.effective import effective_size
from sem_core.study import store
from sem_core.study.plan import Job
from sem_core.study.records import Case, Moments, Recording
from sem_core.study.study import Study


def run(study: Study, job: Job) -> list[Case]:
    recordings = [
        r for extraction in store.each(job.reads("extract")) for r in extraction.recordings
    ]
    return [
        _case(r, name, model.observed) for name, model in study.models.items() for r in recordings
    ]


def moments_of(recording: Recording, regions: tuple[str, ...]) -> Moments:
    """Raises ``InputError`` if the recording cannot give a covariance of these regions."""
    if recording.fault:
        raise recording.fault
    series = [run.select(regions) for run in recording.runs]
    covariance = pooled_covariance(series, regions)
    effective = effective_size(series, [run.volumes for run in recording.runs])
    return Moments(
        covariance, sum(map(len, series)), min(effective, sum(run.dof for run in recording.runs))
    )


def _case(recording: Recording, model: str, regions: tuple[str, ...]) -> Case:
    try:
        return Case(recording, model, moments=moments_of(recording, regions))
    except InputError as fault:
        return Case(recording, model, fault)
