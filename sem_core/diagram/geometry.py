"""A model as plain shapes, in points, with y running down the page."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from sem_core.arrays import Floats
from sem_core.diagram.layers import Spot, arrange, assign_rows, route
from sem_core.model.table import Model, Parameter

NAME_SIZE, LABEL_SIZE, LINE_HEIGHT = 13.0, 11.0, 16.0
_LINE_LENGTH = 18
_BETWEEN, _MARGIN = 76.0, 14.0


@dataclass(frozen=True)
class Style:
    """How one arrow is drawn."""

    label: str = ""
    width: float = 1.2
    colour: str = "#444444"
    dashed: bool = False


@dataclass(frozen=True)
class Node:
    """A variable about its centre: an ellipse if it is latent, and else a box."""

    name: str
    lines: tuple[str, ...]
    latent: bool
    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Arrow:
    """A line through points x 2, a triangle for each head, and the centre of its label."""

    parameter: Parameter
    style: Style
    line: Floats
    heads: tuple[Floats, ...]
    label_at: tuple[float, float]


@dataclass(frozen=True)
class Layout:
    width: float
    height: float
    nodes: tuple[Node, ...]
    arrows: tuple[Arrow, ...]


def plain(row: Parameter) -> Style:
    """The parameter's own label or fixed value."""
    label = row.written_label if row.fixed is None else f"{row.fixed:g}"
    return Style(label, dashed=not row.is_path)


def lay_out(model: Model, style: Callable[[Parameter], Style] = plain) -> Layout:
    """Place the variables, paths and covariances; ``style`` says how to draw each parameter.

    Variances, intercepts and whatever is fixed at zero are not drawn. Several groups are drawn
    as one, with the first group's rows.
    """
    drawn: dict[tuple[str, ...], Parameter] = {}
    for row in model.parameters:
        if row.source != row.target and row.fixed != 0:
            drawn.setdefault(replace(row, group="").cell, row)
    rows, styles = list(drawn.values()), [style(row) for row in drawn.values()]

    levels = assign_rows(model.variables, [(r.source, r.target) for r in rows if r.is_path])
    nodes = {name: _node(name, name in model.latent) for name in model.variables}
    spots = {name: Spot(levels[name], node.width) for name, node in nodes.items()}
    routes = [
        route(spots[row.source], spots[row.target], text_width(look.label, LABEL_SIZE))
        for row, look in zip(rows, styles, strict=True)
    ]
    everything = [*spots.values(), *(spot for chain, _ in routes for spot in chain[1:-1])]
    arrange(everything)
    left = min(spot.x - spot.width / 2 for spot in everything) - _MARGIN
    for spot in everything:
        spot.x -= left
    width = max(spot.x + spot.width / 2 for spot in everything) + _MARGIN

    heights = np.full(max(levels.values()) + 2, max(_BETWEEN, width / 9))
    heights[1::2] = 0
    for name, node in nodes.items():
        heights[levels[name]] = max(heights[levels[name]], node.height)
    heights[[0, -1]] *= [
        any(spot.row == row for spot in everything) for row in (0, len(heights) - 1)
    ]
    edges = _MARGIN + np.r_[0, np.cumsum(heights)]
    placed = {
        spots[name]: replace(node, x=spots[name].x, y=edges[levels[name] :][:2].mean())
        for name, node in nodes.items()
    }
    arrows = (
        _arrow(row, look, chain, carrier, placed, edges)
        for row, look, (chain, carrier) in zip(rows, styles, routes, strict=True)
    )
    return Layout(width, edges[-1] + _MARGIN, tuple(placed.values()), tuple(arrows))


def text_width(text: str, size: float) -> float:
    """A generous guess for a sans-serif font."""

    def ems(char: str) -> float:
        if unicodedata.east_asian_width(char) in "WF" or char in "MWmw":
            return 1.0
        return 0.34 if char in "iljtf.,:| " else 0.74 if char.isupper() else 0.63

    return size * sum(map(ems, text))


def _node(name: str, latent: bool) -> Node:
    lines = [""]
    for word in re.findall(rf"[^\s_.-]{{1,{_LINE_LENGTH}}}[\s_.-]?|[\s_.-]", name):
        if lines[-1] and len(lines[-1] + word) > _LINE_LENGTH + 1:
            lines.append("")
        lines[-1] += word
    stretch = 1.3 if latent else 1.0
    width = max(max(text_width(line, NAME_SIZE) for line in lines) + 16, 46) * stretch
    return Node(name, tuple(lines), latent, 0, 0, width, (len(lines) * LINE_HEIGHT + 14) * stretch)


def _port(spot: Spot, towards: Spot, node: Node) -> Floats:
    """Where an arrow meets a variable: those on one side are spread out in their own order."""
    side = sorted((link for link in spot.links if link.row == towards.row), key=lambda s: s.x)
    across = 1.7 * ((side.index(towards) + 0.5) / len(side) - 0.5)
    down = np.sqrt(1 - across**2) if node.latent else 1.0
    down *= np.sign(towards.row - spot.row)
    return np.array([node.x + across * node.width / 2, node.y + down * node.height / 2])


def _arrow(
    row: Parameter,
    style: Style,
    chain: Sequence[Spot],
    carrier: Spot,
    nodes: dict[Spot, Node],
    edges: Floats,
) -> Arrow:
    start = _port(chain[0], chain[1], nodes[chain[0]])
    end = _port(chain[-1], chain[-2], nodes[chain[-1]])
    label = np.array([carrier.x, edges[carrier.row :][:2].mean()])
    if chain[0].row == chain[-1].row:  # a bow, which is deeper the further it reaches
        depth = np.diff(edges)[carrier.row] * np.sign(carrier.row - chain[0].row)
        label[1] += depth * (min(abs(end[0] - start[0]) / 800, 0.55) - 0.2)
        turn = np.linspace(0, np.pi / 2, 16)[:, None]
        shape = np.hstack([np.cos(turn), 1 - np.sin(turn)])
        line = np.vstack([label + (start - label) * shape, (label + (end - label) * shape)[-2::-1]])
    else:
        points = [start, end]
        for spot in chain[1:-1]:  # it passes straight between the boxes of an odd row
            band = edges[spot.row :][:2]
            points += [np.array([spot.x, y]) for y in (band if spot.row % 2 else [band.mean()])]
        x, y = np.array(sorted(points, key=lambda point: point[1])).T
        down = np.linspace(start[1], end[1], 12 * len(chain))
        line = np.column_stack([PchipInterpolator(y, x)(down), down])

    heads: list[Floats] = []
    for _ in range(1 if row.is_path else 2):
        line, head = _cut_head(line, style.width)
        line, heads = line[::-1], [*heads, head]
    return Arrow(row, style, line[:: -1 if row.is_path else 1], tuple(heads), tuple(label))


def _cut_head(line: Floats, width: float) -> tuple[Floats, Floats]:
    """The line without its tip, and the triangle that takes the tip's place."""
    length, tip = 6.5 + 1.6 * width, line[-1]
    kept = line[: max(np.flatnonzero(np.hypot(*(line - tip).T) > length), default=0) + 1]
    along = (tip - kept[-1]) / np.hypot(*(tip - kept[-1]))
    base, wing = tip - along * length, np.array([-along[1], along[0]]) * (2.6 + 0.8 * width)
    return np.vstack([kept, base + along]), np.array([tip, base + wing, base - wing])
