"""The 240-subject motor example against a lavaan loop: ``example.py DATA [SUBJECTS]``.

DATA is the example's data folder. With SUBJECTS, lavaan fits only so many, and its loop's time is
scaled up to all of them.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import timing  # isort: skip

import pandas as pd
from studies import edit, run

STARTS = 20


def lavaan_seconds(results: Path, most: int | None) -> float:
    """CPU time of the loop alone, on the covariances that our run wrote."""
    table = pd.read_csv(results / "subjects.tsv", sep="\t").dropna(subset="n_effective")
    paths = pd.read_csv(results / "paths.tsv", sep="\t")
    chosen = table[:most]
    files = (next((results / "covariance" / one).glob("*.tsv")) for one in chosen["subject"])
    covariances = [pd.read_csv(file, sep="\t", index_col=0) for file in files]
    edges = paths[["source", "target"]].drop_duplicates()
    given = {
        "names": list(covariances[0]),
        "covs": [covariance.to_numpy().tolist() for covariance in covariances],
        "n": chosen["n_volumes"].tolist(),
        "paths": edges.to_numpy().tolist(),
        "starts": STARTS,
    }
    theirs = timing.peer("Rscript", timing.HERE / "example_lavaan.R", given=given)
    ours = paths.set_index(["subject", "source", "target"])["estimate"]
    for subject, estimates in zip(chosen["subject"], theirs["paths"], strict=True):
        if subject in ours:
            assert abs(ours[subject].to_numpy() - estimates).max() < 1e-3, subject
    return theirs["seconds"] * len(table) / len(chosen)


def main(folder: Path, data: Path, most: int | None) -> bool:
    example = timing.HERE.parent / "config" / "examples" / "cni-motor"
    shutil.copytree(example, folder, ignore=shutil.ignore_patterns("data", "results"))
    (folder / "data").symlink_to(data.resolve())
    calibrated = run(study := folder / "study.yaml")
    gates = {"cutoffs": {"srmr": 0.05, "rmsea": 0.05}, "draws": 0}
    fixed = run(edit(study, gates=gates, output="fixed"))
    theirs = lavaan_seconds(folder / "results", most)
    print(timing.machine())
    print(f"calibrated: {calibrated}\nfixed cut-offs: {fixed}\nlavaan's loop: {theirs:.1f} s")
    cost = calibrated.seconds / fixed.seconds
    print(f"calibration: {cost:.2f}x the time (at most 3x: {'met' if cost <= 3 else 'MISSED'})")
    return timing.verdict("faster than lavaan", theirs / calibrated.seconds, 9) and cost <= 3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        most = int(sys.argv[2]) if len(sys.argv) > 2 else None
        sys.exit(not main(Path(scratch, "study"), Path(sys.argv[1]), most))
