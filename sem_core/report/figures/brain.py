"""The regions on the brain."""

from collections.abc import Mapping, Sequence
from math import dist
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from sem_core.report.figures import canvas

_VIEWS = {"x": (1, 2), "y": (0, 2), "z": (0, 1)}  # the coordinates that each view shows
_SMALLEST, _APART = 5.0, 7.0


def brain_figure(
    centres: Mapping[str, Sequence[float]], radii: Mapping[str, float], outline: bool = True
) -> Figure:
    """Each region as a numbered disc, from the side, behind and above, with a key of names.

    Centres and radii are in mm. The ``outline`` is the MNI template's, which nilearn ships; leave
    it out for regions in another space.
    """
    labels = [f"{number}  {name}" for number, name in enumerate(centres, start=1)]
    columns = max(1, min(5, int(7.6 / (max(map(canvas.inches, labels)) + 0.3))))
    height = 2.8 + 0.2 * -(-len(centres) // columns)
    figure = Figure(figsize=(canvas.WIDTH, height))
    panels = figure.subplots(1, 3, width_ratios=(1.2, 1, 1))
    figure.subplots_adjust(0.02, 1 - 2.7 / height, 0.98, 0.96, wspace=0.05)
    for axes, (direction, shown) in zip(panels, _VIEWS.items(), strict=True):
        if outline:
            axes = _outlined(axes, direction)
        places = [(centre[shown[0]], centre[shown[1]]) for centre in centres.values()]
        for name, place in zip(centres, places, strict=True):
            radius = max(radii[name], _SMALLEST)
            axes.add_patch(Circle(place, radius, fc="#a9d6f2", ec=canvas.COLOURS[1], alpha=0.75))
        for place, numbers in _numbers(places).items():
            axes.text(*place, ",".join(map(str, numbers)), ha="center", va="center", size=7.5)
        for edge, side in zip((0.02, 0.98), "PA" if direction == "x" else "LR", strict=True):
            axes.text(edge, 0.98, side, transform=axes.transAxes, ha="center", va="top", size=8)
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale()
        axes.axis("off")
    blanks = [Patch(visible=False)] * len(labels)
    options: dict[str, Any] = {"frameon": False, "handlelength": 0, "handletextpad": 0}
    key = figure.legend(blanks, labels, loc="lower center", ncols=columns, **options)
    for text in key.get_texts():
        text.set_parse_math(False)
    return figure


def _numbers(places: Sequence[tuple[float, float]]) -> dict[tuple[float, float], list[int]]:
    """Regions that cover each other, as left and right do from the side, share one label."""
    labels: dict[tuple[float, float], list[int]] = {}
    for number, place in enumerate(places, start=1):
        near = (other for other in labels if dist(place, other) < _APART)
        labels.setdefault(next(near, place), []).append(number)
    return labels


def _outlined(axes: Axes, direction: str) -> Axes:
    """Axes in the same place and in mm, with the outline of nilearn's glass brain."""
    from nilearn.plotting import plot_glass_brain  # slow to import, and only images need it

    display = plot_glass_brain(
        None, display_mode=direction, figure=axes.figure, axes=axes, annotate=False, alpha=0.35
    )
    inner = display.axes[direction].ax
    inner.set_axes_locator(None)
    inner.set_position(axes.get_position())
    axes.remove()
    return inner
