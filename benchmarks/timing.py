"""What the benchmarks share. Import it before NumPy: it holds every library to one thread."""

import json
import os
import platform
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
)

HERE = Path(__file__).parent


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several calls."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def peer(*command: str | Path, given: Any) -> Any:
    """Run another program, passing JSON in and reading JSON from its last line."""
    done = subprocess.run(
        command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def verdict(what: str, ratio: float, target: float) -> bool:
    """Print a ratio against its target."""
    met = ratio >= target
    print(f"{what}: {ratio:.1f}x (target {target:g}x: {'met' if met else 'MISSED'})")
    return met


def machine() -> str:
    """A line that says where the figures were measured."""
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
