"""A layout as SVG, or as DOT. Names and labels stay text in both."""

import re
from html import escape

from sem_core.arrays import Floats
from sem_core.diagram.geometry import (
    LABEL_SIZE,
    LINE_HEIGHT,
    NAME_SIZE,
    Arrow,
    Layout,
    Node,
    text_width,
)

FILL, OUTLINE, INK = "#f3f4f6", "#555555", "#111111"
_CONTROL = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def svg(layout: Layout, caption: str = "") -> str:
    """A whole SVG image, fit also to stand inside an HTML page."""
    across = max(layout.width, text_width(caption, LABEL_SIZE) + 20)
    width, height = f"{across:.0f}", f"{layout.height + (LINE_HEIGHT if caption else 0):.0f}"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" style="max-width:100%;height:auto" '
        'font-family="Helvetica, Arial, sans-serif" text-anchor="middle">',
        f"<title>{_xml(caption or 'Path diagram')}</title>",
        f'<rect width="{width}" height="{height}" fill="white"/>',
        *map(_arrow, layout.arrows),
        *map(_node, layout.nodes),
        *(_label(arrow) for arrow in layout.arrows if arrow.style.label),
        *([_text(caption, across / 2, layout.height + 2, LABEL_SIZE)] if caption else []),
        "</svg>\n",
    ]
    return "\n".join(parts)


def dot(layout: Layout, caption: str = "") -> str:
    """The same graph for Graphviz, which places it anew."""
    ids = {node.name: f"n{index}" for index, node in enumerate(layout.nodes)}
    lines = [f"label={_quoted(caption)}"] if caption else []
    for node in layout.nodes:
        shape = "ellipse" if node.latent else "box"
        lines.append(f"{ids[node.name]} [label={_quoted(node.name)}, shape={shape}]")
    for arrow in layout.arrows:
        row, style = arrow.parameter, arrow.style
        options = [f"label={_quoted(style.label)}", f"color={_quoted(style.colour)}"]
        options += [f"penwidth={style.width:.2f}", *(["style=dashed"] if style.dashed else [])]
        options += [] if row.is_path else ["dir=both", "constraint=false"]
        lines.append(f"{ids[row.source]} -> {ids[row.target]} [{', '.join(options)}]")
    return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _arrow(arrow: Arrow) -> str:
    colour = _xml(arrow.style.colour)
    dashes = ' stroke-dasharray="5 3"' if arrow.style.dashed else ""
    heads = "".join(f'<polygon points="{_points(head)}" fill="{colour}"/>' for head in arrow.heads)
    return (
        f'<g><title>{_xml(arrow.parameter.name)}</title><polyline points="{_points(arrow.line)}" '
        f'fill="none" stroke="{colour}" stroke-width="{arrow.style.width:.2f}"{dashes}/>{heads}</g>'
    )


def _node(node: Node) -> str:
    x, y, across, down = node.x, node.y, node.width / 2, node.height / 2
    if node.latent:
        shape = f'ellipse cx="{x:.1f}" cy="{y:.1f}" rx="{across:.1f}" ry="{down:.1f}"'
    else:
        shape = f'rect x="{x - across:.1f}" y="{y - down:.1f}" rx="3" '
        shape += f'width="{node.width:.1f}" height="{node.height:.1f}"'
    top = y - (len(node.lines) - 1) * LINE_HEIGHT / 2
    lines = (_text(line, x, top + i * LINE_HEIGHT, NAME_SIZE) for i, line in enumerate(node.lines))
    return f'<{shape} fill="{FILL}" stroke="{OUTLINE}"/>{"".join(lines)}'


def _label(arrow: Arrow) -> str:
    halo = ' stroke="white" stroke-width="5" stroke-linejoin="round"'
    return "".join(_text(arrow.style.label, *arrow.label_at, LABEL_SIZE, s) for s in (halo, ""))


def _text(text: str, x: float, y: float, size: float, extra: str = "") -> str:
    place = f'x="{x:.1f}" y="{y + 0.35 * size:.1f}" font-size="{size:g}"'
    return f'<text {place} fill="{INK}"{extra}>{_xml(text)}</text>'


def _points(points: Floats) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points.tolist())


def _xml(text: str) -> str:
    return escape(_CONTROL.sub(" ", text))


def _quoted(text: str) -> str:
    """Graphviz reads backslash escapes and HTML entities in a label."""
    text = _CONTROL.sub(" ", text).replace("&", "&amp;")
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
