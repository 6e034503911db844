"""What a rule calls: ``python -m sem_core.study.job OUTPUT LOG``, in the results folder."""

import os
import sys
import time
import traceback
from contextlib import chdir, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from sem_core.errors import InputError

if TYPE_CHECKING:
    from sem_core.study.plan import Job, Plan

THREADS = "FMRI_SEM_THREADS"
"""The variable by which a rule tells its job how many processes it may run."""
_LIBRARY_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def run_job(plan: "Plan", job: "Job") -> None:
    """Run a stage on one batch, and save what it returns as the job's working file."""
    from sem_core.study import store

    with chdir(job.root):
        for path in Path(job.output).parent.glob("[!.]*"):  # what earlier settings left
            if str(path) not in plan.jobs[job.stage]:
                path.unlink(missing_ok=True)
        job.folder.mkdir(parents=True, exist_ok=True)
    with chdir(job.root / job.folder):
        result = import_module(f"sem_core.study.stages.{job.stage}").run(plan.study_of(job), job)
    store.save(job.root / job.output, result)


def main(output: str, log: str) -> int:
    """Run the job that makes ``output``. A failure is shown as well as logged."""
    # Set before NumPy loads. Jobs are the unit of parallel work, and with one thread
    # every sum is taken in one order, so that results do not depend on the machine's cores.
    os.environ.update(dict.fromkeys(_LIBRARY_THREADS, "1"))
    from sem_core.study import layout, store

    with open(log, "w", encoding="utf-8") as file, redirect_stdout(file):
        started = time.perf_counter()
        try:
            plan = store.load(Path(layout.PLAN))
            job = plan.jobs.get(Path(output).parent.name, {}).get(output)
            if job is None:
                raise InputError("the study changed while it was running", fix="Run it again.")
            run_job(plan, job)
        except Exception as error:
            expected = isinstance(error, InputError | OSError)
            for stream in (file, sys.stderr):
                print(f"Error: {error}" if expected else traceback.format_exc(), file=stream)
            return 1
        print(f"done in {time.perf_counter() - started:.2f} s")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
