"""The report's figures, as SVG."""

import io
from collections.abc import Callable
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from sem_core.group.adjust import ALPHA
from sem_core.report.content import Analysis, Content

# Okabe and Ito's, which colour-blind readers can tell apart
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
STYLE: Any = {
    "text.parse_math": False,
    "svg.hashsalt": "fmri-sem",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def svg(draw: Callable[[Content, Analysis], Figure], content: Content, analysis: Analysis) -> bytes:
    """Draw a figure. Users' names are never read as mathematics."""
    with mpl.rc_context(STYLE):
        buffer = io.BytesIO()
        draw(content, analysis).savefig(
            buffer, format="svg", bbox_inches="tight", metadata={"Date": None}
        )
    return buffer.getvalue()


def path_diagram(content: Content, analysis: Analysis) -> Figure:
    """The model, with each path's mean in every group."""
    model, figure = analysis.model, Figure(figsize=(7, 4.5))
    axes = figure.add_subplot(xlim=(-1.3, 1.3), ylim=(-1.2, 1.2))
    axes.axis("off")
    angles = np.pi - 2 * np.pi * np.arange(len(model.variables)) / len(model.variables)
    places = dict(
        zip(model.variables, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True)
    )
    boxes = {}
    for name, place in places.items():
        box = {
            "boxstyle": "ellipse" if name in model.latent else "round,pad=0.5",
            "fc": "#f3f4f6",
            "ec": "#555",
        }
        boxes[name] = axes.text(
            place[0], place[1], name, ha="center", va="center", bbox=box
        ).get_bbox_patch()
    sample, ends = content.samples[0], ["source", "target"]
    tests = analysis.tests_of(sample, content.scale)
    least = (
        tests[tests["contrast"].isin(["groups", "interaction"])].groupby(ends)["p_adjusted"].min()
    )
    means = analysis.means
    means = means[(means["sample"] == sample) & (means["scale"] == content.scale)]
    by_path = means.groupby(ends)["mean"].agg(list)
    for row in model.parameters:
        if row.is_variance:
            continue
        differs = row.is_path and least.get((row.source, row.target), 1) < ALPHA
        arrow: dict[str, Any] = {
            "arrowstyle": "-|>" if row.is_path else "<|-|>",
            "lw": 2.5 if differs else 1,
            "color": "#111" if differs else "#777",
        }
        arrow |= {
            "patchA": boxes[row.source],
            "patchB": boxes[row.target],
            "connectionstyle": "arc3,rad=0.1",
        }
        start, end = places[row.source], places[row.target]
        axes.annotate("", end, start, arrowprops=arrow, zorder=4)
        if row.is_path and np.isfinite(by_path[row.source, row.target]).all():
            middle = (
                0.55 * start + 0.45 * end + 0.05 * np.array([end[1] - start[1], start[0] - end[0]])
            )
            label = " | ".join(f"{mean:.2f}" for mean in by_path[row.source, row.target])
            axes.text(
                middle[0],
                middle[1],
                label,
                ha="center",
                va="center",
                size=8,
                zorder=5,
                bbox={"fc": "w", "ec": "none", "pad": 1},
            )
    return figure


def subjects_by_group(content: Content, analysis: Analysis) -> Figure:
    """Each path's value in every subject with a valid fit."""
    paths = analysis.paths.merge(analysis.subjects[["subject", "status"]])
    column = "standardized" if content.scale == "standardized" else "estimate"
    figure = Figure(figsize=(7, 0.8 + 0.55 * len(analysis.model.paths)))
    axes, rng = figure.add_subplot(), np.random.default_rng(0)
    rows = {(path.source, path.target): index for index, path in enumerate(analysis.model.paths)}
    width = 0.72 / len(content.groups)
    shifts = width * (np.arange(len(content.groups)) + 0.5) - 0.36
    for group, colour, shift in zip(content.groups, cycle(COLOURS), shifts):
        for status, face in (("included", colour), ("poor_fit", "none")):
            own = paths[(paths["group"] == group) & (paths["status"] == status)]
            y = np.array([rows[path] for path in zip(own["source"], own["target"], strict=True)])
            label = group if status == "included" else f"{group}, poor fit"
            axes.scatter(
                own[column],
                y + shift + width * rng.uniform(-0.3, 0.3, len(y)),
                14,
                fc=face,
                ec=colour,
                lw=0.7,
                alpha=0.7,
                label=label,
            )
    axes.axvline(0, color="#999", lw=0.8)
    axes.set_yticks(list(rows.values()), [f"{source} \u2192 {target}" for source, target in rows])
    axes.set(xlabel=f"Path coefficient ({content.scale})", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure
