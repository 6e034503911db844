"""Writing the result tables, and reading them back: later stages use just what the user sees."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sem_core.study.results.catalogue import TEXT_COLUMNS, ResultTable
from sem_core.study.results.columns.shared import SLICE
from sem_core.tables.grid import unguard
from sem_core.tables.text_table import read_records
from sem_core.tables.write import Row, write_described

if TYPE_CHECKING:
    import pandas as pd

_LARGE_BYTES, _PART_ROWS = 2**15, 100_000


def write_result(
    table: ResultTable,
    slice_columns: Sequence[str],
    rows: Iterable[Row],
    further: Mapping[str, str] | None = None,
) -> None:
    """Write a table, after the study's ``slice_columns`` and before any ``further`` ones."""
    slices = {name: SLICE[name] for name in slice_columns}
    unused = SLICE.keys() - slices.keys()  # rows may hold an empty session or condition
    write_described(Path(table.file), {**slices, **table.columns, **(further or {})}, rows, unused)


def read_result(path: Path) -> "pd.DataFrame":
    """A result table as a frame. Missing text is empty, and missing numbers are NaN."""
    import pandas as pd

    return pd.concat(result_parts(path), ignore_index=True)


def result_parts(path: Path) -> Iterator["pd.DataFrame"]:
    """``read_result`` some rows at a time, so that millions of cells are never all in memory."""
    import pandas as pd

    done = 0
    if path.is_file() and path.stat().st_size > _LARGE_BYTES:
        with suppress(ValueError):  # the table reader then says what is wrong, and where
            for part in _large_parts(path):
                done += len(part)
                yield part
            return
    table = read_records(path, ["model"], delimiter="\t")
    columns = {
        name: pd.Series(["" if cell == "n/a" else cell for cell in cells], dtype=str)
        if name in TEXT_COLUMNS
        else table.numbers(name)
        for name, cells in table.columns.items()
    }
    yield pd.DataFrame(columns)[done:]


def _large_parts(path: Path) -> Iterator["pd.DataFrame"]:
    """A table just as we wrote it, by pandas' far faster reader."""
    import pandas as pd

    names = pd.read_csv(path, sep="\t", nrows=0).columns
    if names[0] != "model":
        raise ValueError("another program has saved this table")
    with pd.read_csv(
        path,
        sep="\t",
        dtype={name: object if name in TEXT_COLUMNS else float for name in names},
        keep_default_na=False,
        na_values={name: ["n/a"] for name in names if name not in TEXT_COLUMNS},
        chunksize=_PART_ROWS,
    ) as parts:
        for part in parts:
            for name in TEXT_COLUMNS.intersection(names):
                codes, cells = pd.factorize(part[name])
                texts = ["" if cell == "n/a" else unguard(cell.strip()) for cell in cells]
                part[name] = pd.Series(texts, dtype=str).take(codes).set_axis(part.index)
            yield part
