"""A layout as a matplotlib figure, for formats other than SVG."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon, Rectangle

from sem_core.diagram.geometry import LABEL_SIZE, NAME_SIZE, Layout
from sem_core.diagram.markup import FILL, INK, OUTLINE

_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "color": INK, "parse_math": False}


def figure(layout: Layout) -> Figure:
    """A figure of the layout's own size, so that its text fits its boxes."""
    page = Figure(figsize=(layout.width / 72, layout.height / 72))
    axes = page.add_axes((0, 0, 1, 1), xlim=(0, layout.width), ylim=(layout.height, 0))
    axes.axis("off")
    for arrow in layout.arrows:
        style = arrow.style
        axes.plot(*arrow.line.T, "--" if style.dashed else "-", c=style.colour, lw=style.width)
        for head in arrow.heads:
            axes.add_patch(Polygon(head, color=style.colour, lw=0))
        if style.label:
            backing = {"color": "white", "pad": 0.5}
            axes.text(*arrow.label_at, style.label, size=LABEL_SIZE, bbox=backing, **_TEXT)
    for node in layout.nodes:
        corner = (node.x - node.width / 2, node.y - node.height / 2)
        shape, anchor = (Ellipse, (node.x, node.y)) if node.latent else (Rectangle, corner)
        axes.add_patch(shape(anchor, node.width, node.height, fc=FILL, ec=OUTLINE, zorder=2))
        axes.text(node.x, node.y, "\n".join(node.lines), size=NAME_SIZE, **_TEXT)
    return page
