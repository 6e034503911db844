"""From a delimited text file or a workbook to rows of text cells."""

import csv
import io
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sem_core.errors import InputError
from sem_core.tables.files import MAX_TEXT_BYTES, damaged, decode, plain_spaces, read_bytes
from sem_core.tables.unread import HEAD_BYTES, refuse_unread

MAX_CELLS = 20_000_000
TITLE_ROWS = 50
MISSING = frozenset(
    {"", "n/a", "N/A", "NA", "na", "NaN", "nan", "NAN", "#N/A", "NULL", "null", "#NULL!", "."}
)
_SPREADSHEET_ERROR = re.compile(r"#(N/[AVD]|NV|[A-Z\u00a1\u00bf/0]+[!?]|#{3,})")
_SPACES = " "
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")


@dataclass(frozen=True)
class GridRow:
    """The cells of one line that is not blank."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(self.cells[0])


def read_grid(
    path: Path,
    lone_columns: Sequence[str] = (),
    delimiter: str | None = None,
    separator: str | None = None,
) -> list[GridRow]:
    """The rows of a table, trimmed. A line that is one of ``lone_columns`` heads a list of lines.

    A ``delimiter`` is given for tables that we wrote ourselves, which no size limit applies to,
    and a ``separator`` for other programs' formats. Otherwise it is worked out.
    """
    content = read_bytes(path, sys.maxsize if delimiter else MAX_TEXT_BYTES)
    refuse_unread(path, content[:HEAD_BYTES])
    if is_workbook := content.startswith(b"PK\x03\x04"):
        lines = _workbook_lines(content, path)
    else:
        text = decode(content, path) if delimiter else plain_spaces(decode(content, path))
        lines = _text_lines(text, path, lone_columns, delimiter or separator)
    rows: list[GridRow] = []
    size = width = 0
    for line, cells in lines:
        width = max(width, len(cells))
        size = width * (len(rows) + 1) if is_workbook else size + len(cells)
        if size > MAX_CELLS and not delimiter:
            raise InputError(f"the table has over {MAX_CELLS:,} cells", str(path), code="too_large")
        if any(cells := list(map(str.strip, cells))):
            rows.append(GridRow(line, cells))
    if not rows:
        raise damaged("the file holds no table", path)
    for row in rows:
        # Alone in a wider table, a line of # is a rule, and not a number too wide for Excel.
        if width > 1 and len(row.cells) == 1 and not row.cells[0].strip("#") and not delimiter:
            row.cells[0] = "#"
        if is_workbook:  # which does not store the blank cells at a row's end
            row.cells.extend([""] * (width - len(row.cells)))
    return rows


def repeated(names: Iterable[str]) -> list[str]:
    """The names that appear more than once, blanks apart."""
    return [name for name, times in Counter(names).items() if name and times > 1]


def unguard(cell: str) -> str:
    """Take off the apostrophe that keeps a spreadsheet from reading text as a formula."""
    return cell[1:] if cell.startswith("'") and re.match(r"'+[-=+@]", cell) else cell


def _text_lines(
    text: str, path: Path, lone_columns: Sequence[str], delimiter: str | None
) -> Iterable[tuple[int, list[str]]]:
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        delimiter, text = declared[1], "\n" + text[declared.end() :]
    elif delimiter is None:
        sample = [line for line in text[:300_000].split("\n")[:400] if line.strip()]
        heads = {line.strip('" ').casefold() for line in sample[:10]}
        lone = any(name.casefold() in heads for name in lone_columns)
        delimiter = "\t" if lone else _delimiter([line for line in sample if line[0] != "#"][:40])
    if delimiter == _SPACES:
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    if "#" in text:  # a quote in a comment opens no cell
        text = re.sub(r'(?m)^#.*".*$', lambda line: line[0].replace('"', ""), text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and any(
                cell.count("\n") and cell.count(delimiter) > len(cells) for cell in cells
            ):
                raise csv.Error("a quote is never closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise damaged(f"cannot read the table ({error})", f"{path}, line {start}") from None


def _delimiter(lines: Sequence[str]) -> str:
    """The mark that most lines hold outside quotes; spaces if none does."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    hits = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
    best = max(hits, key=lambda mark: hits[mark])
    if not bare or hits[best] * 2 < len(bare):
        return _SPACES
    words = bare[-1].split()
    spaced = len(words) > 1 and all(_COMMA_NUMBER.fullmatch(word) for word in words)
    return _SPACES if best == "," and spaced else best


def _workbook_lines(content: bytes, path: Path) -> Iterable[tuple[int, list[str]]]:
    import openpyxl  # slow to import, and rarely needed

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong range
        used = [
            s for s in book.worksheets if any(any(v is not None for v in row) for row in s.values)
        ]
        if len(used) > 1:
            cause = f"the workbook has several sheets ({', '.join(sheet.title for sheet in used)})"
            raise InputError(cause, str(path), "Save the one you mean as a file of its own.")
        for line, cells in enumerate(used[0].iter_rows() if used else (), start=1):
            yield line, [_cell_text(cell.value, cell.number_format) for cell in cells]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl meets damage with errors of every type
        raise damaged(f"cannot read it as a workbook ({error!r:.120})", path) from None


def _cell_text(value: object, number_format: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, int) and re.fullmatch("0+", number_format or ""):  # 7, shown as 007
        return str(value).zfill(len(number_format or ""))
    return plain_spaces(unicodedata.normalize("NFC", str(value)))
