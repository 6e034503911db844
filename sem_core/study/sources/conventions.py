"""What one file leaves open, and a sample of the study's files settles."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sem_core.errors import InputError
from sem_core.imaging.outliers import read_flags
from sem_core.imaging.recording import SeriesFile
from sem_core.study.sources.reader import Reader
from sem_core.study.sources.source import OUTLIERS, Scan, Source
from sem_core.tables.matrix_table import read_square
from sem_core.tables.numbers import Orientation
from sem_core.tables.plausibility import is_fisher_z, may_be_fisher_z

_MARKS_KEPT = re.compile(r"censor|tmask|keep|kept|\.1D$", re.IGNORECASE)
_FEW_FLAGS = 0.25
"""No study keeps less than this share of a typical subject's volumes."""
_STRONG_Z = 2.0
"""A correlation of 0.96, which few pairs of regions reach."""


def with_conventions(source: Source, sample: Sequence[Scan]) -> tuple[Source, list[str]]:
    """The source with its usual orientation and the meaning of its flags, and warnings."""
    source = replace(
        source,
        usually_in=_usual_orientation(source, sample),
        usually_covariances=_usually_covariances(source, sample),
    )
    if source.data.outliers_mark or not source.data.outliers:
        return replace(source, outliers_mark=source.data.outliers_mark or "censored"), []
    flags = {}
    for path in (scan.side[OUTLIERS] for scan in sample if OUTLIERS in scan.side):
        with suppress(InputError):
            flags[path] = read_flags(path)
    shares = {path: 0 if f is None else f.any(axis=1).mean() for path, f in flags.items()}
    ones = [path for path in shares if shares[path] > 0.5]
    one_column = all(table.shape[1] == 1 for table in flags.values() if table is not None)
    like_afni = one_column and any(_MARKS_KEPT.search(path.name) for path in flags)
    in_most, fix = 2 * len(ones) > len(flags), "Set data.outliers_mark to kept or to censored."
    if not ones and like_afni:
        return source, [f"{OUTLIERS}: 1 was read as censored, but AFNI writes it for kept. {fix}"]
    if not (in_most or (ones and like_afni)):
        return source, []
    share = "most" if in_most else "some"
    cause = f"in {share} files, such as {ones[0].name}, most volumes are marked with 1"
    if not in_most and np.median([*shares.values()]) < _FEW_FLAGS:
        return source, [f"{OUTLIERS}: {cause}, which was read as censored. {fix}"]
    if not (in_most and like_afni):
        raise InputError(cause, OUTLIERS, fix)
    warning = (
        f"{OUTLIERS}: {cause}, so 1 was read as kept, as AFNI writes it. Set data.outliers_mark "
        "to say so, or otherwise."
    )
    return replace(source, outliers_mark="kept"), [warning]


def _usually_covariances(source: Source, sample: Sequence[Scan]) -> bool:
    """Whether most matrices cannot be Fisher's z, by their diagonal or by the size of the rest."""
    if not source.data.covariance or source.data.matrix_values:
        return False
    reader, verdicts = Reader(source), []
    for scan in sample:
        with suppress(InputError):
            values = read_square(scan.path, source.regions, reader.names).values
            pairs = np.abs(values[~np.eye(len(values), dtype=bool)])
            too_strong = 3 * (pairs > _STRONG_Z).sum() > (pairs > 0).sum()
            verdicts.append(not is_fisher_z(values) and (too_strong or not may_be_fisher_z(values)))
    return 2 * sum(verdicts) > len(verdicts)


def _usual_orientation(source: Source, sample: Sequence[Scan]) -> Orientation | None:
    """Of files that only the number of names orients. In a tie, that of the longer series."""
    if not (source.data.timeseries and source.data.region_names) or source.data.regions_in:
        return None
    reader, files, volumes = Reader(source), Counter[Orientation](), Counter[Orientation]()
    for scan in sample:
        with suppress(InputError):
            series = reader.open(scan)
            if not (isinstance(series, SeriesFile) and series.by_count and series.regions_in):
                break
            files[series.regions_in] += 1
            volumes[series.regions_in] += series.volumes
    return max(files, key=lambda way: (files[way], volumes[way]), default=None)
