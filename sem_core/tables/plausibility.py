"""Whether an array can be what it was given as. All take rows of observations x variables.

A table of totals, codes or correlations parses as well as one of data, so readers ask here.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sem_core.arrays import Bools, Floats

_FEWEST_ROWS = 10
"""With fewer, the range of the others says too little about one row."""
_REMOTE = 5
"""How many widths of the others' range a row lies beyond it, if it can hardly be a spike."""
_LOWEST_CAP = 2.5
_CAPS = np.append(np.arctanh(1 - 10.0 ** -np.arange(2, 17)), 3.9998)
"""Fisher's z of the values to which programs lower a correlation of 1. The last is AFNI's."""


@dataclass(frozen=True)
class StrayRow:
    """A first or last row that is unlike an observation."""

    index: int
    kind: Literal["totals", "means", "codes", "outlier"]
    """An ``outlier`` may be a true observation. The other kinds are not."""

    def describe(self, noun: str = "row") -> str:
        """The cause, for a message."""
        what = {
            "totals": "holds the sums of the others",
            "means": "holds the means of the others",
            "codes": "holds whole numbers far outside all the others, like codes",
            "outlier": "lies far outside all the others",
        }[self.kind]
        return f"the {'last' if self.index else 'first'} {noun} {what}"


def is_symmetric_matrix(values: Floats) -> bool:
    """Whether this is a covariance, correlation or Fisher z matrix, whole or as one triangle."""
    if values.ndim != 2 or len(values) != values.shape[1] or len(values) < 2:
        return False
    upper = np.triu_indices(len(values), 1)
    above, below = values[upper], values.T[upper]
    blank = [bool((np.isnan(half) | (half == 0)).all()) for half in (above, below)]
    if any(blank):
        return not all(blank)
    return bool(np.allclose(above, below, rtol=1e-3, atol=0, equal_nan=True))


def stray_row(values: Floats) -> StrayRow | None:
    """The last or first row, if it sums or averages the others, or lies far outside them.

    Far means beyond their range by more than its width, in at least half of the columns. For 100
    normal rows that is about 7.5 standard deviations.
    """
    if len(values) < _FEWEST_ROWS:
        return None
    values = np.where(np.isfinite(values), values, np.nan)
    inner = values[1:-1]  # so that one stray end cannot hide the other
    low, high = np.fmin.reduce(inner), np.fmax.reduce(inner)
    for index, others in ((len(values) - 1, values[:-1]), (0, values[1:])):
        judged = (high > low) & np.isfinite(values[index])
        row, width = values[index, judged], (high - low)[judged]
        whole = bool((row == np.rint(row)).all())
        outside = np.maximum(row - high[judged], low[judged] - row) > width
        far = outside.any() and 2 * outside.sum() >= len(row)
        # Ratings often equal a sum or a mean by chance, and in centred data so does a row of zeros.
        if far or (len(row) > 1 and not whole and (np.abs(row) > 1e-3 * width).any()):
            total = np.nansum(others[:, judged], axis=0)
            if (np.abs(row - total) <= 1e-4 * width + 1e-3 * np.abs(total)).all():
                return StrayRow(index, "totals")
            mean = total / np.isfinite(others[:, judged]).sum(axis=0)
            if (np.abs(row - mean) <= 1e-4 * width).all():
                return StrayRow(index, "means")
        if far:
            fractions = (inner > np.floor(inner)).any()
            telling = fractions or _unlike_a_spike(row, low[judged], high[judged])
            return StrayRow(
                index, "codes" if whole and telling and len(set(row)) > 1 else "outlier"
            )
    return None


def could_be_labels(line: Floats) -> bool:
    """Whether a row or column holds whole numbers or rises evenly. Its corner may be blank."""
    line = line[1:] if np.isnan(line[:1]).any() else line
    if len(line) < 2 or not np.isfinite(line).all():
        return False
    return bool((line == np.rint(line)).all()) or _rises_evenly(line)


def are_labels(line: Floats, others: Floats, codes: Collection[int] = ()) -> bool:
    """Whether a row or column at a table's edge holds codes, row numbers or times, beyond doubt.

    It does if it rises evenly, or holds distinct whole numbers where the ``others`` seldom do,
    or likewise distinct ``codes`` of the atlas.
    """
    if not could_be_labels(line):
        return False
    line = line[1:] if np.isnan(line[0]) or (len(line) > 3 and line[0] == 0) else line
    if _rises_evenly(line):
        return True
    known = others[np.isfinite(others) & (others != 0)]
    if len(set(line)) < len(line) or line.min() < 0 or not known.size:
        return False
    alike = np.isin(known, [*codes]) if set(line) <= set(codes) else known == np.rint(known)
    chance = (alike.sum() + 0.5) / known.size
    return bool(chance < 0.5 and chance ** len(line) < 1e-4)


def zeroed_rows(values: Floats) -> Bools:
    """The rows of zeros, as AFNI writes censored volumes, unless chance could give them."""
    zero, blank = values == 0, np.isnan(values)
    marked = (zero | blank).all(axis=1) & zero.any(axis=1)
    if not marked.any() or marked.all():
        return np.zeros(len(values), dtype=bool)
    rest = np.abs(values[~marked])
    if not (rest > np.floor(rest)).any() and (rest[rest > 0] < 10).any():  # counts
        return np.zeros(len(values), dtype=bool)
    shares = ((zero | blank)[~marked].sum(axis=0) + 0.5) / ((~marked).sum() + 0.5)
    return marked & (len(values) * shares.prod() < 0.05)


def is_fisher_z(matrix: Floats) -> bool:
    """Whether the diagonal is Fisher's z of 1: infinite, capped, or finite by rounding alone."""
    diagonal = matrix.diagonal()
    if 0 < diagonal[0] < _LOWEST_CAP:  # the usual case, kept quick for thousands of subjects
        return False
    diagonal = diagonal[diagonal > 0]  # a region without data has 0 or NaN
    if len(diagonal) < 2:
        return False
    capped = (np.abs(diagonal - _CAPS[:, None]) < 1e-4).all(axis=1).any()
    # 1 - r, in units of the last place of single and of double precision.
    places = 2 * np.exp(-2 * diagonal) / np.array([[2.0**-24], [2.0**-53]])
    rounded = (np.abs(places - np.rint(places)) < 0.01) & (places > 0.5) & (places < 9)
    return bool(capped or (rounded | np.isinf(diagonal)).all(axis=1).any())


def may_be_fisher_z(matrix: Floats) -> bool:
    """Whether all variances are one number, of the size at which programs cap Fisher's z."""
    diagonal = matrix.diagonal()
    if 0 < diagonal[0] < _LOWEST_CAP:
        return False
    diagonal = diagonal[np.isfinite(diagonal) & (diagonal > 0)]
    return bool(len(diagonal) > 1 and np.ptp(diagonal) < 1e-3 and _LOWEST_CAP < diagonal[0] < 19.1)


def _unlike_a_spike(row: Floats, low: Floats, high: Floats) -> bool:
    """Among whole numbers, whether a row is too far out for a spike or a scanner's transient."""
    remote = np.maximum(row - high, low - row) > _REMOTE * (high - low)
    like_the_level = (row > low / 2) & (row < 3 * high)
    return bool(remote.all() and row.min() >= 0 and not like_the_level.all())


def _rises_evenly(line: Floats) -> bool:
    steps = np.diff(line)
    return len(line) > 5 and steps[0] > 0 and bool(np.ptp(steps) < 0.02 * steps[0])
