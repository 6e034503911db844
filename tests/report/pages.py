"""Reading a report without a browser."""

import html
import re
from contextlib import chdir

from sem_core.study import layout, store
from sem_core.study.reporting.gather import gather
from tests.support import run_stages


def content_of(study):
    """What the report of a study would be made from. Nothing is drawn."""
    results = run_stages(study, until="variants")
    plan = store.load(results / layout.PLAN)
    with chdir(results):
        return gather(plan.study, plan.whole("report"))


def text_of(results):
    page = (results / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def methods_of(content):
    return " ".join(content.methods.paragraphs.values())
