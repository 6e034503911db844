"""Writing the result tables, and reading them back: later stages use just what the user sees."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sem_core.study.columns import diagnosis, group, shared
from sem_core.study.study import Study
from sem_core.tables.records import read_records
from sem_core.tables.write import write_described

if TYPE_CHECKING:
    import pandas as pd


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

    table = read_records(path, ["model"], delimiter="\t")
    return pd.DataFrame(
        {
            name: pd.Series(["" if cell == "n/a" else cell for cell in cells], dtype=str)
            if name in shared.TEXT | group.TEXT | diagnosis.TEXT
            else table.numbers(name)
            for name, cells in table.columns.items()
        }
    )
