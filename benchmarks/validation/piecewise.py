"""How often each test of fit rejects, in simulated data like Douma and Shipley's first case study.

The graph, families and kinds of mean function follow their text; the coefficients are ours.

    python benchmarks/validation/piecewise.py [data sets a row]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time

import numpy as np
import pandas as pd
from scipy import special

import sem_core
from sem_core.library.piecewise_fit import fit_piecewise

PATHS = "G -> X\nX -> Y\nW -> Z\nZ -> V\n"
MARGINS = """
family: X = lognormal
family: Y = beta
family: Z = gamma
family: V = poisson
mean: Y = michaelis_menten
mean: Z = exponential
mean: V = ricker
"""
GRAPHS = {"true": PATHS + "Y <-> Z\n", "without Y <-> Z": PATHS}


def simulate(n: int, seed: int) -> pd.DataFrame:
    generator = np.random.default_rng([n, seed])
    g, w, noise = generator.normal(size=(3, n))
    u = special.ndtr(generator.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n)).T
    x = np.exp(0.6 * g + 0.6 * noise)
    mean = 0.9 * x / (0.8 + x)
    y = special.betaincinv(30 * mean, 30 * (1 - mean), u[0])
    z = 2 * np.exp(0.5 * w) * special.gammaincinv(6, u[1]) / 6
    v = generator.poisson(12 * z * np.exp(-0.4 * z))
    return pd.DataFrame({"G": g, "X": x, "W": w, "Y": y, "Z": z, "V": v})


def p_values(graph: str, data: pd.DataFrame) -> list[float]:
    result = fit_piecewise(graph + MARGINS, data, starts=1)
    classical = sem_core.fit(graph, data, starts=1)
    tests = [result.indices["pvalue"], result.indices["fisher.pvalue"]]
    return [*(tests if result.status == "ok" else [np.nan] * 2), classical.indices["pvalue"]]


def main(repeats: int) -> None:
    print("| Model | n | Data sets | Likelihood ratio | m-separation | Classical χ² | No test |")
    print("|---|---|---|---|---|---|---|")
    for name, graph in GRAPHS.items():
        for n in (100, 200, 1000):
            count = repeats if name == "true" else repeats // 5
            p = np.array([p_values(graph, simulate(n, seed)) for seed in range(count)])
            rates = " | ".join(f"{np.mean(one[np.isfinite(one)] < 0.05):.1%}" for one in p.T)
            failed = np.isnan(p).any(axis=1).sum()
            print(f"| {name} | {n} | {count} | {rates} | {failed} |", flush=True)
    print(f"\n{time.process_time():.0f} CPU-seconds")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
