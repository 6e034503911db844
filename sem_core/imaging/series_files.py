"""Region series and covariances that were computed elsewhere."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError, listing, suggest
from sem_core.imaging.binary_files import read_binary
from sem_core.imaging.denoise import Cleaning
from sem_core.imaging.recording import Run, SeriesFile
from sem_core.tables.files import damaged
from sem_core.tables.grid import repeated
from sem_core.tables.matrix_table import read_matrix
from sem_core.tables.numbers import Numbers, read_numbers
from sem_core.tables.text_table import read_records

Orientation = Literal["rows", "columns"]


def read_region_names(path: Path) -> tuple[str, ...]:
    """The ``name`` column of a table, in order."""
    table = read_records(path, ["name"])
    names = tuple(table.columns["name"])
    if twice := repeated(names):
        raise InputError(f"the name {listing(twice)} appears more than once", str(path))
    return names


def read_series(
    path: Path,
    regions: Sequence[str],
    names: Sequence[str] | None = None,
    regions_in: Orientation | None = None,
) -> SeriesFile:
    """Read a file of several regions, whichever way it lies.

    Names in the file win if they include any of the ``regions`` sought, and say which way the
    table lies. Otherwise the count of ``names`` says it, or failing that ``regions_in``.
    """
    stored = read_binary(path)
    if stored and stored.names:
        return stored
    table = Numbers(stored.values, None, None) if stored else read_numbers(path, regions)
    ways = {"columns": (table.values, table.columns), "rows": (table.values.T, table.rows)}
    labelled = [
        (values, labels)
        for way, (values, labels) in ways.items()
        if labels and not (names and _mere_numbers(labels, names)) and regions_in in (None, way)
    ]
    for sought in (regions, names or ()):
        if named := [(v, labels) for v, labels in labelled if set(labels) & set(sought)]:
            if len(named) > 1:
                cause = "both the rows and the columns are named after regions"
                fix = "Give a matrix under data.covariance; for series, set data.regions_in."
                raise InputError(cause, str(path), fix, "unnamed_regions")
            return SeriesFile(path, *named[0], table.notes)
    if names is None:
        if labelled:
            return SeriesFile(path, *labelled[-1], table.notes)
        fix = "Add a header, or list the names in order under data.region_names."
        raise InputError("the file does not name its regions", str(path), fix, "unnamed_regions")
    notes = [
        f"The file's own labels ({listing(labels, 2)}) gave way to data.region_names."
        for labels in (table.columns, table.rows)
        if labels
    ]
    values = _oriented(table.values, len(names), regions_in, path)
    return SeriesFile(path, values, tuple(names), (*table.notes, *notes))


def read_single_series(paths: Mapping[str, Path], folder: Path) -> SeriesFile:
    """Join files that each hold one region, such as SPM's VOI files."""
    columns, notes, bases = {}, list[str](), list[Floats]()
    for region, path in paths.items():
        if stored := read_binary(path):
            values = stored.values
            bases += [] if stored.removed is None else [stored.removed]
        else:
            table = read_numbers(path, [region], numbered=False)
            values = table.values
            notes += table.notes
        if 1 not in values.shape:
            cause = f"expected one series, but it has {len(values)} rows of {values.shape[1]}"
            raise damaged(cause, path)
        columns[region] = values.ravel()
    if len({len(column) for column in columns.values()}) > 1:
        lengths = listing(f"'{region}' has {len(column)}" for region, column in columns.items())
        cause = f"the regions differ in their number of volumes: {lengths}"
        raise InputError(cause, str(folder), code="length_mismatch")
    values = np.column_stack(list(columns.values())) if columns else np.empty((0, 0))
    removed = max(bases, key=np.size, default=None)
    return SeriesFile(folder, values, tuple(columns), tuple(notes), removed=removed)


def read_square(
    path: Path, regions: Sequence[str], names: Sequence[str] | None
) -> tuple[Floats, tuple[str, ...]]:
    """A covariance or correlation matrix and its regions. A blank triangle is NaN."""
    if not (stored := read_binary(path)):
        return read_matrix(path, regions, names)
    if stored.values.shape != (len(names or ()),) * 2:
        cause = f"the array is {stored.values.shape}, and {len(names or ())} regions are named"
        fix = "List a square matrix's names in order under data.region_names."
        raise InputError(cause, str(path), fix, "bad_covariance")
    return stored.values, tuple(names or ())


def position(region: str, names: Sequence[str], path: Path) -> int:
    """Where a region stands among a file's names."""
    if region not in names:
        cause = f"there is no region '{region}'"
        raise InputError(cause, str(path), suggest(region, names), "missing_region")
    if names.count(region) > 1:
        raise InputError(f"the region '{region}' appears twice", str(path), code="missing_region")
    return names.index(region)


def series_run(series: SeriesFile, regions: tuple[str, ...], cleaning: Cleaning) -> Run:
    """Pick the ``regions`` by name and clean them. One that is absent or doubled is a fault."""
    picked, faults = np.full((series.volumes, len(regions)), np.nan), {}
    for index, region in enumerate(regions):
        try:
            picked[:, index] = series.values[:, position(region, series.names, series.path)]
        except InputError as fault:
            faults[region] = fault
    values = picked[cleaning.kept]
    # A constant or incomplete series is left as it is, for the covariance to refuse by name.
    sound = np.isfinite(values).all(axis=0)
    sound[sound] = np.ptp(values[:, sound], axis=0) > 1e-12 * np.abs(values[:, sound]).max(axis=0)
    values[:, sound] = cleaning.apply(picked[:, sound])
    return cleaning.as_run(regions, values, faults)


def _mere_numbers(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether labels are only column or volume numbers, and not numbers that name regions."""
    written = set(filter(None, labels))
    return all(label.isdecimal() for label in written) and not written <= set(names)


def _oriented(values: Floats, regions: int, regions_in: Orientation | None, path: Path) -> Floats:
    if len(values) > 2 and values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]  # an index
    ways = {"columns": values, "rows": values.T}
    fitting = [v for way, v in ways.items() if v.shape[1] == regions and regions_in in (None, way)]
    shape = f"the table has {values.shape[0]} rows and {values.shape[1]} columns"
    if not fitting:
        cause = f"{shape}, but data.region_names lists {regions} regions"
        raise InputError(cause, str(path), code="unnamed_regions")
    if len(fitting) > 1:
        fix = "Set data.regions_in to rows or columns."
        cause = f"{shape}, so either could be the regions"
        raise InputError(cause, str(path), fix, "unnamed_regions")
    return fitting[0]
