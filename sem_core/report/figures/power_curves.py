"""The plot of ``fmri-sem power``."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sem_core.report.figures.canvas import COLOURS, styled


def power_plot(
    title: str,
    subjects: Sequence[int],
    curves: Mapping[int, Sequence[float]],
    target: float,
    image_format: str,
) -> bytes:
    """Power against subjects, with a curve for each number of volumes."""
    with styled():
        figure = Figure(figsize=(6.5, 4))
        axes = figure.add_subplot(title=title, ylim=(0, 1.02))
        for (volumes, power), colour, marker in zip(curves.items(), cycle(COLOURS), cycle("os^Dv")):
            axes.plot(
                subjects, power, color=colour, marker=marker, ms=4, label=f"{volumes} volumes"
            )
        axes.axhline(target, color="#777", lw=0.8, ls="--", label="target")
        axes.set(xlabel="Subjects recruited in each group", ylabel="Power in the gated sample")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(frameon=False)
        figure.savefig(buffer := io.BytesIO(), format=image_format, dpi=200, bbox_inches="tight")
    return buffer.getvalue()
