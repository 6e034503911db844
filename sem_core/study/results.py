"""Writing the result tables, and reading them back: later stages use just what the user sees."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sem_core.study.columns import diagnosis, group, shared
from sem_core.study.study import Study
from sem_core.tables.grid import unguard
from sem_core.tables.records import read_records
from sem_core.tables.write import write_described

if TYPE_CHECKING:
    import pandas as pd

_TEXT = shared.TEXT | group.TEXT | diagnosis.TEXT
_LARGE_BYTES, _PART_ROWS = 2**20, 100_000


def slice_columns(study: Study) -> list[str]:
    """``model``, then ``session`` and ``condition`` if the study has them."""
    return ["model", *study.source.slices]


def write_result(
    path: str, study: Study, described: Mapping[str, str], rows: Iterable[Mapping[str, Any]]
) -> None:
    """Write a table that starts with the study's slice columns."""
    write_described(
        Path(path),
        {name: shared.SLICE[name] for name in slice_columns(study)} | dict(described),
        rows,
    )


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
        if name in _TEXT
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
        dtype={name: object if name in _TEXT else float for name in names},
        keep_default_na=False,
        na_values={name: ["n/a"] for name in names if name not in _TEXT},
        chunksize=_PART_ROWS,
    ) as parts:
        for part in parts:
            for name in _TEXT.intersection(names):
                codes, cells = pd.factorize(part[name])
                texts = ["" if cell == "n/a" else unguard(cell.strip()) for cell in cells]
                part[name] = pd.Series(texts, dtype=str).take(codes).set_axis(part.index)
            yield part
