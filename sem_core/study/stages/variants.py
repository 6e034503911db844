"""Variants: the primary group tests of the study and of each variant, in one table."""

from pathlib import Path

from sem_core.study.load.study import Study
from sem_core.study.results import catalogue, layout
from sem_core.study.results.columns.group import VARIANT
from sem_core.study.results.columns.shared import SLICE
from sem_core.study.results.tsv import read_result
from sem_core.study.runner.job_graph import Job
from sem_core.tables.write import write_described


def run(study: Study, job: Job) -> None:
    rows = []
    for name in ("", *study.variant_names):
        tests = read_result(job.root / layout.variant_folder(name) / catalogue.GROUP_TESTS.file)
        primary = tests[tests["primary"] == "true"].to_dict("records")
        rows += [row | {"variant": name or layout.MAIN} for row in primary]
    slices = {name: text for name, text in SLICE.items() if any(row.get(name) for row in rows)}
    table = catalogue.VARIANT_TESTS
    described = {**VARIANT, **slices, **table.columns}
    write_described(Path(table.file), described, rows, unused={"primary", *SLICE})
