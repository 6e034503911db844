"""Search: propose a better model from half of the subjects, and judge it on the other half."""

import os

from sem_core.study.load.study import Study
from sem_core.study.model_search.split_half import write_search
from sem_core.study.runner import store
from sem_core.study.runner.job import THREADS
from sem_core.study.runner.plan import Job


def run(study: Study, job: Job) -> None:
    write_search(study, store.each(job.reads("covariance")), int(os.environ.get(THREADS, "1")))
