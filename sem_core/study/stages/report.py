"""Report: one offline page, and the few lines that a run ends with."""

from pathlib import Path

from sem_core.group.family import ROBUST
from sem_core.report.content import Analysis, Content
from sem_core.report.page import render_page
from sem_core.report.words import summary_text
from sem_core.study import layout
from sem_core.study.plan import Job
from sem_core.study.results import read_result, slice_columns
from sem_core.study.second_level.slices import rows_of
from sem_core.study.study import Study
from sem_core.tables.files import write_text


def run(study: Study, job: Job) -> None:
    settings, keys = study.settings, slice_columns(study)
    names = (layout.SUBJECTS, layout.PATHS, layout.GROUP_TESTS, layout.GROUP_MEANS)
    subjects, paths, tests, means = (read_result(Path(name)) for name in names)
    first = settings.group.tests[0]
    tests = tests[tests["test"].isin(ROBUST if first in ROBUST else [first])]
    means = means[(means["effect"] == "direct") & (means["test"] == "student")]
    leading = tests.sort_values("primary", ascending=False, kind="stable")
    analyses = []
    for analysis in leading[keys].drop_duplicates().to_dict("records"):
        title = ", ".join(f"{key} {value}" for key, value in analysis.items())
        own = [rows_of(table, analysis) for table in (subjects, paths, tests, means)]
        analyses.append(Analysis(title, study.models[analysis["model"]], *own))
    content = Content(
        settings.title or study.file.stem,
        settings.group.compare,
        settings.group.scale,
        ("gated", "all") if settings.group.primary.sample == "gated" else ("all", "gated"),
        tuple(analyses),
        study.warnings,
    )
    write_text(Path(layout.REPORT), render_page(content))
    write_text(Path(layout.SUMMARY), summary_text(content))
