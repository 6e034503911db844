"""Reading a report without a browser."""

import html
import re
from contextlib import chdir

from sem_core.study.report_content import report_content
from sem_core.study.results import layout
from sem_core.study.runner import store
from tests.support import run_stages


def content_of(study):
    """What the report of a study would be made from. Nothing is drawn."""
    results = run_stages(study, until="variants")
    plan = store.load(results / layout.PLAN)
    with chdir(results):
        return report_content(plan.study, plan.whole("report"))


def text_of(results):
    page = (results / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def methods_of(content):
    return " ".join(content.methods.paragraphs.values())
