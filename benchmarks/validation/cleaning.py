"""Does the effective sample size survive cleaning?

    python benchmarks/validation/cleaning.py

Independent simulated series have correlations of variance 1 / (N - 1), which gives their true N.
"""

import numpy as np
from scipy.signal import lfilter

from sem_core.imaging.denoise import Band, Cleaning
from sem_core.imaging.recording import Run
from sem_core.study.first_level.covariance import moments_of
from sem_core.study.records import Recording

VOLUMES, SUBJECTS, REGIONS = 300, 200, tuple("ABCDEFGH")
BAND = Band(2.0, 0.01, 0.1)
CASES = {  # regressors, band, share censored, volumes in each block of a condition
    "none": (0, None, 0.0, 0),
    "36 regressors": (36, None, 0.0, 0),
    "0.01-0.1 Hz": (0, BAND, 0.0, 0),
    "0.01-0.1 Hz, 36 regressors": (36, BAND, 0.0, 0),
    "the same, 20% censored": (36, BAND, 0.2, 0),
    "36 regressors, blocks of 10 volumes": (36, None, 0.0, 10),
}


def noise(rng: np.random.Generator, columns: int, memory: float) -> np.ndarray:
    return lfilter([1], [1, -memory], rng.normal(size=(VOLUMES + 50, columns)), axis=0)[50:]


def sizes(memory: float, regressors: int, band: Band | None, lost: float, block: int) -> str:
    rng, squares, effective = np.random.default_rng(0), [], []
    for _ in range(SUBJECTS):
        kept = np.flatnonzero(rng.random(VOLUMES) >= lost)
        half = regressors // 2  # slow like motion, and fast like its differences
        cleaning = Cleaning(
            kept, np.hstack([noise(rng, half, 0.9), noise(rng, half, 0)]), False, band
        )
        values = cleaning.apply(noise(rng, len(REGIONS), memory))
        during = kept // block % 2 == 0 if block else kept >= 0
        run = Run("", REGIONS, values, kept, cleaning.dof, removed=cleaning.removed).during(during)
        effective.append(moments_of(Recording("", "", "", (run,)), REGIONS).n_effective)
        squares.append(np.corrcoef(run.values.T)[np.triu_indices(len(REGIONS), 1)] ** 2)
    return f"{1 + 1 / np.mean(squares):.0f} | {np.mean(effective):.0f}"


if __name__ == "__main__":
    print("| Cleaning | White: true N | `n_effective` | AR(1) 0.6: true N | `n_effective` |")
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        print(f"| {name} | {sizes(0, *case)} | {sizes(0.6, *case)} |")
