"""The page: one HTML file that needs no network."""

import base64
import math

from jinja2 import Environment, PackageLoader, StrictUndefined

import sem_core
from sem_core.group.adjust import ALPHA
from sem_core.report import figures, words
from sem_core.report.content import Content


def render_page(content: Content) -> str:
    """Every value that the template prints is escaped, so users' text stays text."""
    templates = Environment(
        loader=PackageLoader("sem_core.report"), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["number"] = lambda value, form=".3g": (
        "n/a" if math.isnan(value) else format(value, form)
    )
    templates.filters["image"] = lambda svg: (
        "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    )
    return templates.get_template("report.html.j2").render(
        content=content, words=words, figures=figures, alpha=ALPHA, version=sem_core.__version__
    )
