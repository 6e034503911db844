"""Export: each subject's series and covariance, as files that a user can read."""

from sem_core.study.load.study import Study
from sem_core.study.runner import store
from sem_core.study.runner.job_graph import Job
from sem_core.study.sources.exported import write_covariance, write_series


def run(study: Study, job: Job) -> None:
    if not study.settings.export:
        return
    for extraction in store.each(job.reads("extract")):
        for recording in extraction.recordings:
            write_series(recording)
    for case in store.each(job.reads("covariance")):
        write_covariance(case, study.models[case.model].observed)
