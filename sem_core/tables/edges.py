"""Taking atlas codes, row numbers and times off the edges of a table of numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sem_core.arrays import Floats
from sem_core.tables.numbers import Numbers, Orientation
from sem_core.tables.plausibility import are_labels

_CODE = re.compile(r"(?:X|(?i:roi|label|region|parcel)[_ ]?)?(\d{1,10})", re.ASCII)
_SIDES: tuple[tuple[Orientation, Orientation, str], ...] = (
    ("rows", "columns", "column"),
    ("columns", "rows", "row"),
)
"""A column at the edge labels the rows, and is itself among the columns; and the reverse."""


@dataclass(frozen=True)
class Edge:
    """What a file says of its columns, or of its rows."""

    labels: tuple[str, ...] | None
    """As written in a header, or in a first column."""
    codes: tuple[int, ...] | None
    """Whole numbers among the labels or beside the data: atlas values, or a mere count."""

    @property
    def is_count(self) -> bool:
        """Whether the codes are 0, 1, 2, ... or 1, 2, 3, ..., which any program may have added."""
        size = len(self.codes or ())
        return self.codes in (tuple(range(size)), tuple(range(1, size + 1)))


def split_edges(
    table: Numbers, sought: Collection[str], atlas_values: Collection[int] = ()
) -> tuple[Numbers, dict[Orientation, Edge]]:
    """The data alone, and what labels its columns and rows. No line that is ``sought`` is taken.

    ``atlas_values`` tell a line of codes from data that are whole numbers too.
    """
    values, passed_over = table.values, list(table.passed_over)
    labels: dict[Orientation, tuple[str, ...] | None] = {
        "columns": table.columns,
        "rows": table.rows,
    }
    codes = {way: codes_in(names) for way, names in labels.items()}
    if table.codes:
        codes[table.regions_in or "columns"] = codes_in(table.codes)
    for way, across, noun in _SIDES:
        lines = values.T if noun == "column" else values
        for end, place in ((0, "first"), (0, "second"), (-1, "last")):
            names, rest = labels[across], slice(1, None) if end == 0 else slice(-1)
            if len(lines) < 2 or (names and names[end] in sought):
                continue
            may_count = (noun, place) == ("column", "first") and not labels["rows"]
            counts = may_count and _is_index(lines[end])
            if counts or are_labels(lines[end], lines[rest], atlas_values):
                if not codes[way] or Edge(None, codes[way]).is_count:
                    codes[way] = _whole(lines[end])
                lines, labels[across] = lines[rest], names and names[rest]
                codes[across] = (numbers := codes[across]) and numbers[rest]
                passed_over.append(f"the {place} {noun}, of codes or numbers")
        values = lines.T if noun == "column" else lines
    data = replace(table, values=values, passed_over=tuple(passed_over))
    sizes = {"columns": values.shape[1], "rows": len(values)}
    return data, {
        way: Edge(labels[way], numbers if numbers and len(numbers) == sizes[way] else None)
        for way, numbers in codes.items()
    }


def codes_in(labels: Sequence[str] | None) -> tuple[int, ...] | None:
    """R writes 2001 as X2001. A corner that is blank or text gets -1."""
    matches = [_CODE.fullmatch(label) for label in labels or ()]
    if not matches or not all(matches[1:]) or not any(matches):
        return None
    return tuple(int(match[1]) if match else -1 for match in matches)


def _whole(line: Floats) -> tuple[int, ...] | None:
    line = np.nan_to_num(line, nan=-1)
    return tuple(map(int, line)) if (line == np.rint(line)).all() else None


def _is_index(line: Floats) -> bool:
    return len(line) > 2 and line[0] in (0, 1) and bool((line == line[0] + range(len(line))).all())
