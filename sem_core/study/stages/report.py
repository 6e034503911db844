"""Report: one offline page, its figures as files, and the few lines that a run ends with."""

from pathlib import Path

from sem_core.report.figures.gallery import draw_all
from sem_core.report.page import render_page
from sem_core.report.text.answers import summary_text
from sem_core.study.load.study import Study
from sem_core.study.report_content import report_content
from sem_core.study.results import layout
from sem_core.study.runner.job_graph import Job
from sem_core.tables.files import replacing, write_text


def run(study: Study, job: Job) -> None:
    content = report_content(study, job)
    pictures = draw_all(content)
    for name, picture in pictures.items():
        for ending, data in picture.files.items():
            with replacing(Path(layout.FIGURES, f"{name}.{ending}")) as scratch:
                scratch.write_bytes(data)
    write_text(Path(layout.REPORT), render_page(content, pictures))
    write_text(Path(layout.SUMMARY), summary_text(content))
