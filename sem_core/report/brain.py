"""The regions on the brain."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from math import dist
from pathlib import Path
from runpy import run_path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch
from matplotlib.transforms import Affine2D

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
            _outline(axes, direction)
        places = [(centre[shown[0]], centre[shown[1]]) for centre in centres.values()]
        for name, place in zip(centres, places, strict=True):
            radius = max(radii[name], _SMALLEST)
            axes.add_patch(Circle(place, radius, fc="#a9d6f2", ec=canvas.COLOURS[1], alpha=0.75))
        for place, numbers in _numbers(places).items():
            axes.text(*place, ",".join(map(str, numbers)), ha="center", va="center", size=7.5)
        for edge, side in zip((0.02, 0.98), "PA" if direction == "x" else "LR", strict=True):
            axes.text(edge, 0.98, side, transform=axes.transAxes, ha="center", va="top", size=8)
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale_view()
        axes.axis("off")
    blanks = [Patch(visible=False)] * len(labels)
    options: dict[str, Any] = {"frameon": False, "handlelength": 0, "handletextpad": 0}
    key = figure.legend(blanks, labels, loc="lower center", ncols=columns, **options)
    for text in key.get_texts():
        text.set_parse_math(False)
    return figure


def _numbers(places: Sequence[tuple[float, float]]) -> dict[tuple[float, float], list[int]]:
    """Regions that cover each other, as left and right do from the side, share one label."""
    found: dict[tuple[float, float], list[int]] = {}
    for number, place in enumerate(places, start=1):
        near = (other for other in found if dist(place, other) < _APART)
        found.setdefault(next(near, place), []).append(number)
    return found


class _Collector:
    """Stands in for axes, to which nilearn adds every stroke; one collection is far quicker."""

    transData = Affine2D()

    def __init__(self) -> None:
        self.patches: list[Patch] = []
        self.add_patch = self.patches.append

    def get_facecolor(self) -> str:
        return "white"


def _outline(axes: Axes, direction: str) -> None:
    left, right, low, high = _schematics()(strokes := _Collector(), direction)
    paths = [one.get_transform().transform_path(one.get_path()) for one in strokes.patches]
    widths = [0.6 * one.get_linewidth() for one in strokes.patches]
    lines = PathCollection(paths, facecolors="none", edgecolors="#aab2bc", linewidths=widths)
    axes.add_collection(lines, autolim=False).set_zorder(0)
    axes.update_datalim([(left, low), (right, high)])


@cache
def _schematics() -> Callable[..., tuple[float, float, float, float]]:
    """This one module of nilearn needs only matplotlib, while its package takes seconds to load."""
    package = find_spec("nilearn")
    assert package and package.origin
    module = Path(package.origin).with_name("plotting") / "glass_brain.py"
    return run_path(str(module))["plot_brain_schematics"]
