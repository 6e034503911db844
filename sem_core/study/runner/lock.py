"""One run at a time in a results folder.

The system drops these locks when a process dies, so a killed run leaves nothing to unlock. Its jobs
may outlive it, though. Those that are running keep the next run out until they end, and those still
in a cluster's queue find that the folder has another owner, and stop.
"""

import fcntl
import os
from pathlib import Path
from uuid import uuid4

from sem_core.errors import InputError

FOLDER, _OWNER = "FMRI_SEM_RESULTS", "FMRI_SEM_RUN"
"""The variables by which a run tells its jobs where it works, and who it is."""
_RUN, _JOBS = ".run.lock", ".jobs.lock"


def claim(root: Path) -> bool:
    """Own the folder until this process ends. False if its file system has no locks."""
    root.mkdir(parents=True, exist_ok=True)
    try:
        run = _lock(root / _RUN, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        cause = "another run is writing to this folder"
        raise InputError(cause, str(root), "Wait for it to end, or stop it.") from None
    try:
        jobs = _lock(root / _JOBS, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        cause = "jobs of a run that was stopped are still writing to this folder"
        raise InputError(cause, str(root), "Wait for them to end, or cancel them.") from None
    os.environ.update({FOLDER: str(root), _OWNER: uuid4().hex})
    (root / _JOBS).write_text(os.environ[_OWNER])
    if jobs is not None:
        os.close(jobs)
    return run is not None


def join(root: Path) -> None:
    """Work in the folder until this process ends, if the run that started it still owns it."""
    _lock(root / _JOBS, fcntl.LOCK_SH)
    if _OWNER in os.environ and (root / _JOBS).read_text() != os.environ[_OWNER]:
        raise InputError("a later run has taken over this folder", str(root))


def _lock(path: Path, how: int) -> int | None:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, how)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise
        return None
    return descriptor
