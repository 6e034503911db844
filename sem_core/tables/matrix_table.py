"""Covariance and correlation matrices in files: whole, or as one triangle."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError
from sem_core.tables.numbers import read_numbers


def read_matrix(
    path: Path, wanted: Sequence[str], names: Sequence[str] | None = None
) -> tuple[Floats, tuple[str, ...]]:
    """A square matrix and its variables, named by its header, its first column or ``names``.

    Cells of a blank triangle are NaN. ``wanted`` helps to tell a header of numbers from data.
    """
    table = read_numbers(path, wanted, triangle=True)
    values, labels = table.values, table.columns or table.rows or names
    # A header such as V1, V2 or 0, 1 names nothing, and gives way to the rows' or the given names.
    options = (table.columns, table.rows, names)
    if labels and not set(wanted) <= set(labels):
        better = next((o for o in options if o and set(wanted) <= set(o)), None)
        counting = all(re.fullmatch(r"\D*\d+", label) for label in labels)
        if better and counting and (not set(better) & set(labels) or "0" in labels):
            table, labels = replace(table, rows=None), better
    if values.shape[0] != values.shape[1]:
        cause = f"the matrix is not square: it has {len(values)} rows and {values.shape[1]} columns"
        raise InputError(cause, str(path), code="bad_covariance")
    if labels is None or len(labels) != len(values):
        cause = f"the matrix's {len(values)} variables are not named"
        raise InputError(cause, str(path), "Add a header row of names.", "bad_covariance")
    if table.rows and table.rows != tuple(labels):
        if sorted(table.rows) != sorted(labels) or np.isnan(values).any():
            raise InputError(
                "rows and columns have different names", str(path), code="bad_covariance"
            )
        values = values[[table.rows.index(name) for name in labels]]
    return values, tuple(labels)
