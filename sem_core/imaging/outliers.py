"""Files that flag the volumes to censor (scrub), or as AFNI's do, the volumes to keep."""

from pathlib import Path
from typing import Literal

import numpy as np

from sem_core.arrays import Bools
from sem_core.errors import InputError
from sem_core.imaging.confounds import FD
from sem_core.tables.formats import read_array

OutliersMark = Literal["censored", "kept"]
_BLANK_BYTES = 64


def read_flags(path: Path) -> Bools | None:
    """Volumes x columns of flags: XCP-D's outliers, spike regressors or a censor file.

    None if the file is empty, as programs leave it when they find no outlier.
    """
    is_small = path.is_file() and path.stat().st_size < _BLANK_BYTES
    if is_small and not path.read_bytes().strip():
        return None
    table = read_array(path, [FD], numbered=False)
    values, names = table.values, table.columns or ()
    if FD in names:
        values = values[:, [names.index(FD)]]
    if not np.isin(values, (0, 1)).all():
        cause = "a table of outliers holds 1 for a censored volume, and otherwise 0"
        fix = "Give a row for each volume, and no volume numbers or motion parameters."
        raise InputError(cause, str(path), fix, "bad_confounds")
    return (values.T if len(values) == 1 else values) == 1 if values.size else None


def kept_volumes(flags: Bools, mark: OutliersMark) -> Bools:
    """Which volumes the flags keep, given what 1 stands for."""
    return np.all(flags, axis=1) if mark == "kept" else ~np.any(flags, axis=1)
