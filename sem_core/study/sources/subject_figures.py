"""Figures that the participants table gives in place of the data: sample sizes and head motion."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sem_core.errors import InputError
from sem_core.study.participant import bare_id
from sem_core.study.settings.study import Settings
from sem_core.study.sources.source import Scan
from sem_core.tables.text_table import read_records


def with_figures(scans: Sequence[Scan], settings: Settings, tables: Sequence[Path]) -> list[Scan]:
    """Give each scan the N and the mean framewise displacement that the study states."""
    ids, n = settings.participants.id_column, settings.data.n
    if column := settings.exclude.motion_column(settings.data.has_confounds):
        motion = _column(tables, ids, column, 0, "mean displacement")
        scans = [replace(scan, mean_fd=motion[bare_id(scan.subject)]) for scan in scans]
    if isinstance(n, str):
        sizes = _column(tables, ids, n, 2, "sample size")
        return [replace(scan, n=sizes[bare_id(scan.subject)]) for scan in scans]
    if settings.data.covariance:
        fixed = settings.fit.sample_size if isinstance(settings.fit.sample_size, float) else None
        return [replace(scan, n=n or fixed) for scan in scans]
    return list(scans)


def _column(
    tables: Sequence[Path], ids: str, name: str, least: float, what: str
) -> dict[str, float | None]:
    figures = {}
    for table in (read_records(path, [ids, name]) for path in tables):
        for row, value in enumerate(table.numbers(name).tolist()):
            if value < least or value == np.inf:
                raise InputError(f"{name} is {value:g}, which is no {what}", table.where(row))
            figures[bare_id(table.columns[ids][row])] = None if np.isnan(value) else value
    return figures
