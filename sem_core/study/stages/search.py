"""Search: propose a better model from half of the subjects, and judge it on the other half."""

import os

from sem_core.study.load.study import Study
from sem_core.study.model_search.split_half import write_search
from sem_core.study.runner import store
from sem_core.study.runner.job_graph import THREADS, Job
from sem_core.study.stages.series import with_series


def run(study: Study, job: Job) -> None:
    cases = with_series(store.each(job.reads("covariance")), job)
    write_search(study, cases, int(os.environ.get(THREADS, "1")))
