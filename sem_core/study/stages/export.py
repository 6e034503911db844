"""Export: each subject's series and covariance, as files that a user can read."""

from pathlib import Path

from sem_core.study.load.study import Study
from sem_core.study.results import layout
from sem_core.study.runner import store
from sem_core.study.runner.plan import Job
from sem_core.study.sources.exported import write_covariance, write_series


def run(study: Study, job: Job) -> None:
    for folder in (layout.TIMESERIES, layout.COVARIANCE):
        Path(folder).mkdir(exist_ok=True)
    for extraction in store.each(job.reads("extract")):
        for recording in extraction.recordings:
            write_series(recording)
    for case in store.each(job.reads("covariance")):
        write_covariance(case, study.models[case.model].observed)
