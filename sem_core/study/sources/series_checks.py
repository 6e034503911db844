"""Whether a series that was read without error can be what the study takes it for."""

import numpy as np

from sem_core.arrays import Bools
from sem_core.errors import InputError, count
from sem_core.imaging.denoise import Cleaning
from sem_core.imaging.recording import SeriesFile
from sem_core.study.sources.source import Source
from sem_core.tables.plausibility import stray_row, zeroed_rows

_SPARE_LINES = 2
"""A file may have this many more rows or columns than the others, such as a global signal."""


def blank_volumes(series: SeriesFile, keep: Bools) -> tuple[Bools, list[str]]:
    """The kept volumes that another program censored, by leaving no values or only zeros."""
    blank, notes = np.zeros(len(keep), dtype=bool), []
    if len(series.names) > 1 and not (np.abs(series.values) > 0).any(axis=1).all():
        for rows, how in (
            (keep & np.isnan(series.values).all(axis=1), "without values"),
            (keep & zeroed_rows(series.values), "of zeros"),
        ):
            if 0 < rows.sum() < keep.sum():
                notes.append(f"Taken as censored: {count(rows.sum(), 'row')} {how}.")
                blank |= rows
    return blank, notes


def orientation_notes(source: Source, series: SeriesFile) -> list[str]:
    """A file that lost a region can fit the names the other way round, by its volumes."""
    if not series.by_count or source.usually_in in (None, series.regions_in):
        return []
    size, usual = len(series.names), source.usually_in
    if series.volumes <= size + _SPARE_LINES:
        cause = (
            f"it has {series.volumes} {usual}, where the other subjects have their {size} regions"
        )
        fix = f"Is a region missing? If its regions are truly in {series.regions_in}, transpose it."
        raise InputError(cause, str(series.path), fix, "unnamed_regions")
    return [f"Its regions were read from {series.regions_in}, and most subjects' from {usual}."]


def stray_volume_notes(source: Source, series: SeriesFile, cleaning: Cleaning) -> list[str]:
    """Refuse a first or last volume of codes or totals, and note one that is merely extreme."""
    wanted = [index for index, name in enumerate(series.names) if name in source.regions]
    kept, design = cleaning.kept, cleaning.regressors
    if design.size:  # a spike regressor removes its volume as censoring does
        kept = kept[~design[kept][:, np.count_nonzero(design, axis=0) == 1].any(axis=1)]
    stray = stray_row(series.values[:, wanted][kept])
    # A volume that an earlier regression took out is left at the mean, and does no harm.
    if not stray or stray.kind == "means" or kept[stray.index] not in (0, series.volumes - 1):
        return []
    fix = "Take it out of the file." if stray.index else "denoise.drop_initial: 1 drops it."
    cause = stray.describe("volume")
    if stray.kind == "outlier":
        return [f"{cause.capitalize()}, and may dominate the covariance. {fix}"]
    raise InputError(cause, str(series.path), fix, "damaged_file")
