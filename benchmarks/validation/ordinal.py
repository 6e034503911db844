"""Do the tests and errors of a fit to ordinal data hold? One true factor, simulated.

python benchmarks/validation/ordinal.py
"""

import numpy as np
import pandas as pd

import sem_core

SAMPLES, N, LOADINGS = 400, 400, np.array([0.8, 0.7, 0.6, 0.7, 0.5])
CUTS = {"A": [0.3], "B": [-1, 0, 1], "C": [0, 0.8, 1.4], "D": [-0.8, 0.5]}
MODEL = "f =~ NA*A + B + C + D + E; f ~~ 1*f"


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for _ in range(SAMPLES):
        values = (
            rng.normal(size=(N, 1)) * LOADINGS + rng.normal(size=(N, 5)) * (1 - LOADINGS**2) ** 0.5
        )
        data = pd.DataFrame(values, columns=list("ABCDE"))
        data = data.assign(**{name: np.digitize(data[name], cuts) for name, cuts in CUTS.items()})
        for errors in ("robust", "expected"):
            result = sem_core.fit(MODEL, data, ordered=list(CUTS), errors=errors, starts=2)
            found, index = result.parameters[:5], result.indices
            covered = np.mean(np.abs(found["estimate"] - LOADINGS) < 1.96 * found["se"])
            rows.append([errors, index.get("pvalue.scaled", index["pvalue"]) < 0.05, covered])
    table = pd.DataFrame(rows, columns=["errors", "true model rejected", "95% intervals cover"])
    print(table.groupby("errors").mean().round(3))


if __name__ == "__main__":
    main()
