"""Report: one offline page, and the few lines that a run ends with."""

from pathlib import Path

import pandas as pd

from sem_core.report.content import Analysis, Content
from sem_core.report.page import render_page
from sem_core.report.words import summary_text
from sem_core.study import layout
from sem_core.study.plan import Job
from sem_core.study.results import read_result, slice_columns
from sem_core.study.study import Study
from sem_core.tables.files import write_text


def run(study: Study, job: Job) -> None:
    settings, keys = study.settings, slice_columns(study)
    tables = [
        read_result(Path(name)) for name in (layout.SUBJECTS, layout.PATHS, layout.GROUP_TESTS)
    ]
    analyses = []
    for analysis in tables[0][keys].drop_duplicates().to_dict("records"):
        title = ", ".join(f"{key} {value}" for key, value in analysis.items())
        own = [table[(table[keys] == pd.Series(analysis)).all(axis=1)] for table in tables]
        analyses.append(Analysis(title, study.models[analysis["model"]], *own))
    content = Content(
        settings.title or study.file.stem,
        settings.group.compare,
        settings.group.scale,
        tuple(analyses),
        study.warnings,
    )
    write_text(Path(layout.REPORT), render_page(content))
    write_text(Path(layout.SUMMARY), summary_text(content))
