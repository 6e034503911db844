"""How often each second-level test finds a difference when there is none. See docs/group.md.

Path estimates are drawn directly: a subject's own value plus an error of known size, in six
paths that correlate 0.3. gating_bias.py asks the same of estimates from real fits.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sem_core.group.adjust import ALPHA, adjust
from sem_core.group.contrasts import Cohort, contrasts_of
from sem_core.group.design import Covariate
from sem_core.group.family import Method, run_family

COHORTS, STUDIES, PATHS, PERMUTATIONS = 100, 50, 6, 199
TESTS = ("welch", "permutation", "weighted", "student")


@dataclass(frozen=True)
class Scenario:
    """For each group: subjects, their typical standard error, and the spread between them."""

    sizes: tuple = (15, 45)
    errors: tuple = (0.16, 0.08)
    spreads: tuple = (0.1, 0.1)
    kind: str = "groups"
    covariates: bool = False


SCENARIOS = {
    "Equal noise": Scenario(errors=(0.08, 0.08)),
    "Small group noisier": Scenario(),
    "Large group noisier": Scenario(errors=(0.08, 0.16)),
    "Small group noisier and twice as varied": Scenario(spreads=(0.2, 0.1)),
    "Small group noisier; age and site": Scenario(covariates=True),
    "Three groups (15, 45, 30)": Scenario((15, 45, 30), (0.16, 0.08, 0.08), (0.1,) * 3),
    "Slope; age and site": Scenario(kind="slope", covariates=True),
    "Paired change": Scenario(kind="change"),
}


def draw_cohort(scenario, rng):
    """The cohort, and what its covariates add to every path. Both go with group."""
    groups = np.repeat(np.arange(len(scenario.sizes)), scenario.sizes)
    names = tuple("abc"[: len(scenario.sizes)])
    if not scenario.covariates:
        return Cohort(names, groups), np.zeros(len(groups))
    age = rng.normal(size=len(groups)) + 0.8 * (groups == 0)
    site = rng.binomial(2, np.where(groups == 0, 0.65, 0.45))
    score = Covariate("score", rng.normal(size=len(groups)) + 0.5 * age)
    covariates = (Covariate("age", age), Covariate("site", site.astype(str)))
    return Cohort(names, groups, covariates, (score,), "site"), 0.1 * age + 0.15 * site


def draw_paths(scenario, groups, rng):
    """Subjects x studies x paths of estimates, and of their standard errors."""
    shape = (len(groups), STUDIES, PATHS)
    typical, spread = (np.array(v)[groups, None, None] for v in (scenario.errors, scenario.spreads))
    errors = typical * rng.lognormal(0, 0.2, (*shape[:2], 1)) * np.ones(shape)
    noise = np.sqrt(0.7) * rng.normal(size=shape) + np.sqrt(0.3) * rng.normal(size=(*shape[:2], 1))
    return noise * np.hypot(spread, errors), errors


def p_values(answers, name="p"):
    return np.array([[getattr(result, name) for result in each.results] for each in answers])


def rates(scenario, rng):
    found = defaultdict(list)
    for _ in range(COHORTS):
        cohort, shift = draw_cohort(scenario, rng)
        contrasts = contrasts_of(cohort, paired=scenario.kind == "change")[scenario.kind]
        values, errors = draw_paths(scenario, cohort.groups, rng)
        values += shift[:, None, None]
        for test in ("welch", "weighted", "student"):
            flat = (each.reshape(len(values), -1) for each in (values, errors))
            p = p_values(run_family(contrasts, *flat, Method(test))).reshape(-1, STUDIES, PATHS)
            for own in p.swapaxes(0, 1):
                found[test, "path"].append((own <= ALPHA).mean())
                found[test, "family"].append(adjust(own.ravel()).min() <= ALPHA)
        for study in range(STUDIES):
            # Bonferroni over three pairs needs three times the resolution.
            count = (PERMUTATIONS + 1) * len(contrasts) - 1
            method = Method("permutation", permutations=count, seed=int(rng.integers(2**31)))
            answers = run_family(contrasts, values[:, study], errors[:, study], method)
            found["permutation", "path"].append((p_values(answers) <= ALPHA).mean())
            found["permutation", "family"].append(p_values(answers, "p_adjusted").min() <= ALPHA)
            omnibus = np.array([answer.permuted.p_omnibus for answer in answers])
            found["omnibus"].append(adjust(omnibus).min() <= ALPHA)
    return {key: f"{100 * np.mean(hits):.1f}" for key, hits in found.items()}


def main():
    studies = COHORTS * STUDIES
    margin = 196 * np.sqrt(ALPHA * (1 - ALPHA) / studies)
    print(f"{studies} studies a row: a true 5% shows within {margin:.1f} points, 19 times in 20.")
    print("Each test: % of paths / % of studies with any adjusted finding.\n")
    print(f"| No true effect | {' | '.join(TESTS)} | omnibus |")
    print("|---" * (len(TESTS) + 2) + "|")
    for seed, (name, scenario) in enumerate(SCENARIOS.items()):
        found = rates(scenario, np.random.default_rng(seed))
        cells = [f"{found[test, 'path']} / {found[test, 'family']}" for test in TESTS]
        cells.append(found["omnibus"])
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
