"""From the options and files of ``fmri-sem fit`` to the arguments of the library."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sem_core.errors import InputError, suggest
from sem_core.library.frames import CONSTANTS, Ordered, constant_of
from sem_core.library.request import Request
from sem_core.library.row_checks import SPARE_ROWS, refuse_matrix
from sem_core.library.two_stage.formulas import columns_used
from sem_core.model.limits import MAX_CHARACTERS
from sem_core.model.syntax import outline
from sem_core.tables.files import encoding_notes, read_text
from sem_core.tables.matrix_table import read_matrix
from sem_core.tables.text_table import Records, read_records


def read_model_text(path: Path) -> str:
    text = read_text(path, limit=4 * MAX_CHARACTERS + 4)  # UTF-32 with its byte-order mark
    warn_of_encoding(path)
    return text


def warn_of_encoding(path: Path) -> None:
    for note in encoding_notes(path):
        print(f"Warning: {note}", file=sys.stderr)


def split(options: Sequence[str] | None) -> tuple[str, ...]:
    """The items of an option that may be repeated, or hold several between commas."""
    items = (item.strip() for option in options or () for item in option.split(","))
    return tuple(filter(None, items))


def orders(options: Sequence[str] | None) -> Ordered:
    """Each ordinal column with its categories, if ``A,B=low,high`` gives them."""
    parts = [option.partition("=") for option in options or ()]
    given = {name: split([order]) or None for names, _, order in parts for name in split([names])}
    return given or ()


def with_sample(
    request: Request, data: Path | None, cov: Path | None, moments: Path | None
) -> Request:
    """The request with the one file that was named."""
    if data:
        return replace(request, data=_read_data(data, request))
    if request.estimator.startswith("piecewise"):
        raise InputError("the piecewise estimator needs the observations", fix="Give --data FILE.")
    path = cov or moments
    assert path
    model = outline(request.model_text, request.origin)
    values, names = read_matrix(path, [name for name in model.observed if name not in CONSTANTS])
    model.require_variables([*names, constant_of(model, names)], str(path))
    frame = pd.DataFrame(values, columns=list(names))
    return replace(request, cov=frame) if cov else replace(request, moments=frame)


def _read_data(path: Path, request: Request) -> pd.DataFrame:
    if request.estimator.startswith("piecewise"):
        return _read_piecewise(path, request)
    grouping = [] if request.group is None else [request.group]
    if request.estimator == "2sls":
        instruments = [str(request.instruments)] if request.instruments else []
        names = columns_used(request.model_text, instruments, request.origin)
        table = read_records(path, names)
    else:
        model = outline(request.model_text, request.origin)
        names = [name for name in model.observed if name not in CONSTANTS]
        table = read_records(path, [*names, *request.ordered, *grouping])
        names += [name for name in CONSTANTS if name in model.observed and name in table.columns]
        model.require_variables([*table.columns, constant_of(model, names)], str(path))
    _refuse_matrix(table, names)
    given = request.ordered if isinstance(request.ordered, dict) else {}
    text = [name for name in given if given[name] or name not in names] + grouping
    numeric = [name for name in names if name not in text]
    try:
        frame = pd.DataFrame(table.matrix(numeric) if numeric else None, columns=numeric)
    except InputError as error:
        fix = error.fix or "If these are ordered categories, list them: --ordered A=low,mid,high."
        raise InputError(error.cause, error.where, fix) from None
    return _labelled(frame.assign(**{name: table.text(name) for name in text}), table)


def _read_piecewise(path: Path, request: Request) -> pd.DataFrame:
    from sem_core.piecewise.specification import specify

    numeric, groups = specify(request.model_text, request.origin).columns
    table = read_records(path, [*numeric, *groups])
    for name in (*numeric, *groups):
        if name not in table.columns:
            raise InputError(f"it has no column '{name}'", str(path), suggest(name, table.columns))
    named = {name: table.text(name) for name in groups}
    _refuse_matrix(table, numeric)
    return _labelled(pd.DataFrame(named | {name: table.numbers(name) for name in numeric}), table)


def _labelled(frame: pd.DataFrame, table: Records) -> pd.DataFrame:
    """With the file's first column as its index, in which a row of totals may name itself."""
    first = next(iter(table.columns))
    return frame if first in frame else frame.set_axis(table.columns[first])


def _refuse_matrix(table: Records, names: Sequence[str]) -> None:
    """A matrix shows only in the whole table, and the library gets just the model's columns."""
    if len(table) > len(table.columns) + SPARE_ROWS:
        return
    whole = pd.DataFrame(table.columns)
    for name in table.columns:
        with suppress(InputError):
            whole[name] = table.numbers(name)
    try:
        refuse_matrix(whole, names)
    except InputError as error:
        raise InputError(error.cause, str(table.path), error.fix) from None
