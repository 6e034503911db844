"""Task events: the volumes of a condition, and regressors for the evoked response."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from unicodedata import normalize

import numpy as np

from sem_core.arrays import Bools, Floats
from sem_core.errors import InputError, count, listing
from sem_core.tables.text_table import read_records

Response = Literal["hrf", "fir"]
_FIR_TAIL = 18.0
"""Seconds after an event's end that a finite impulse response still covers."""
_INSTANT = 0.01
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Events:
    """Onsets and durations in seconds from the start of the first stored volume."""

    path: Path
    onsets: Floats
    durations: Floats
    kinds: tuple[str, ...]
    notes: tuple[str, ...]

    def during(self, kinds: Sequence[str], times: Floats, delay: float) -> Bools:
        """Which volumes fall in an event of these kinds, once it is shifted by ``delay``."""
        since = times[:, None] - delay - self.onsets + _ROUNDING
        within = (since >= 0) & (since < self.durations)
        return within @ np.isin(self.kinds, kinds)

    def expected(self, kind: str, times: Floats) -> Floats:
        """The canonical response to one kind of event. A long block settles at 1."""
        chosen = np.equal(self.kinds, kind)
        return _hrf_regressors(self.onsets[chosen], self.durations[chosen], times)[:, 0] * 6 / 5

    def regressors(self, response: Response, times: Floats) -> Floats:
        """Volumes x regressors that span the mean response to each kind of event."""
        build = _hrf_regressors if response == "hrf" else _fir_regressors
        chosen = (np.equal(self.kinds, kind) for kind in dict.fromkeys(self.kinds))
        return np.hstack([build(self.onsets[c], self.durations[c], times) for c in chosen])


def read_events(path: Path, column: str, seconds: float, known: Sequence[str] = ()) -> Events:
    """A BIDS events table for a run of this length. ``column`` holds each event's kind.

    A kind that differs only in case from one that is ``known`` is taken for it. An event of any
    other kind may lack its onset or duration, as BIDS allows, and is then passed over.
    """
    table = read_records(path, ["onset", "duration", column])
    kinds, folded = table.text(column, known), {kind.casefold(): kind for kind in known}
    if not any(kinds):
        raise InputError(f"no event has a {column}", str(path), code="bad_events")
    times = table.matrix(["onset", "duration"])
    untimed = {
        row: kind
        for row, kind in enumerate(kinds)
        if kind and kind.casefold() not in folded and np.isnan(times[row]).any()
    }
    rows = [row for row, kind in enumerate(kinds) if kind and row not in untimed] or [*untimed]
    onsets, durations = times[rows].T
    for row, onset, duration in zip(rows, onsets, durations, strict=True):
        if not (np.isfinite(onset) and 0 <= duration < np.inf):
            cause = "an event needs an onset, and a duration of 0 or more"
            raise InputError(cause, table.where(row), code="bad_events")
    late = int((onsets >= seconds).sum())
    if late * 2 > len(rows) or durations.max() > 2 * seconds:
        cause = f"the events last until {(onsets + durations).max():g} s, the run {seconds:g} s"
        fix = "Are the times in seconds, and is the TR right?"
        raise InputError(cause, str(path), fix, "bad_events")
    notes = [f"{count(late, 'event')} would start after the run's end."] if late else []
    if untyped := kinds.count(None):
        notes.append(f"Left out: {count(untyped, 'event')} without a {column}.")
    if untimed:
        which = f"{count(len(untimed), 'event')} of {listing(dict.fromkeys(untimed.values()))}"
        notes.append(f"Left out for want of an onset or a duration: {which}.")
    typed = [kinds[row] or "" for row in rows]
    read = {kind: kind if kind in known else folded.get(kind.casefold(), kind) for kind in typed}
    notes += [
        f"The events '{old}' were read as '{new}'." for old, new in read.items() if old != new
    ]
    nearly = {_letters(kind): kind for kind in known}
    notes += [
        f"The events '{kind}' were not read as '{nearly[_letters(kind)]}': is that a slip?"
        for kind in dict.fromkeys(read.values())
        if kind not in known and _letters(kind) in nearly
    ]
    return Events(path, onsets, durations, tuple(read[kind] for kind in typed), tuple(notes))


def _letters(kind: str) -> str:
    """Without full-width forms, case, or a stop at the end."""
    return normalize("NFKC", kind).casefold().rstrip(".,; ")


def _hrf_regressors(onsets: Floats, durations: Floats, times: Floats) -> Floats:
    """SPM's double-gamma HRF (Friston et al. 1998) and its derivative, convolved in closed form.

    An event of no duration weighs as much as one of a second.
    """
    from scipy.special import gammainc

    def step(seconds: Floats) -> Floats:
        return gammainc(6, seconds.clip(0)) - gammainc(16, seconds.clip(0)) / 6

    def response(at: Floats) -> Floats:
        since = at[:, None] - onsets
        lengths = np.where(durations > 0, durations, _INSTANT)
        return (step(since) - step(since - lengths)) @ np.where(durations > 0, 1, 1 / _INSTANT)

    return np.column_stack([response(times), response(times) - response(times - 0.1)])


def _fir_regressors(onsets: Floats, durations: Floats, times: Floats) -> Floats:
    """One regressor for each volume since onset, which assumes no shape of response."""
    tr = times[1] - times[0]
    first = np.ceil((onsets - times[0]) / tr - _ROUNDING)
    lags = np.arange(np.ceil((durations.max() + _FIR_TAIL) / tr))
    starts = np.arange(len(times))[:, None] - lags
    return sum((starts == volume for volume in first), np.zeros(starts.shape))
