"""Region series that were computed elsewhere: which way they lie, and what each is called."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError, listing, suggest
from sem_core.imaging.denoise import Cleaning, span_of
from sem_core.imaging.recording import Run, SeriesFile
from sem_core.tables.edges import Edge, split_edges
from sem_core.tables.files import damaged
from sem_core.tables.formats import read_array, recognise
from sem_core.tables.labels import LabelTable
from sem_core.tables.numbers import Numbers, Orientation
from sem_core.tables.plain_numbers import scan_plain
from sem_core.tables.plausibility import could_be_labels, is_symmetric_matrix

_FEW_VOLUMES = 50
_SCATTERED = 20
"""A mean step between numbers that neither volumes nor their seconds have, as AAL's codes do."""
_IMAGES = (".nii", ".nii.gz", ".img", ".hdr", ".head", ".brik", ".brik.gz", ".mgz", ".mgh")


def read_series(
    path: Path,
    regions: Sequence[str],
    names: LabelTable | None = None,
    regions_in: Orientation | None = None,
) -> SeriesFile:
    """Read a file of several regions, whichever way it lies.

    Names in the file win if they include any of the ``regions`` sought, and say which way the
    table lies. Otherwise ``names`` go by the file's atlas codes, or else by position; then their
    number says which way it lies, or failing that ``regions_in``.
    """
    if path.name.endswith(".ptseries.nii"):
        return _parcellated(path)
    if path.name.lower().endswith(_IMAGES):
        fix = "Give it under data.bold, with a rois section."
        raise InputError("this is an image, not a table", str(path), fix)
    plain = None if recognise(path) else _wanted_only(path, regions, names, regions_in)
    return plain or read_whole_series(path, regions, names, regions_in)


def read_whole_series(
    path: Path, regions: Sequence[str], names: LabelTable | None, regions_in: Orientation | None
) -> SeriesFile:
    """Like ``read_series``, parsing every region."""
    stored = read_array(path, regions)
    atlas_values = [label.value for label in names.labels] if names and names.indexed else []
    table, edges = split_edges(stored, {*regions, *(names.names if names else ())}, atlas_values)
    if is_symmetric_matrix(table.values):
        cause = "this is a square symmetric matrix, and no series"
        raise InputError(cause, str(path), "Give it under data.covariance.", "unnamed_regions")
    edges = {way: edge for way, edge in edges.items() if regions_in in (None, way)}
    labelled = {
        way: edge.labels
        for way, edge in edges.items()
        if edge.labels and not (names and _mere_numbers(edge.labels, names.names))
    }
    for sought in (regions, names.names if names else ()):
        if named := [way for way, labels in labelled.items() if set(labels) & set(sought)]:
            if len(named) > 1:
                cause = "both the rows and the columns are named after regions"
                fix = "Give a matrix under data.covariance; for series, set data.regions_in."
                raise InputError(cause, str(path), fix, "unnamed_regions")
            series = _series(path, table, named[0], labelled[named[0]])
            is_short = series.volumes < min(len(series.names), _FEW_VOLUMES)
            if is_short and edges[named[0]].is_count and not (regions_in or table.regions_in):
                cause = f"its {named[0]} are numbered, but those may be the volumes"
                fix = "Name the regions in a header, or set data.regions_in."
                raise InputError(cause, str(path), fix, "unnamed_regions")
            return series
    if names:
        way, given = _given_names(table, edges, names, path)
        notes = [
            f"The file's own labels ({listing(labels, 2)}) gave way to data.region_names."
            for labels in (stored.columns, stored.rows)
            if labels
        ]
        series = _series(path, replace(table, notes=(*table.notes, *notes)), way, given)
        return replace(series, by_count=not (regions_in or table.codes))
    for way, edge in edges.items():
        codes = tuple(map(str, edge.codes or ()))
        if set(codes) & set(regions) and not (edge.is_count and way != table.regions_in):
            return _series(path, table, way, codes)
    if labelled:
        return _series(path, table, *labelled.popitem())
    fix = "Add a header, or list the names under data.region_names."
    raise InputError("the file does not name its regions", str(path), fix, "unnamed_regions")


def read_single_series(paths: Mapping[str, Path], folder: Path) -> SeriesFile:
    """Join files that each hold one region, such as SPM's VOI files."""
    tables = {}
    for region, path in paths.items():
        table = read_array(path, [region], numbered=False)
        table = split_edges(table, [region])[0] if 1 not in table.values.shape else table
        if 1 not in (shape := table.values.shape):
            raise damaged(f"expected one series, but it has {shape[0]} rows of {shape[1]}", path)
        tables[region] = table
    if len({table.values.size for table in tables.values()}) > 1:
        lengths = listing(f"'{region}' has {table.values.size}" for region, table in tables.items())
        cause = f"the regions differ in their number of volumes: {lengths}"
        raise InputError(cause, str(folder), code="length_mismatch")
    parts = list(tables.values())
    bases = [span_of(table.regressors) for table in parts if table.regressors is not None]
    return SeriesFile(
        path=folder,
        values=np.column_stack([table.values.ravel() for table in parts]),
        names=tuple(tables),
        notes=tuple(note for table in parts for note in table.notes),
        removed=max(bases, key=np.size, default=None),
        layout=f"{parts[0].layout}, a file a region",
        passed_over=parts[0].passed_over,
    )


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
    if cleaning.alters:
        # A constant or incomplete series is left as it is, for the covariance to refuse by name.
        sound = np.isfinite(values).all(axis=0)
        sizes = np.abs(values[:, sound]).max(axis=0)
        sound[sound] = np.ptp(values[:, sound], axis=0) > 1e-12 * sizes
        values[:, sound] = cleaning.apply(picked[:, sound])
    return cleaning.as_run(regions, values, faults)


def _parcellated(path: Path) -> SeriesFile:
    from sem_core.imaging.cifti import open_cifti  # nibabel is slow to import

    image = open_cifti(path, "ptseries")
    names = tuple(map(str, image.places.name))
    values = image.sample(np.arange(len(names)))
    return SeriesFile(path, values, names, tr=image.tr, layout="CIFTI ptseries")


def _wanted_only(
    path: Path, regions: Sequence[str], names: LabelTable | None, regions_in: Orientation | None
) -> SeriesFile | None:
    """A plain table with only the ``regions`` parsed, and NaN for the rest. None if in doubt."""
    if not regions or not (table := scan_plain(path)):
        return None
    rows, columns = table.shape
    if abs(rows - columns) < 3:  # it may be a matrix
        return None
    ways: dict[Orientation, tuple[str, ...] | None] = {"columns": table.header}
    if names and not table.header:
        ways = {"columns": names.in_order(columns), "rows": names.in_order(rows)}
    fitting = [
        (way, labels) for way, labels in ways.items() if labels and regions_in in (None, way)
    ]
    if not fitting or not set(fitting[0][1]) >= set(regions):
        return None
    way, labels = fitting[0]
    wanted = [index for index, name in enumerate(labels) if name in regions]
    parsed = table.columns(wanted) if way == "columns" else table.rows(wanted)
    if parsed is None:
        return None
    parsed = parsed if way == "columns" else parsed.T
    # A volume's other regions decide whether it was censored, and whether it holds codes.
    if not parsed.any(axis=1).all() or could_be_labels(parsed[0]) or could_be_labels(parsed[-1]):
        return None
    if not table.header and table.may_have_labels():
        return None
    values = np.full((len(parsed), len(labels)), np.nan)
    values[:, wanted] = parsed
    by_count = not (table.header or regions_in)
    return SeriesFile(path, values, labels, layout="table", regions_in=way, by_count=by_count)


def _series(path: Path, table: Numbers, way: Orientation, names: tuple[str, ...]) -> SeriesFile:
    return SeriesFile(
        path=path,
        values=_volumes_by_regions(table.values, way),
        names=names,
        notes=table.notes,
        layout=table.layout,
        regions_in=way,
        passed_over=table.passed_over,
    )


def _volumes_by_regions(values: Floats, way: Orientation) -> Floats:
    return values if way == "columns" else values.T


def _mere_numbers(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether labels are only column or volume numbers, and not numbers that name regions."""
    written = set(filter(None, labels))
    return all(label.isdecimal() for label in written) and not written <= set(names)


def _given_names(
    table: Numbers, edges: Mapping[Orientation, Edge], names: LabelTable, path: Path
) -> tuple[Orientation, tuple[str, ...]]:
    """The one way in which ``names`` fit the table, by code or by position, and what they are."""
    fitting: dict[Orientation, tuple[str, ...]] = {}
    for way, edge in edges.items():
        volumes, size = _volumes_by_regions(table.values, way).shape
        in_order = names.in_order(size)
        # Numbers that count, or that rise closely along the longer side, may be the volumes'.
        scattered = np.ptp(edge.codes or 0) > _SCATTERED * size
        likely = not edge.is_count and (in_order or scattered or size < volumes or len(edges) == 1)
        certain = table.codes and table.regions_in == way
        by_code = names.by_code(edge.codes) if edge.codes and (likely or certain) else None
        if given := by_code or in_order:
            fitting[way] = given
    if table.regions_in in fitting:
        return table.regions_in, fitting[table.regions_in]
    shape = "the table has {} rows and {} columns".format(*table.values.shape)
    if table.passed_over:
        shape += f" (passing over {listing(table.passed_over)})"
    if not fitting:
        cause = f"{shape}, but data.region_names lists {len(names.labels)} regions"
        raise InputError(cause, str(path), code="unnamed_regions")
    if len(fitting) > 1:
        fix = "Set data.regions_in to rows or columns."
        cause = f"{shape}, so either could be the regions"
        raise InputError(cause, str(path), fix, "unnamed_regions")
    return fitting.popitem()
