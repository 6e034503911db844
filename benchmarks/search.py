"""The search against the same steps looped over lavaan: CPU time on one core.

python benchmarks/search.py

A lagged model of 25 simulated subjects is searched from its autoregressive paths, as gimme would.
lavaan then fits every model that the search fitted, to every subject, and computes modification
indices wherever the search did.
"""

import sys

import timing

# isort: split
import numpy as np

from sem_core.estimate.specification_search.edges import Rules
from sem_core.estimate.specification_search.stepwise import SpecificationSearch
from sem_core.estimate.specification_search.subject_pool import SubjectPool, key_of
from sem_core.model.syntax import parse_model

REGIONS, SUBJECTS, VOLUMES, TARGET = "ABCDEG", 25, 200, 20
NOW, LAGGED = {"AB": 0.5, "BC": 0.4, "CD": 0.5, "BE": 0.4, "EG": 0.5}, {"DE": 0.3, "GA": -0.25}


def matrix(paths: dict[str, float]) -> np.ndarray:
    filled = np.zeros((6, 6))
    for (source, target), value in paths.items():
        filled[REGIONS.index(target), REGIONS.index(source)] = value
    return filled


def main() -> bool:
    total, past = np.linalg.inv(np.eye(6) - matrix(NOW)), matrix(LAGGED) + 0.4 * np.eye(6)
    series = np.random.default_rng(0).normal(size=(VOLUMES + 1, SUBJECTS, 6))
    for volume in range(1, VOLUMES + 1):
        series[volume] = (series[volume] + series[volume - 1] @ past.T) @ total.T
    model = parse_model("\n".join(f"lag({name}) -> {name}" for name in REGIONS))
    columns = np.stack([series[:-1], series[1:]], axis=-1).reshape(VOLUMES, SUBJECTS, 12)
    covs = np.array([np.cov(columns[:, subject].T) for subject in range(SUBJECTS)])
    pools, steps = [], []

    def search() -> None:
        pools.append(SubjectPool(covs, np.full(SUBJECTS, float(VOLUMES)), range(SUBJECTS), Rules()))
        steps[:] = SpecificationSearch(pools[-1], model).steps()

    ours, pool = timing.cpu_seconds(search), pools[-1]
    plain = {name: f"v{index}" for index, name in enumerate(model.observed)}
    scored = {key_of(one) for kind, one in pool.work if kind == "indices"}
    fitted = {key_of(one): one for kind, one in pool.work if kind == "fit"}
    work = [
        {
            "model": "\n".join(f"{plain[r.lhs]} {r.op} {plain[r.rhs]}" for r in one.parameters),
            "indices": key in scored,
        }
        for key, one in fitted.items()
    ]
    given = {"covs": covs.tolist(), "names": list(plain.values()), "n": VOLUMES, "work": work}
    theirs = timing.peer("Rscript", timing.HERE / "search_lavaan.R", given=given)
    gap = np.nanmax(
        np.abs(np.array([pool.scores(one).chisq for one in fitted.values()]) - theirs["chisq"])
    )

    print(timing.machine())
    print(", ".join(f"{step.action} {step.edge.name}" for step in steps))
    print(f"{len(work)} models of {SUBJECTS} subjects, {len(scored)} indexed; χ² within {gap:.0e}")
    print(f"fmri-sem {ours:.2f} s, lavaan {theirs['seconds']:.1f} s")
    return timing.verdict("Against lavaan", theirs["seconds"] / ours, TARGET)


if __name__ == "__main__":
    sys.exit(not main())
