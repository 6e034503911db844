"""The regions on the brain."""

from collections.abc import Mapping, Sequence

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

_VIEWS = {"x": (1, 2), "y": (0, 2), "z": (0, 1)}  # the coordinates that each view shows
_SMALLEST = 3.0


def brain_figure(
    centres: Mapping[str, Sequence[float]], radii: Mapping[str, float], outline: bool = True
) -> Figure:
    """Each region as a numbered disc, from the side, behind and above, with a key of names.

    Centres and radii are in mm. The ``outline`` is the MNI template's, which nilearn ships; leave
    it out for regions in another space.
    """
    key_rows = -(-len(centres) // 4)
    height = 2.8 + 0.2 * key_rows
    figure = Figure(figsize=(8, height))
    panels = figure.subplots(1, 3, width_ratios=(1.2, 1, 1))
    figure.subplots_adjust(0.02, 1 - 2.7 / height, 0.98, 0.96, wspace=0.05)
    discs: list[Patch] = []
    for axes, (direction, shown) in zip(panels, _VIEWS.items(), strict=True):
        if outline:
            from nilearn.plotting.glass_brain import plot_brain_schematics

            left, right, low, high = plot_brain_schematics(axes, direction, alpha=0.5)
            axes.update_datalim([(left, low), (right, high)])
        discs = []
        for index, (name, centre) in enumerate(centres.items()):
            place = centre[shown[0]], centre[shown[1]]
            colour = colormaps["tab10"](index % 10)
            disc = Circle(place, max(radii[name], _SMALLEST), fc=colour, alpha=0.6, zorder=100)
            discs.append(axes.add_patch(disc))
            axes.text(*place, str(index + 1), ha="center", va="center", size=7, zorder=101)
        for edge, side in zip((0.02, 0.98), "PA" if direction == "x" else "LR", strict=True):
            axes.text(edge, 0.98, side, transform=axes.transAxes, ha="center", va="top", size=8)
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale_view()
        axes.axis("off")
    labels = [f"{number}  {name}" for number, name in enumerate(centres, start=1)]
    key = figure.legend(discs, labels, loc="lower center", ncols=4, frameon=False, fontsize=8)
    for text in key.get_texts():
        text.set_parse_math(False)
    return figure
