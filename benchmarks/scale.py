"""Whole runs of simulated studies: ``scale.py [subjects] [regions] [changes]``; by default all."""

import sys
import tempfile
from pathlib import Path

import timing  # isort: skip

from studies import Run, edit, run, simulate

from sem_core.study.load.study import load_study
from sem_core.study.runner.plan import make_plan


def measured(what: str, study: Path) -> Run:
    found = run(study)
    print(f"{what}: {found}", flush=True)
    return found


def holds(what: str, met: bool) -> bool:
    print(f"{what}: {'met' if met else 'MISSED'}", flush=True)
    return met


def within_requests(study: Path, found: Run) -> bool:
    """No job takes over half of the memory, or a quarter of the time, that it asks for."""
    plan, shares = make_plan(load_study(study)), []
    for stage, jobs in found.stages.items():
        asked = max((job.request for job in plan.jobs[stage].values()), key=lambda r: r.megabytes)
        shares += [(mb / asked.megabytes, seconds / asked.seconds) for seconds, mb in jobs]
    memory, time = map(max, zip(*shares, strict=True))
    what = f"    at most {memory:.0%} of the memory and {time:.0%} of the time asked for"
    return holds(what, memory < 0.5 and time < 0.25)


def fresh(what: str, study: Path) -> tuple[Run, bool]:
    found = measured(what, study)
    return found, within_requests(study, found) & holds("    under 2 GB", found.megabytes < 2000)


def subjects(folder: Path) -> bool:
    (few, first), (many, second) = (
        fresh(f"{n} subjects, 5 regions", simulate(folder / str(n), n, 5)) for n in (500, 5000)
    )
    ratio = many.seconds / few.seconds
    return holds(f"{ratio:.1f}x the time, of at most 10x", ratio <= 10) and first and second


def regions(folder: Path) -> bool:
    studies = {p: simulate(folder / str(p), 20, p, volumes=600) for p in (5, 15, 50)}
    met = [fresh(f"20 subjects, {p} regions", study)[1] for p, study in studies.items()]
    return all(met)


def changes(folder: Path) -> bool:
    measured("1,000 subjects", simulate(folder, 1000, 5))
    added = measured("one more", study := simulate(folder, 1001, 5))
    edit(study, group={"compare": ["a", "b"], "covariates": ["age"]})
    adjusted, same = measured("a covariate", study), measured("no change", study)
    met = added.refitted == 1 and "fit" not in adjusted.stages and not same.stages
    return holds("one subject refitted, then none, then no job", met)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (subjects, regions, changes)}
    print(timing.machine())
    with tempfile.TemporaryDirectory() as scratch:
        results = [parts[name](Path(scratch, name)) for name in sys.argv[1:] or parts]
    sys.exit(not all(results))
