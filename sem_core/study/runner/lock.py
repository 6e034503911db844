"""One run at a time in a results folder.

The system drops these locks when a process dies, so a killed run leaves nothing to unlock. Its jobs
may outlive it, though. Those that are running keep the next run out until they end, and those still
in a cluster's queue find that the folder has another owner, and stop.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from socket import gethostname
from uuid import uuid4

from sem_core.errors import InputError, listing

_OWNER = "FMRI_SEM_RUN"
"""The variable by which a run tells its jobs who it is."""
_RUN, _JOBS = ".run.lock", ".jobs.lock"
"""The first lists the run's process, then those of its jobs. The second names the owner."""
_THIS_PROCESS = uuid4().hex


@contextmanager
def claim(root: Path) -> Iterator[bool]:
    """Own the folder. Yields False if its file system has no locks."""
    root.mkdir(parents=True, exist_ok=True)
    with ExitStack() as run, ExitStack() as jobs:
        try:
            locked = _lock(run, root / _RUN, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            cause = f"another run is writing to this folder{_named(_processes(root)[:1])}"
            raise InputError(cause, str(root), "Wait for it to end, or stop it.") from None
        try:
            _lock(jobs, root / _JOBS, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            who = _named([process for process in _processes(root)[:0:-1] if _may_live(*process)])
            cause = f"jobs of a run that was stopped are still writing to this folder{who}"
            raise InputError(cause, str(root), "Wait for them to end, or cancel them.") from None
        (root / _RUN).write_text(f"{os.getpid()} {gethostname()}\n")
        (root / _JOBS).write_text(_THIS_PROCESS)
        jobs.close()
        os.environ[_OWNER] = _THIS_PROCESS
        run.callback(os.environ.pop, _OWNER, None)
        yield locked


@contextmanager
def join(root: Path) -> Iterator[None]:
    """Work in the folder, if the run that started this job still owns it."""
    with ExitStack() as held:
        _lock(held, root / _JOBS, fcntl.LOCK_SH)
        if _OWNER in os.environ and (root / _JOBS).read_text() != os.environ[_OWNER]:
            raise InputError("a later run has taken over this folder", str(root))
        with (root / _RUN).open("a") as file:
            file.write(f"{os.getpid()} {gethostname()}\n")
        yield


def _lock(held: ExitStack, path: Path, how: int) -> bool:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    held.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, how)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def _processes(root: Path) -> list[tuple[str, str]]:
    lines = (line.partition(" ") for line in (root / _RUN).read_text().splitlines())
    return [(pid, host) for pid, _, host in lines if pid.isdecimal()]


def _may_live(pid: str, host: str) -> bool:
    from psutil import pid_exists

    return host != gethostname() or pid_exists(int(pid))


def _named(processes: list[tuple[str, str]]) -> str:
    names = listing((f"process {pid} on {host}" for pid, host in processes), 3)
    return f" ({names})" if names else ""
