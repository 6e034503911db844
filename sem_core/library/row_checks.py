"""Rows of data that are no observations: those of a matrix, totals, and censored volumes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sem_core.arrays import Floats
from sem_core.errors import InputError, count
from sem_core.library import frames
from sem_core.tables.plausibility import StrayRow, is_symmetric_matrix, stray_row, zeroed_rows

SPARE_ROWS = 6
"""A printed matrix may have this many further rows, such as means, deviations and sizes."""
_SUMMARY = re.compile(r"\W*(grand |sub-?)?(totals?|sums?|means?|averages?|sd|std)\W*", re.I)


def check_rows(data: pd.DataFrame, names: Sequence[str], values: Floats) -> list[str]:
    """Refuse a matrix or a row of totals, and give notes on other rows that look out of place.

    ``values`` holds the columns ``names`` of ``data``.
    """
    refuse_matrix(data, names)
    stray = stray_row(values) or _total_of_few(values)
    if stray and stray.kind == "totals":
        raise InputError(f"{stray.describe()}, so it is no observation", fix="Remove it.")
    causes = [stray.describe().capitalize()] if stray else []
    causes += [f"A row is called '{label}'" for label in _summary_labels(data, names)]
    notes = [f"{cause}. It was fitted: remove it if it is no observation." for cause in causes]
    if len(names) > 1 and (zeros := int(zeroed_rows(values).sum())):
        notes.append(
            f"Fitted as data: {count(zeros, 'row')} of zeros. AFNI writes censored volumes so; "
            "remove any that are no observations."
        )
    return notes


def refuse_matrix(data: pd.DataFrame, names: Sequence[str]) -> None:
    """Refuse a table that is symmetric as a whole, or in the rows that bear these names."""
    if len(data) > data.shape[1] + SPARE_ROWS:
        return
    numeric = data.select_dtypes("number", exclude=["complex", "timedelta"])
    values, columns = frames.numbers(numeric, "the data"), frames.labels(numeric.columns)
    squares = [values, values[:, 1:]]  # the second is without a column of row numbers
    for labels in map(
        frames.labels, [data.index, *data.select_dtypes(exclude="number").to_numpy().T]
    ):
        if set(names) <= set(labels) & set(columns):
            squares.append(values[np.ix_(*([*map(o.index, names)] for o in (labels, columns)))])
    if any(map(is_symmetric_matrix, squares)):
        raise InputError(
            "the data are a symmetric matrix, such as correlations, and not one row an observation",
            fix="Give it as cov, with its sample size as n (--cov FILE --n N).",
        )


def _total_of_few(values: Floats) -> StrayRow | None:
    """Too few rows cannot show that one lies far out, but can that it is exactly their sum."""
    if 4 < len(values) < 12 and values.shape[1] > 1:
        for index in (len(values) - 1, 0):
            others = np.delete(values, index, axis=0)
            beyond = (np.abs(values[index]) > np.abs(others)).all()
            if beyond and np.allclose(values[index], others.sum(axis=0), rtol=1e-3, atol=0):
                return StrayRow(index, "totals")
    return None


def _summary_labels(data: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Names such as Total that stand once in the index or first column, near either end."""
    summaries = []
    for labels in [data.index, *([] if data.columns[0] in names else [data.iloc[:, 0]])]:
        if labels.dtype.kind == "O":
            cells = np.asarray(labels, dtype=object)
            ends = dict.fromkeys(map(str, [*cells[:1], *cells[-SPARE_ROWS:]]))
            summaries += [
                e for e in ends if _SUMMARY.fullmatch(e) and [*map(str, cells)].count(e) == 1
            ]
    return summaries
