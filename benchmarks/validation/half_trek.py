"""Does the half-trek verdict ever contradict the exact rank of the Jacobian?

python benchmarks/validation/half_trek.py [GRAPHS_A_SIZE]
"""

import sys
from collections import Counter
from itertools import combinations, compress, permutations

import numpy as np

from sem_core.model.identify.half_trek import half_trek
from sem_core.model.identify.rank import jacobian_rank
from sem_core.model.syntax import parse_model


def main(graphs: int = 10_000) -> bool:
    header = "Variables | Graphs | Yes | No | Inconclusive, full rank | Inconclusive, deficient"
    print(f"| {header} | Contradictions |")
    print("|---" * 7 + "|")
    contradictions = 0
    for names in ("ABC", "ABCD", "ABCDE"):
        edges = [f"{a} -> {b}" for a, b in permutations(names, 2)]
        edges += [f"{a} <-> {b}" for a, b in combinations(names, 2)]
        if 2 ** len(edges) <= graphs:
            choices = np.arange(2 ** len(edges))[:, None] >> np.arange(len(edges)) & 1
        else:  # sparse enough that the counting rule alone settles few
            choices = np.random.default_rng(len(names)).random((graphs, len(edges))) < 0.27
        found: Counter[tuple[str, bool]] = Counter()
        for chosen in choices:
            model = parse_model(
                "\n".join([*compress(edges, chosen), *(f"{n} <-> {n}" for n in names)])
            )
            found[half_trek(model), not jacobian_rank(model).unidentified] += 1
        contradictions += (wrong := found["yes", False] + found["no", True])
        cells = [("yes", True), ("no", False), ("inconclusive", True), ("inconclusive", False)]
        row = [len(names), len(choices), *(found[cell] for cell in cells), wrong]
        print("|", " | ".join(f"{number:,}" for number in row), "|", flush=True)
    return not contradictions


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
