"""Jobs without their imports: on one machine, a run keeps a process that forks a worker a job.

Importing NumPy, SciPy, pandas and matplotlib takes longer than most jobs do. So the command of a
rule only passes its arguments to that process, through a socket in a private folder, and ends as
the worker does. Without such a process, as on a cluster's node, it does the job itself.
"""

import fcntl
import gc
import os
import select
import signal
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import NoReturn

SERVE = "--serve"
NO_SERVER, INTERRUPTED, _KILLED = -1, 130, 137
"""What ``delegate`` returns if no process listens; and exit statuses, as a shell gives them."""
_ADDRESS = "FMRI_SEM_WORKERS"
_SHARED_MODULES = ("sem_core.study.runner.lock", "sem_core.study.runner.tidy")


@contextmanager
def serving(command: Sequence[str]) -> Iterator[None]:
    """Serve this process's jobs by ``command``, and wait for the last of them at the end."""
    from subprocess import PIPE, Popen
    from tempfile import TemporaryDirectory

    with ExitStack() as stack:
        # Elsewhere the system's libraries may not survive a fork.
        if sys.platform == "linux" and _ADDRESS not in os.environ:
            with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
                address = f"{stack.enter_context(TemporaryDirectory(prefix='fmri-sem-'))}/workers"
                listener.bind(address)  # fails if the path is too long for a socket
                listener.listen(socket.SOMAXCONN)
                words = [*command, SERVE, str(listener.fileno())]
                stack.enter_context(Popen(words, stdin=PIPE, pass_fds=[listener.fileno()]))
                os.environ[_ADDRESS] = address
                stack.callback(os.environ.pop, _ADDRESS)
        yield


def delegate(arguments: Sequence[str]) -> int:
    """Have a worker do the job, and return its exit status."""
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.environ[_ADDRESS])
        except (KeyError, OSError):
            return NO_SERVER
        try:
            request = b"\0".join(map(os.fsencode, [os.getcwd(), *arguments]))
            connection.sendall(len(request).to_bytes(4) + request)
            return (connection.recv(1) or [_KILLED])[0]
        except OSError:
            return _KILLED
        except KeyboardInterrupt:
            return INTERRUPTED


def serve(descriptor: int, job: Callable[..., int]) -> int:
    """Fork a worker for each request, until the run closes our standard input or dies."""
    _handle_signals(signal.SIG_IGN)  # the run stops the workers, and then us
    with socket.socket(fileno=descriptor) as listener:
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            with listener.accept()[0] as connection:
                size = int.from_bytes(connection.recv(4, socket.MSG_WAITALL))
                if not size:
                    continue
                request = connection.recv(size, socket.MSG_WAITALL)
                folder, *arguments = map(os.fsdecode, request.split(b"\0"))
                with suppress(Exception):  # the worker meets the same error, and reports it
                    for module in (*_SHARED_MODULES, arguments[0]):
                        import_module(module)
                gc.freeze()  # or each worker would copy every page in collecting garbage
                if os.fork() == 0:
                    listener.close()
                    _work(connection, folder, job, arguments)
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass
    with suppress(ChildProcessError):
        while True:
            os.wait()
    return 0


def stop_at_signals() -> None:
    """Raise ``KeyboardInterrupt`` at the first signal only, so that a job can save its work."""

    def stop(*_: object) -> None:
        _handle_signals(signal.SIG_IGN)
        raise KeyboardInterrupt

    _handle_signals(stop)


def _handle_signals(handler: Callable[..., None] | int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGIO):
        signal.signal(number, handler)


def _work(
    connection: socket.socket, folder: str, job: Callable[..., int], arguments: Sequence[str]
) -> NoReturn:
    """Do the job. If its command is stopped, the connection closes, which sends us ``SIGIO``."""
    try:
        stop_at_signals()
        os.register_at_fork(after_in_child=connection.close)
        fcntl.fcntl(connection, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(connection, fcntl.F_SETFL, os.O_ASYNC)
        if not select.select([connection], [], [], 0)[0]:
            os.chdir(folder)
            status = job(*arguments)
            _handle_signals(signal.SIG_IGN)
            connection.sendall(bytes([status]))
    finally:
        os._exit(0)
