"""Covariance: each recording's sample covariance and effective sample size, for each model."""

from sem_core.study.first_level.covariance import case_of
from sem_core.study.load.study import Study
from sem_core.study.records import Case
from sem_core.study.runner import store
from sem_core.study.runner.plan import Job


def run(study: Study, job: Job) -> list[Case]:
    recordings = [r for subject in store.each(job.reads("extract")) for r in subject.recordings]
    incomplete = study.settings.fit.method.takes_missing_values
    models = study.models.items()
    return [case_of(r, name, model, incomplete) for name, model in models for r in recordings]
