"""Tables with a header and one record a row: participants, labels, events. Cells stay text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sem_core.arrays import Floats
from sem_core.errors import InputError, suggest
from sem_core.tables.formats import read_array, recognise
from sem_core.tables.grid import MISSING, TITLE_ROWS, GridRow, read_grid, repeated, unguard
from sem_core.tables.numbers import are_row_numbers, comment_cells, to_numbers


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

    def text(self, column: str, names: Iterable[str] = ()) -> list[str | None]:
        """A column, with ``None`` where a value is missing. ``NA`` is text if among ``names``."""
        asked = {name.casefold() for name in names}
        missing = {word for word in MISSING if word.casefold() not in asked}
        return [None if cell in missing else cell for cell in self.columns[column]]

    def numbers(self, column: str) -> Floats:
        """A column as numbers, with NaN where one is missing."""
        return self.matrix([column])[:, 0]

    def matrix(self, columns: Sequence[str]) -> Floats:
        """Records x these columns as numbers, all with one kind of decimal mark."""
        cells = [list(row) for row in zip(*(self.columns[name] for name in columns), strict=True)]
        return to_numbers(cells, self.lines, columns, self.path).reshape(len(self), len(columns))


def read_records(path: Path, required: Sequence[str], delimiter: str | None = None) -> Records:
    """Read a table whose header holds the ``required`` columns, below any title or comments."""
    if not delimiter and recognise(path):
        return _records_of_array(path, required)
    rows = read_grid(path, required if len(required) == 1 else (), delimiter)
    start, header = _find_header(rows, required, path)
    if twice := repeated(header):
        cause = f"the column '{twice[0]}' appears twice"
        raise InputError(cause, f"{path}, line {rows[start].line}", "Rename or remove one.")

    body = [
        r
        for r in rows[start + 1 :]
        if not (r.is_comment and (r.filled == 1 or r.cells[0][1:2] in " "))
    ]
    wider = all(len(row.cells) == len(header) + 1 and row.cells[-1] for row in body)
    if wider and len(body) > 1 and are_row_numbers([row.cells[0] for row in body]):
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


def _records_of_array(path: Path, required: Sequence[str]) -> Records:
    """A file of one of the known formats, with a record a volume. Its lines count the volumes."""
    table = read_array(path, required)
    by_rows = table.regions_in == "rows" or (table.rows and not table.columns)
    values, labels = (table.values, table.rows) if by_rows else (table.values.T, table.columns)
    if not labels or (table.codes and set(required) <= set(table.codes)):
        labels = table.codes
    if not labels:
        fix = "Save it as a table with a header; only a study takes the names from another file."
        raise InputError(f"this {table.layout} does not name its columns", str(path), fix)
    for name in required:
        if labels.count(name) != 1:
            cause = (
                f"the column '{name}' appears twice"
                if name in labels
                else f"there is no column '{name}'"
            )
            raise InputError(cause, str(path), "" if name in labels else suggest(name, labels))
    columns = {name: [*map(repr, row)] for name, row in zip(labels, values.tolist(), strict=True)}
    return Records(path, columns, list(range(1, values.shape[1] + 1)))


def _find_header(
    rows: Sequence[GridRow], required: Sequence[str], path: Path
) -> tuple[int, list[str]]:
    spelling = {name.casefold(): name for name in required}
    headers: list[list[str]] = []
    for row in rows[:TITLE_ROWS]:
        cells = [unguard(cell) for cell in row.cells]
        if row.is_comment and cells[0] not in required:
            each_marked = all(cell[:1] == "#" and cell not in required for cell in cells if cell)
            alone = cells[0] == "#" and len(cells) > len(rows[-1].cells)
            cells = (
                comment_cells(row) if each_marked or alone else [cells[0].lstrip("# "), *cells[1:]]
            )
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
