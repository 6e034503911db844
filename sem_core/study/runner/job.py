"""What a rule calls: ``python -m sem_core.study.runner.job OUTPUT LOG``, in the results folder."""

import gc
import os
import sys
import time
import traceback
from contextlib import chdir, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from sem_core.errors import InputError

if TYPE_CHECKING:
    from sem_core.study.runner.plan import Job, Plan

THREADS = "FMRI_SEM_THREADS"
"""The variable by which a rule tells its job how many processes it may run."""
BAD_INPUT, _FAILED = "Error: ", "failed\n"
_LIBRARY_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def run_job(plan: "Plan", job: "Job") -> None:
    """Run a stage on one batch, and save what it returns, or wrote, in the job's working file."""
    from sem_core.study.runner import store

    job.require_unchanged(job.stamps)
    with chdir(job.root):
        for path in Path(job.output).parent.glob("[!.]*"):  # what earlier settings left
            if str(path) not in plan.jobs[job.stage]:
                path.unlink(missing_ok=True)
        job.folder.mkdir(parents=True, exist_ok=True)
    with chdir(job.root / job.folder):
        result = import_module(f"sem_core.study.stages.{job.stage}").run(plan.study_of(job), job)
    job.require_unchanged(job.stamps)
    store.save(job.root / job.output, job.products_now() if job.products else result)


def main(output: str, log: str) -> int:
    """Run the job that makes ``output``. The run that started it shows a failure from the log."""
    # Set before NumPy loads. Jobs are the unit of parallel work, and with one thread
    # every sum is taken in one order, so that results do not depend on the machine's cores.
    os.environ.update(dict.fromkeys(_LIBRARY_THREADS, "1"))
    gc.set_threshold(50_000)  # imports and working files make many objects and few cycles
    try:
        with open(log, "w", encoding="utf-8") as file, redirect_stdout(file):
            return _logged(output)
    except OSError as error:
        print(refusal(error), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def failure_in(log: Path) -> str:
    """The message that a job's log ends with, if the job failed and could say why."""
    with suppress(OSError):
        text = log.read_text(encoding="utf-8", errors="replace")
        return text.partition(_FAILED)[2].strip()
    return ""


def _logged(output: str) -> int:
    started = time.perf_counter()
    try:
        run_job(*_planned(output))
    except InputError as error:
        print(f"{_FAILED}{BAD_INPUT}{error}")
    except (OSError, MemoryError) as error:
        print(f"{_FAILED}{refusal(error)}")
    except Exception:
        print(f"{_FAILED}A bug in fmri-sem stopped the job of {output}:\n{traceback.format_exc()}")
    else:
        seconds = time.perf_counter() - started
        print(f"done in {seconds:.2f} s ({time.process_time():.2f} s of CPU{_peak_memory()})")
        return 0
    return 1


def _planned(output: str) -> tuple["Plan", "Job"]:
    from sem_core.study.fingerprints import code_key
    from sem_core.study.results import layout
    from sem_core.study.runner import lock, store

    lock.join(Path.cwd())
    plan = store.load(Path(layout.PLAN))
    job = plan.jobs.get(Path(output).parent.name, {}).get(output)
    if job is None:
        raise InputError("the study changed while it was running", fix="Run it again.")
    if plan.code != code_key():
        cause = "fmri-sem or its libraries changed while the study was running"
        raise InputError(cause, fix="Run it again.")
    return plan, job


def refusal(error: OSError | MemoryError) -> str:
    """The message for a full disk and the like, which is neither bad input nor a bug."""
    cause = "out of memory" if isinstance(error, MemoryError) else error
    return f"Stopped by the system: {cause}. Mend that and run again: finished work is kept."


def _peak_memory() -> str:
    """Linux alone tells this process's own peak; ``getrusage`` counts that of its parent."""
    with suppress(OSError, IndexError):
        kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        return f", {int(kilobytes) / 1024:.0f} MB"
    return ""


if __name__ == "__main__":
    os._exit(main(*sys.argv[1:]))  # all is written; Python's own teardown would add 0.1 s a job
