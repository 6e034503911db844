"""Report: one offline page, its figures as files, and the few lines that a run ends with."""

from pathlib import Path

from sem_core.report.figures.gallery import draw_all
from sem_core.report.page import render_page
from sem_core.report.words import summary_text
from sem_core.study import layout
from sem_core.study.plan import Job
from sem_core.study.reporting.gather import gather
from sem_core.study.study import Study
from sem_core.tables.files import replacing, write_text


def run(study: Study, job: Job) -> None:
    content = gather(study, job)
    pictures = draw_all(content)
    for name, picture in pictures.items():
        for ending, data in picture.files.items():
            with replacing(Path(layout.FIGURES, f"{name}.{ending}")) as scratch:
                scratch.write_bytes(data)
    write_text(Path(layout.REPORT), render_page(content, pictures))
    write_text(Path(layout.SUMMARY), summary_text(content))
