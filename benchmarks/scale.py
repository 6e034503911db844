"""Whole runs of simulated studies: ``scale.py [subjects] [regions] [changes] [large]``.

With no argument it runs all four.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import timing  # isort: skip

import pandas as pd
from playwright.sync_api import sync_playwright
from studies import Run, edit, released, run, simulate

from sem_core.study.load.study import load_study
from sem_core.study.runner.plan import make_plan


def measured(what: str, study: Path, *checkout: Path) -> Run:
    cost = run(study, *checkout)
    print(f"{what}: {cost}", flush=True)
    return cost


def holds(what: str, met: bool) -> bool:
    print(f"{what}: {'met' if met else 'MISSED'}", flush=True)
    return met


def within_requests(study: Path, cost: Run) -> bool:
    """No job takes over half of the memory, or a quarter of the time, that it asks for."""
    plan, shares = make_plan(load_study(study)), []
    for stage, jobs in cost.stages.items():
        asked = max((job.request for job in plan.jobs[stage].values()), key=lambda r: r.megabytes)
        shares += [(mb / asked.megabytes, seconds / asked.seconds) for seconds, mb in jobs]
    memory, time = map(max, zip(*shares, strict=True))
    what = f"    at most {memory:.0%} of the memory and {time:.0%} of the time asked for"
    return holds(what, memory < 0.5 and time < 0.25)


def fresh(what: str, study: Path) -> tuple[Run, bool]:
    cost = measured(what, study)
    return cost, within_requests(study, cost) & holds("    under 2 GB", cost.megabytes < 2000)


def subjects(folder: Path) -> bool:
    """Beside version 0.1, which has no tolerance, completed model or tests of unjoined pairs."""
    study, old = simulate(folder / "study", 5000, 5), released(folder / "released")
    old_study = edit(shutil.copy(study, study.with_name("old.yaml")), gates={}, output="old")
    then = measured("5,000 subjects in version 0.1", old_study, old)
    now, met = fresh("5,000 subjects", study)
    met &= timing.verdict("    as fast", then.seconds / now.seconds, 2)
    group = {"compare": ["a", "b"], "covariates": ["age"]}
    then = measured("a covariate in version 0.1", edit(old_study, group=group), old)
    now = measured("a covariate", edit(study, group=group))
    return timing.verdict("    as fast", then.seconds / now.seconds, round(1 / 0.6, 2)) and met


def large(folder: Path) -> bool:
    few, first = fresh("4,000 subjects", simulate(folder / "few", 4000, 5))
    many, second = fresh("40,000 subjects", study := simulate(folder / "many", 40_000, 5))
    results = study.with_name("results")
    for name in ("work", "."):
        sizes = [path.stat().st_size for path in (results / name).rglob("*") if path.is_file()]
        print(f"    {name}/ has {len(sizes):,} files of {sum(sizes) / 1e6:,.0f} MB")
    ratio = many.seconds / few.seconds
    linear = holds(f"{ratio:.1f}x the time, of at most 10x", ratio <= 10)
    return all([first, second, linear, report_sorts(results)])


def report_sorts(results: Path) -> bool:
    """In Chromium: open the page, and sort all subjects by SRMR."""
    subjects = pd.read_csv(results / "subjects.tsv", sep="\t", dtype={"subject": str})
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        started = time.perf_counter()
        page.goto((results / "report.html").as_uri())
        opened = time.perf_counter()
        page.locator(".subjects summary").click()
        page.locator(".subjects").get_by_role("button", name="SRMR").first.click()
        first = page.locator(".subjects tbody td").first.inner_text()
        times = f"opens in {opened - started:.1f} s, sorts in {time.perf_counter() - opened:.1f} s"
    what = f"    the report of {(results / 'report.html').stat().st_size / 1e6:.1f} MB {times}"
    return holds(what, first == subjects["subject"][subjects["srmr"].idxmin()])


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
    parts = {part.__name__: part for part in (subjects, regions, changes, large)}
    print(timing.machine())
    with tempfile.TemporaryDirectory() as scratch:
        results = [parts[name](Path(scratch, name)) for name in sys.argv[1:] or parts]
    sys.exit(not all(results))
