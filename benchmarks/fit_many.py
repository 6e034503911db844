"""fit_many against R's sem, lavaan, OpenMx and semopy: CPU time a fit, on one core each.

python benchmarks/fit_many.py PYTHON_WITH_SEMOPY
"""

import sys

import timing

# isort: split
import numpy as np

import sem_core

NAMES = ["A", "B", "C", "D", "E", "G"]
PATHS = {"AB": 0.5, "AC": 0.3, "BC": 0.4, "CD": 0.5, "DE": 0.4, "EC": 0.3, "EG": 0.4, "BG": 0.3}
SUBJECTS, STARTS, VOLUMES, TARGET = 200, 20, 200, 25


def simulate() -> np.ndarray:
    paths = np.zeros((6, 6))
    for (source, target), value in PATHS.items():
        paths[NAMES.index(target), NAMES.index(source)] = value
    noise = np.random.default_rng(0).normal(size=(SUBJECTS, VOLUMES, 6))
    return np.array([np.cov(series.T) for series in noise @ np.linalg.inv(np.eye(6) - paths).T])


def main(semopy_python: str) -> bool:
    covs, model = simulate(), "\n".join(f"{source} -> {target}" for source, target in PATHS)

    def fit() -> list:
        results = sem_core.fit_many(model, covs, NAMES, VOLUMES, starts=STARTS)
        return [(result.status, result.indices, result.parameters) for result in results]

    ours = timing.cpu_seconds(fit) / (SUBJECTS * STARTS)
    statuses, _, tables = zip(*fit(), strict=True)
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
    return timing.verdict("Against the fastest peer", fastest / ours, TARGET)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
