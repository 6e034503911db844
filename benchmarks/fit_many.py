"""fit_many against R's sem, lavaan, OpenMx, semopy and version 0.1: CPU time on one core each.

python benchmarks/fit_many.py PYTHON_WITH_SEMOPY
"""

import sys
import tempfile
from pathlib import Path

import timing

# isort: split
import numpy as np
from studies import released

import sem_core

NAMES = ["A", "B", "C", "D", "E", "G"]
PATHS = {"AB": 0.5, "AC": 0.3, "BC": 0.4, "CD": 0.5, "DE": 0.4, "EC": 0.3, "EG": 0.4, "BG": 0.3}
SUBJECTS, STARTS, VOLUMES, TURNS, TARGET = 200, 20, 200, 5, 25


def simulate() -> np.ndarray:
    paths = np.zeros((6, 6))
    for (source, target), value in PATHS.items():
        paths[NAMES.index(target), NAMES.index(source)] = value
    noise = np.random.default_rng(0).normal(size=(SUBJECTS, VOLUMES, 6))
    return np.array([np.cov(series.T) for series in noise @ np.linalg.inv(np.eye(6) - paths).T])


def fit(covs: np.ndarray) -> list:
    model = "\n".join(f"{source} -> {target}" for source, target in PATHS)
    results = sem_core.fit_many(model, covs, NAMES, VOLUMES, starts=STARTS)
    return [(result.status, result.indices, result.parameters) for result in results]


def seconds_a_start() -> float:
    covs = simulate()
    return timing.cpu_seconds(lambda: fit(covs)) / (SUBJECTS * STARTS)


def now_and_then() -> np.ndarray:
    """Seconds a start in this checkout and in version 0.1, which take turns to share any load."""
    code = "import fit_many; print(fit_many.seconds_a_start())"
    with tempfile.TemporaryDirectory() as scratch:
        commands = [
            ("env", f"PYTHONPATH={checkout}:{timing.HERE}", sys.executable, "-P", "-c", code)
            for checkout in (timing.HERE.parent, released(Path(scratch)))
        ]
        times = [[timing.peer(*command, given=None) for command in commands] for _ in range(TURNS)]
    return np.min(times, axis=0)


def main(semopy_python: str) -> bool:
    covs, (ours, then) = simulate(), now_and_then()
    statuses, _, tables = zip(*fit(covs), strict=True)
    estimates = np.array([table["estimate"][: len(PATHS)] for table in tables])
    given = {"covs": covs.tolist(), "names": NAMES, "n": VOLUMES, "paths": [list(p) for p in PATHS]}
    peers = timing.peer("Rscript", timing.HERE / "fit_many_peers.R", given=given)
    peers |= timing.peer(semopy_python, timing.HERE / "fit_many_semopy.py", given=given)

    print(timing.machine())
    print(f"{'fmri-sem':10}{ours * 1e3:8.3f} ms a start  ({statuses.count('ok')} of {SUBJECTS} ok)")
    for name, found in peers.items():
        gap = np.abs(np.array(found["paths"]) - estimates).max()
        print(
            f"{name:10}{found['seconds'] * 1e3:8.3f} ms a fit    (paths within {gap:.0e} of ours)"
        )
    fastest = min(found["seconds"] for found in peers.values())
    met = timing.verdict("Against the fastest peer", fastest / ours, TARGET)
    return timing.verdict(f"Against version 0.1's {then * 1e3:.3f} ms", then / ours, 1) and met


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
