"""What all figures share: colours, margins that follow the names, and files that never vary."""

import io
import re
import textwrap
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's, which colour-blind readers can tell apart. A shape goes with each.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>P"
INK, GREY, PALE = "#1c2430", "#6b7480", "#f1f3f5"
WIDTH, FONT = 8.0, 9.0
STYLE: Any = {
    "text.parse_math": False,
    "svg.hashsalt": "fmri-sem",
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": FONT,
    "axes.titlesize": FONT,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "text.color": INK,
    "legend.frameon": False,
}
_DPI, _MOST_PIXELS = 200, 8e6
_MOST_VECTOR_POINTS = 400
_LINE = 0.19
"""The height of a line of a key, in inches."""


@dataclass(frozen=True)
class Picture:
    """One figure's files, by ending."""

    files: Mapping[str, bytes]
    width: float
    """In points."""
    title: str = ""


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style, whatever the user's own. Names are never read as mathematics."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an SVG takes the reader's fonts
        yield


def picture(figure: Figure) -> Picture:
    return Picture(
        {"svg": save(figure, "svg"), "png": save(figure, "png")},
        figure.bbox.width * 72 / figure.dpi,
    )


def save(figure: Figure, ending: str) -> bytes:
    """The file holds no date, so the same figure gives the same bytes."""
    dpi = min(_DPI, int((_MOST_PIXELS / figure.get_size_inches().prod()) ** 0.5))
    options: dict[str, Any] = {"metadata": {"Date": None}}
    if ending == "png":  # a little larger than by default, in half the time
        options = {"pil_kwargs": {"compress_type": zlib.Z_RLE}}
    figure.savefig(buffer := io.BytesIO(), format=ending, dpi=dpi, **options)
    if ending == "png":
        return buffer.getvalue()
    return re.sub(rb"[\x00-\x08\x0b-\x1f]", b" ", buffer.getvalue())  # XML cannot hold these


def inches(text: str, size: float = FONT) -> float:
    """The width of a text's longest line."""
    font = mpl.font_manager.FontProperties(size=size)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n")) / 72


def wrap(text: str, length: int) -> str:
    return textwrap.fill(text, length)


def path_label(source: str, target: str) -> str:
    """On two lines, or more, if the names are long."""
    if len(source + target) <= 34:
        return f"{source} → {target}"
    return f"{wrap(source, 44)}\n→ {wrap(target, 42)}"


def swatch(index: int, hollow: bool = False, colour: str = "") -> dict[str, Any]:
    """How the points of a group or variant are drawn."""
    colour = colour or COLOURS[index % len(COLOURS)]
    return {
        "marker": MARKERS[index % len(MARKERS)],
        "ls": "none",
        "mec": colour,
        "mfc": "none" if hollow else colour,
        "mew": 0.9,
    }


def cloud(axes: Axes, x: Any, y: Any, among: int, style: Mapping[str, Any]) -> None:
    """Some of the points of ``among`` subjects: the more subjects, the smaller and fainter."""
    crowded = among > _MOST_VECTOR_POINTS
    size, alpha = (2.0, 0.55) if crowded else (3.0, 0.8) if among > 100 else (4.2, 0.85)
    axes.plot(x, y, **{**style, "mew": size / 4.2}, ms=size, alpha=alpha, rasterized=crowded)


def group_key(groups: Sequence[str], poor: bool) -> dict[str, Artist]:
    key: dict[str, Artist] = {g: Line2D([], [], **swatch(i)) for i, g in enumerate(groups)}
    hollow = Line2D([], [], **swatch(0, hollow=True, colour=GREY))
    return key | ({"hollow: poor fit": hollow} if poor else {})


def frame(
    panels: int,
    height: float,
    key: Mapping[str, Artist],
    left: float = 0.7,
    gap: float = 0.75,
    above: float = 0.1,
    below: float = 0.5,
) -> tuple[Figure, list[Axes]]:
    """Panels of a given height side by side, under a key. All lengths are in inches.

    Margins are set from the measured text, since matplotlib's own layout doubles the drawing time.
    """
    width = max(WIDTH, left + 2.2 * panels)
    labels = [wrap(label, 90) for label in key]
    widths = [inches(label) + 0.45 for label in labels]
    columns = len(key) if sum(widths) < width - 0.2 else max(1, int((width - 0.2) / max(widths)))
    lines = -(-len(key) // max(columns, 1)) * max(
        (entry.count("\n") + 1 for entry in labels), default=0
    )
    total = below + height + above + lines * _LINE + 0.12 * bool(key)
    figure = Figure(figsize=(width, total))
    across = (width - left - 0.25 - gap * (panels - 1)) / panels
    axes = [
        figure.add_axes(
            ((left + index * (across + gap)) / width, below / total, across / width, height / total)
        )
        for index in range(panels)
    ]
    for entry in axes:
        entry.xaxis.set_major_locator(MaxNLocator(6 if panels == 1 else 4, steps=[1, 2, 5, 10]))
        entry.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if key:
        options = {"ncols": columns, "columnspacing": 1.2, "handletextpad": 0.4}
        figure.legend(list(key.values()), labels, loc="upper center", **options)
    return figure, axes


def path_rows(
    paths: Sequence[tuple[str, str]], titles: Sequence[str], row: float, key: Mapping[str, Artist]
) -> tuple[Figure, list[Axes]]:
    """A panel for each title, with a band for each path: the first at y = 0, at the top."""
    labels = [path_label(*path) for path in paths]
    row = max(row, 0.15 * max(label.count("\n") + 1 for label in labels) + 0.08)
    titles = [wrap(title, 60 // len(titles) + 4) for title in titles]
    below = 0.4 + 0.15 * max(title.count("\n") + 1 for title in titles)
    left, tall = max(map(inches, labels)) + 0.25, row * len(paths) > 6
    figure, panels = frame(len(titles), row * len(paths), key, left, 0.3, 0.1 + 0.2 * tall, below)
    for axes, title in zip(panels, titles, strict=True):
        axes.set(xlabel=title, ylim=(len(paths) - 0.5, -0.5), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.tick_params(labeltop=tall)
        axes.axvline(0, color=GREY, lw=0.8)
        for index in range(0, len(paths), 2):
            axes.axhspan(index - 0.5, index + 0.5, color=PALE, lw=0, zorder=0)
    place = panels[0].get_yaxis_transform()
    for index, label in enumerate(labels):
        panels[0].text(-0.015, index, label, transform=place, ha="right", va="center")
    return figure, panels
