"""Simulated studies, and whole runs of ``fmri-sem`` on them, for the benchmarks of the workflow."""

import compileall
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import timing  # isort: skip

import numpy as np
import yaml
from scipy.signal import lfilter

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
VOLUMES, RELEASED = 200, "656eef2"
MEASURE = """
import contextlib, ctypes, json, os, resource, subprocess, sys
ctypes.CDLL(None).prctl(36, 1)  # adopt orphans, so that no process escapes the count
subprocess.run(json.load(sys.stdin), check=True, stdout=subprocess.DEVNULL)
with contextlib.suppress(ChildProcessError):
    while True:
        os.wait()
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([used.ru_utime + used.ru_stime, used.ru_maxrss / 1024]))
"""


@dataclass(frozen=True)
class Run:
    """CPU seconds of the whole process tree, and the peak of its largest process."""

    seconds: float
    megabytes: float
    stages: dict[str, list[tuple[float, float]]]
    """The seconds and megabytes of each job that ran."""
    refitted: int

    def __str__(self) -> str:
        stages = (
            f"{stage} {sum(s for s, _ in jobs):.1f} s {max(mb for _, mb in jobs):.0f} MB"
            for stage, jobs in self.stages.items()
        )
        total = f"{self.seconds:.1f} s, {self.megabytes:.0f} MB, {self.refitted} fitted"
        return f"{total}\n    {'; '.join(stages) or 'no job'}"


def released(folder: Path) -> Path:
    """Version 0.1 from this repository's history."""
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=timing.HERE.parent)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def run(study: Path, checkout: Path = timing.HERE.parent) -> Run:
    """Run a study as a user would. The figures of each job are from its log."""
    compileall.compile_dir(checkout / "sem_core", quiet=1)
    logs = study.parent / yaml.safe_load(study.read_text()).get("output", "results") / "logs"
    for log in logs.rglob("*.log"):
        log.unlink()
    command = ["env", f"PYTHONPATH={checkout}", sys.executable, "-P", "-c"]
    command += ["from sem_core.cli.main import main; main()"]
    command += ["run", str(study), "--cores", "1", "--quiet", "all"]
    seconds, megabytes = timing.peer(sys.executable, "-c", MEASURE, given=command)
    stages, refitted = defaultdict(list), 0
    for log in sorted(logs.rglob("*.log")):
        text = log.read_text()
        used = re.search(r"([\d.]+) s of CPU, (\d+) MB", text)
        stages[log.relative_to(logs).parts[0].removesuffix(".log")].append(
            (float(used[1]), float(used[2]))
        )
        refitted += sum(map(int, re.findall(r"fit: (\d+) computed", text)))
    return Run(seconds, megabytes, dict(stages), refitted)


def simulate(folder: Path, subjects: int, regions: int, volumes: int = VOLUMES) -> Path:
    """AR(1) series under a chain with a shortcut at every other region. Keeps existing series."""
    names = [f"R{number}" for number in range(regions)]
    edges = [(i, i + 1) for i in range(regions - 1)] + [
        (i, i + 2) for i in range(0, regions - 2, 2)
    ]
    paths = np.zeros((regions, regions))
    paths[tuple(np.transpose(edges)[::-1])] = 0.35
    total = np.linalg.inv(np.eye(regions) - paths)
    (folder / "series").mkdir(parents=True, exist_ok=True)
    for number in range(subjects):
        if not (file := folder / "series" / f"s{number}.tsv").exists():
            noise = np.random.default_rng(number).normal(size=(volumes, regions))
            series = lfilter([1], [1, -0.5], noise, axis=0) @ total.T
            np.savetxt(file, series, "%.5f", "\t", header="\t".join(names), comments="")
    rows = (f"s{number}\t{'ab'[number % 2]}\t{20 + number % 37}\n" for number in range(subjects))
    (folder / "participants.tsv").write_text("participant_id\tgroup\tage\n" + "".join(rows))
    (folder / "model.txt").write_text("".join(f"{names[i]} -> {names[j]}\n" for i, j in edges))
    settings = {
        "participants": {"file": "participants.tsv"},
        "data": {"timeseries": "series/{subject}.tsv"},
        "models": {"chain": "model.txt"},
        "gates": {"tolerance": 0.08},
        "group": {"compare": ["a", "b"]},
    }
    (folder / "study.yaml").write_text(json.dumps(settings))
    return folder / "study.yaml"


def edit(study: Path, **sections: object) -> Path:
    """Replace whole sections of a study file."""
    study.write_text(json.dumps(yaml.safe_load(study.read_text()) | sections))
    return study
