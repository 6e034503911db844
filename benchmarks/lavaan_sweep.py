"""Seeded random models against live lavaan: is our minimum ever worse, or our df different?

python benchmarks/lavaan_sweep.py [CASES [FIRST_SEED]]
"""

import sys
from collections import Counter
from itertools import combinations

import timing

# isort: split
import numpy as np
import pandas as pd

import sem_core
from sem_core.model.identify.rank import jacobian_rank
from sem_core.model.syntax import parse_model

SAME_CHISQ, SAME_ESTIMATE, SAME_ERROR = 1e-3, 1e-3, 1e-2


def random_model(rng: np.random.Generator) -> tuple[list[str], list[str], np.ndarray]:
    """Formulas, variables, and the true paths, which include a few that the model lacks."""
    factors = [f"f{k}" for k in range(rng.choice([0, 0, 1, 2, 3]))]
    nodes = [*factors, *(f"y{k}" for k in range(rng.integers(*((0, 3) if factors else (4, 8)))))]
    items = {f: [f"{f}_{k}" for k in range(rng.integers(3, 5))] for f in factors}
    names = [*map(str, rng.permutation(nodes)), *(item for own in items.values() for item in own)]
    truth, lines = pd.DataFrame(0.0, names, names), []
    for factor, own in items.items():
        truth.loc[own, factor] = rng.uniform(0.5, 1.3, len(own)) * rng.choice([1, 1, -1], len(own))
        lines.append(f"{factor} =~ {' + '.join(own)}")
    for source, target in combinations(names[: len(nodes)], 2):
        kind = rng.choice(
            ["path", "back", "covariance", "omitted", "none"], p=[0.36, 0.07, 0.05, 0.07, 0.45]
        )
        if kind == "back":
            source, target = target, source
        if kind != "none":
            truth.loc[target, source] = rng.uniform(0.2, 0.7) * rng.choice([1, -1])
        if kind in ("path", "back"):
            modifier = rng.choice(["", "same*", "0.3*"], p=[0.85, 0.1, 0.05])
            lines.append(f"{target} ~ {modifier}{source}")
        elif kind == "covariance":
            lines.append(f"{target} ~~ {source}")
    return lines, names, truth.to_numpy()


def random_case(seed: int) -> dict:
    """An identified model with simulated data, in one of five settings."""
    rng = np.random.default_rng(seed)
    while True:
        lines, names, truth = random_model(rng)
        stable = np.abs(np.linalg.eigvals(truth)).max() < 0.9
        if len(lines) and stable and not jacobian_rank(parse_model("\n".join(lines))).unidentified:
            break
    observed, n = list(parse_model("\n".join(lines)).observed), rng.choice([60, 150, 500])
    noise = rng.standard_t(8, (n, len(names))) + rng.normal(0, 2, len(names))
    data = pd.DataFrame(noise @ np.linalg.inv(np.eye(len(names)) - truth).T, columns=names)[
        observed
    ]
    data *= 10 ** (rng.uniform(-1, 1, len(observed)) * rng.choice([0.1, 0.1, 1]))

    setting = ["plain", "means", "missing", "groups", "robust"][seed % 5]
    options: dict = {"errors": "robust"} if setting == "robust" else {}
    if setting == "means":
        lines += [f"{name} ~ level*1" for name in rng.choice(observed, 2, replace=False)]
    elif setting == "missing":
        data = data.mask(rng.random(data.shape) < rng.uniform(0.02, 0.2)).dropna(how="all")
        options = {"estimator": "fiml", "fixed_x": False}
    elif setting == "groups":
        data["site"] = np.where(np.arange(n) < 0.45 * n, "a", "b")
        latent = any("=~" in line for line in lines)
        kinds = ["loadings", "intercepts", "residuals"] if latent else ["residuals", "intercepts"]
        options = {"group": "site", "equal": kinds[: rng.integers(1, 4)]}
    return {"model": "\n".join(lines), "data": data, "options": options, "setting": setting}


def unstable(table: pd.DataFrame) -> bool:
    paths = table[(table["op"] == "~") & (table["group"] == table["group"].iloc[0])]
    names = sorted({*paths["lhs"], *paths["rhs"]})
    matrix = paths.pivot(index="lhs", columns="rhs", values="est").reindex(
        index=names, columns=names
    )
    return bool(names) and np.abs(np.linalg.eigvals(matrix.fillna(0))).max() >= 1


def outcome(case: dict, theirs: dict) -> str:
    result = sem_core.fit(case["model"], case["data"], **case["options"])
    if "df" in theirs and theirs["df"] != result.indices["df"]:
        return "WRONG: another df"
    if "chisq" not in theirs:
        return f"lavaan finds no minimum; ours is {result.status}"
    gap = result._fit.evidence.lowest_chisq - theirs["chisq"]
    if "not_converged" in result.reasons and gap < SAME_CHISQ:
        return "lavaan stops; we reach as low, but find the fit still improving"
    if not abs(gap) <= SAME_CHISQ:
        return "our minimum is lower" if gap < 0 else "WRONG: our minimum is worse"
    if result.status != "ok":
        return "the same minimum, which we call invalid"
    ours = result.parameters.assign(group=result.parameters.get("group", ""))
    table = pd.DataFrame(theirs["parameters"]).rename(columns={"se": "their_se"})
    table = pd.concat(
        [table, table.query("op == '~~'").rename(columns={"lhs": "rhs", "rhs": "lhs"})]
    )
    both = ours.merge(table.drop_duplicates(), on=["lhs", "op", "rhs", "group"]).dropna(subset="se")
    if len(both) != ours["free"].sum():
        return "WRONG: other parameters"
    if (
        (both["estimate"] - both["est"]).abs() > SAME_ESTIMATE * (both["se"] + both["est"].abs())
    ).any():
        return "the same minimum; " + (
            "lavaan's is the unstable twin" if unstable(table) else "estimates differ"
        )
    if not np.allclose(both["se"], both["their_se"].astype(float), rtol=SAME_ERROR, atol=0):
        return "the same minimum; errors differ"
    return "the same minimum, estimates and errors"


def main(count: int = 300, first: int = 0) -> bool:
    cases = [random_case(seed) for seed in range(first, first + count)]
    given = [case | {"data": case["data"].to_csv(index=False)} for case in cases]
    answers = timing.peer("Rscript", timing.HERE / "lavaan_sweep.R", timing.HERE, given=given)
    outcomes = [outcome(case, dict(one)) for case, one in zip(cases, answers, strict=True)]
    for name, number in Counter(outcomes).most_common():
        seeds = [first + k for k, own in enumerate(outcomes) if own == name]
        print(f"{number:4}  {name}" + f"  (seeds {seeds})" * (number < 25))
    return not any(name.startswith("WRONG") for name in outcomes)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
