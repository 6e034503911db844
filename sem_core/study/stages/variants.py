"""Variants: the primary group tests of the study and of each variant, in one table."""

from sem_core.study import layout
from sem_core.study.columns.group import GROUP_TESTS
from sem_core.study.columns.shared import SLICE
from sem_core.study.plan import Job
from sem_core.study.results import read_result
from sem_core.study.study import Study
from sem_core.tables.write import write_described

_VARIANT = {"variant": f"The variant's name; {layout.MAIN} is the study itself."}


def run(study: Study, job: Job) -> None:
    rows = []
    for name in ("", *study.settings.variants):
        tests = read_result(job.root / layout.variant_folder(name) / layout.GROUP_TESTS)
        primary = tests[tests["primary"] == "true"].to_dict("records")
        rows += [row | {"variant": name or layout.MAIN} for row in primary]
    slices = {name: text for name, text in SLICE.items() if any(row.get(name) for row in rows)}
    described = _VARIANT | slices | {n: text for n, text in GROUP_TESTS.items() if n != "primary"}
    write_described(job.root / layout.VARIANT_TESTS, described, rows)
