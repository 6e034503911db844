"""Region series that were extracted elsewhere."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError, listing, suggest
from sem_core.imaging.recording import Run
from sem_core.tables.numbers import read_numbers
from sem_core.tables.records import read_records

Orientation = Literal["rows", "columns"]


def read_region_names(path: Path) -> tuple[str, ...]:
    """The ``name`` column of a table, in order."""
    table = read_records(path, ["name"])
    names = tuple(table.columns["name"])
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"the name {listing(repeated)} appears more than once", str(path))
    return names


def read_series(
    path: Path,
    regions: Sequence[str],
    names: Sequence[str] | None = None,
    regions_in: Orientation | None = None,
) -> tuple[Floats, tuple[str, ...]]:
    """Volumes x all the file's regions, and their names.

    Names in the file win if they include any of the ``regions`` sought, and say which way the
    table lies. Otherwise the count of ``names`` says it, or failing that ``regions_in``.
    """
    table = read_numbers(path, regions)
    for values, labels in ((table.values, table.columns), (table.values.T, table.rows)):
        if labels and set(labels) & set(regions):
            return values, labels
    if names is None:
        if table.rows or table.columns:
            return (
                (table.values.T, table.rows) if table.rows else (table.values, table.columns or ())
            )
        fix = "Add a header, or list the names in order under data.region_names."
        raise InputError("the file does not name its regions", str(path), fix, "unnamed_regions")

    values = table.values
    if table.columns and set(table.columns) & set(names):
        return values, table.columns
    if _counts(values[:, 0]):
        values = values[:, 1:]
    ways = {"columns": values, "rows": values.T}
    fitting = [
        v for way, v in ways.items() if v.shape[1] == len(names) and regions_in in (None, way)
    ]
    shape = f"the table has {values.shape[0]} rows and {values.shape[1]} columns"
    if not fitting:
        cause = f"{shape}, but data.region_names lists {len(names)} regions"
        raise InputError(cause, str(path), code="unnamed_regions")
    if len(fitting) > 1:
        fix = "Set data.regions_in to rows or columns."
        raise InputError(
            f"{shape}, so either could be the regions", str(path), fix, "unnamed_regions"
        )
    return fitting[0], tuple(names)


def series_run(
    path: Path, label: str, regions: tuple[str, ...], values: Floats, names: Sequence[str]
) -> Run:
    """Pick the ``regions`` by name. One that is absent or doubled becomes a fault of the run."""
    picked, faults = np.full((len(values), len(regions)), np.nan), {}
    for index, region in enumerate(regions):
        if names.count(region) == 1:
            picked[:, index] = values[:, names.index(region)]
        elif region in names:
            faults[region] = InputError(
                f"the region '{region}' appears twice", str(path), code="missing_region"
            )
        else:
            fix = suggest(region, names)
            faults[region] = InputError(
                f"there is no region '{region}'", str(path), fix, "missing_region"
            )
    return Run(label, regions, picked, np.arange(len(values)), len(values), faults)


def _counts(line: Floats) -> bool:
    """Whether a column is just an index: 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(line) > 2 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())
