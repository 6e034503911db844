"""Tables with a header and one record a row: participants, labels, events. Cells stay text."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sem_core.arrays import Floats
from sem_core.errors import InputError, suggest
from sem_core.tables.grid import MISSING, TITLE_ROWS, GridRow, read_grid, repeated, unguard
from sem_core.tables.numbers import to_numbers


@dataclass(frozen=True)
class Records:
    """Columns of text by name, and the line on which each record stands."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, index: int) -> str:
        return f"{self.path}, line {self.lines[index]}"

    def text(self, column: str) -> list[str | None]:
        """A column, with ``None`` for each way of writing that a value is missing."""
        return [None if cell in MISSING else cell for cell in self.columns[column]]

    def numbers(self, column: str) -> Floats:
        """A column as numbers, with NaN where one is missing."""
        return self.matrix([column])[:, 0]

    def matrix(self, columns: Sequence[str]) -> Floats:
        """Records x these columns as numbers, all with one kind of decimal mark."""
        cells = [list(row) for row in zip(*(self.columns[name] for name in columns), strict=True)]
        return to_numbers(cells, self.lines, columns, self.path).reshape(len(self), len(columns))


def read_records(path: Path, required: Sequence[str], delimiter: str | None = None) -> Records:
    """Read a table whose header holds the ``required`` columns, below any title or comments."""
    rows = read_grid(path, required[0] if len(required) == 1 else None, delimiter)
    start, header = _find_header(rows, required, path)
    if twice := repeated(header):
        cause = f"the column '{twice[0]}' appears twice"
        raise InputError(cause, f"{path}, line {rows[start].line}", "Rename or remove one.")

    body = [
        r
        for r in rows[start + 1 :]
        if not (r.is_comment and (r.filled == 1 or r.cells[0][1:2] in " "))
    ]
    numbered = all(
        row.cells[0] == str(number) and len(row.cells) == len(header) + 1 and row.cells[-1]
        for number, row in enumerate(body, start=1)
    )
    if numbered and len(body) > 1:
        header = ["", *header]  # R writes row numbers under no heading
    for row in body:
        if any(row.cells[len(header) :]):
            raise InputError(
                f"the row has {len(row.cells)} cells, but the header has {len(header)}",
                f"{path}, line {row.line}",
                "Put quotes around a cell that holds the separator.",
            )
    columns = {
        name: [unguard(row.cells[i]) if i < len(row.cells) else "" for row in body]
        for i, name in enumerate(header)
        if name
    }
    return Records(path, columns, [row.line for row in body])


def _find_header(
    rows: Sequence[GridRow], required: Sequence[str], path: Path
) -> tuple[int, list[str]]:
    spelling = {name.casefold(): name for name in required}
    headers: list[list[str]] = []
    for row in rows[:TITLE_ROWS]:
        cells = [unguard(cell) for cell in row.cells]
        if row.is_comment and cells[0] not in required:
            cells = [cells[0].lstrip("# "), *cells[1:]]
        # A required column may differ in case, unless it is also there as spelt.
        names = [
            c if spelling.get(c.casefold(), c) in cells else spelling[c.casefold()] for c in cells
        ]
        if all(name in names for name in required):
            return len(headers), names
        headers.append(names)
    likeliest = max(
        headers, key=lambda names: (sum(n in names for n in required), sum(map(bool, names)))
    )
    lacking = next(name for name in required if name not in likeliest)
    raise InputError(
        f"there is no column '{lacking}'", str(path), suggest(lacking, filter(None, likeliest))
    )
