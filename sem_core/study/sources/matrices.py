"""Covariance and correlation matrices as a study's data, and their sample sizes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sem_core.errors import InputError
from sem_core.estimate.moments import complete_triangle
from sem_core.imaging.bids import read_sidecars
from sem_core.imaging.series_files import read_square
from sem_core.study.participant import bare_id
from sem_core.study.records import Matrix
from sem_core.study.settings.study import Settings
from sem_core.study.sources.source import Scan, Source
from sem_core.tables.text_table import read_records

N_VOLUMES, N_EFFECTIVE = "n_volumes", "n_effective"
"""The fields of an exported covariance's sidecar."""


def with_sample_sizes(
    scans: Sequence[Scan], settings: Settings, tables: Sequence[Path]
) -> list[Scan]:
    """Give each scan the N that the study states: a number, or a participants' column."""
    n, ids = settings.data.n, settings.participants.id_column
    if not isinstance(n, str):
        fixed = settings.fit.sample_size if isinstance(settings.fit.sample_size, float) else None
        return [replace(scan, n=n or fixed) for scan in scans]
    sizes = {}
    for table in (read_records(path, [ids, n]) for path in tables):
        for row, size in enumerate(table.numbers(n).tolist()):
            if size < 2 or size == np.inf:
                raise InputError(f"{n} is {size:g}, which is no sample size", table.where(row))
            sizes[bare_id(table.columns[ids][row])] = None if np.isnan(size) else size
    return [replace(scan, n=sizes[bare_id(scan.subject)]) for scan in scans]


def read_covariance(source: Source, scan: Scan, names: Sequence[str] | None) -> Matrix:
    """The subject's matrix. ``data.n`` wins over its sidecar, and that over ``fit.sample_size``."""
    values, regions = read_square(scan.path, source.regions, names)
    values = complete_triangle(values)
    diagonal = values.diagonal()
    if not (np.isfinite(diagonal) & (diagonal > 0)).any():
        fix = "Give covariances or correlations with their diagonal, not Fisher's z."
        raise InputError("the diagonal holds no variances", str(scan.path), fix, "bad_covariance")
    sidecar = {} if source.data.n else read_sidecars(scan.sidecars)
    volumes: Any = sidecar.get(N_VOLUMES, scan.n)
    effective = sidecar.get(N_EFFECTIVE, volumes)
    if not all(type(n) in (int, float) and 0 < n < np.inf for n in (volumes, effective)):
        fix = "Set data.n to a number, or to a column of the participants table that has it."
        raise InputError("the matrix has no sample size", str(scan.path), fix, "no_sample_size")
    held = [index for index, name in enumerate(regions) if name in source.regions]
    if len(held) >= len(source.regions):  # otherwise the rest help to suggest a name
        values, regions = values[np.ix_(held, held)], tuple(regions[index] for index in held)
    return Matrix(scan.path, values, regions, round(volumes), float(effective))
