"""What gating does to false positives when only the patients' model is wrong. See docs/group.md.

Series are simulated, then fitted and gated as in a study. The six modelled paths are the same in
both groups, but some patients also have a path that the model lacks. Studies of 20 patients
(150 volumes) and 40 controls (300 volumes) are drawn from pools of fitted subjects.
"""

import numpy as np
from scipy.stats import fisher_exact

from sem_core.estimate.fit_gate.gate import GateOptions
from sem_core.group.adjust import ALPHA
from sem_core.group.contrasts import Cohort, contrasts_of
from sem_core.group.family import Method, run_family
from sem_core.model.syntax import parse_model
from sem_core.study.power.designs import adjust_many, draw_studies
from sem_core.study.power.population import population_of
from sem_core.study.power.simulated_subjects import SimulatedSubjects, fit_pool

MODEL = """
A -> B, ab, 0.5
A -> C, ac, 0.45
B -> D, bd, 0.35
C -> D, cd, 0.4
B -> E, be, 0.25
D -> E, de, 0.3
"""
POOL, STUDIES, SIZES, VOLUMES = 2000, 4000, (20, 40), (150, 300)
GATES = {
    "calibrated": GateOptions(draws=99),
    "fixed at 0.05": GateOptions(
        {"srmr": 0.05, "rmsea": 0.05}, draws=0, autocorrelated_errors=False
    ),
}
SCENARIOS = {
    "None": (0.0, 0.0),
    "0.4 in 30% of patients": (0.4, 0.3),
    "0.15 in all patients": (0.15, 1.0),
    "0.3 in all patients": (0.3, 1.0),
}
"""The strength of the unmodelled path C -> E, and the share of patients who have it."""


def pools(volumes, extra, seed):
    """One set of subjects under each gate. ``extra`` is their unmodelled path."""
    fitted = population_of(parse_model(MODEL), 0.1, 0.5)
    truth = population_of(parse_model(f"{MODEL}C -> E, NA, {extra}"), 0.1, 0.5)
    series = truth.series(POOL, volumes, seed)
    return {name: fit_pool(fitted.model, series, gates, seed) for name, gates in GATES.items()}


def mixture(affected, others, share):
    cut = round(share * POOL)
    pairs = zip(vars(affected).values(), vars(others).values(), strict=True)
    return SimulatedSubjects(*(np.concatenate([a[:cut], b[cut:]]) for a, b in pairs))


def error_rates(p):
    tested = p[np.isfinite(p).all(axis=1)]
    family = (adjust_many(tested, "fdr") < ALPHA).any(axis=1).mean()
    return f"{100 * (tested < ALPHA).mean():.1f} / {100 * family:.1f}"


def every_test(pair, rng):
    """With a true model: each test on real estimates and errors, in the gated sample."""
    for test in ("welch", "permutation", "weighted", "student"):
        paths, families = [], []
        for _ in range(STUDIES // 100):
            kept = rng.binomial(SIZES, [pool.included.mean() for pool in pair])
            drawn = [
                (pool, rng.choice(np.flatnonzero(pool.included), (n, 100)))
                for pool, n in zip(pair, kept, strict=True)
            ]
            values = np.concatenate([pool.values[who] for pool, who in drawn])
            errors = np.concatenate([pool.errors[who] for pool, who in drawn])
            contrasts = contrasts_of(Cohort(("a", "b"), np.repeat([0, 1], kept)))["groups"]
            if test == "permutation":
                for study in range(100):
                    method = Method(test, permutations=99, seed=int(rng.integers(2**31)))
                    (found,) = run_family(contrasts, values[:, study], errors[:, study], method)
                    paths.append(found.permuted.p)
                    families.append(found.permuted.p_family)
            else:
                flat = (each.reshape(len(values), -1) for each in (values, errors))
                (found,) = run_family(contrasts, *flat, Method(test))
                p = np.reshape([result.p for result in found.results], (100, -1))
                paths.extend(p)
                families.extend(adjust_many(p, "fdr"))
        rates = np.mean(np.array(paths) <= ALPHA), np.mean(np.min(families, axis=1) <= ALPHA)
        print(f"{test}: {100 * rates[0]:.1f} / {100 * rates[1]:.1f}")


def main():
    rng = np.random.default_rng(0)
    controls, sound = pools(VOLUMES[1], 0, seed=1), pools(VOLUMES[0], 0, seed=2)
    print("% of paths / % of studies with any adjusted finding. With a true model:")
    every_test((sound["calibrated"], controls["calibrated"]), rng)
    print("\n| Unmodelled path | Gate | Patients, controls kept | Welch | Exclusions flagged |")
    print("|---" * 5 + "|")
    for name, (extra, share) in SCENARIOS.items():
        affected = pools(VOLUMES[0], extra, seed=2) if share else sound
        for gate in ("none", *GATES):
            key, sample = ("calibrated", "all") if gate == "none" else (gate, "gated")
            pair = (mixture(affected[key], sound[key], share), controls[key])
            shares = [pool.sample(sample).mean() for pool in pair]
            kept = rng.binomial(SIZES, shares, (STUDIES, 2)).tolist()
            flagged = np.mean(
                [
                    fisher_exact([[a, SIZES[0] - a], [b, SIZES[1] - b]]).pvalue < ALPHA
                    for a, b in kept
                ]
            )
            rates = error_rates(draw_studies(pair, SIZES, sample, STUDIES, rng))
            cells = [name, gate, f"{shares[0]:.0%}, {shares[1]:.0%}", rates, f"{flagged:.0%}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
