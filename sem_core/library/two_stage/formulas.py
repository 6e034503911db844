"""R's formulas on top of our model syntax: terms such as ``I(Wp + Wg)``, and ``- 1``."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sem_core.arrays import Floats
from sem_core.errors import InputError, suggest
from sem_core.library import frames
from sem_core.model.expression import parse_expression
from sem_core.model.lexing import Text, statements
from sem_core.model.syntax import parse_model
from sem_core.model.table import Model

_CALL = re.compile(r"(?<![\w.])[A-Za-z][\w.]*\(")
_NO_INTERCEPT = re.compile(r"(?<=[\s~)\0])-\s*1(?=\s*(\+|$))")


def parse_formulas(source: str, origin: str) -> Model:
    """The model, in which each transformed term is a variable named by its text."""
    lines: dict[int, list[str]] = {}
    for statement in statements(source, origin):
        lines.setdefault(statement.line, []).append(_quoted(statement))
    last = max(lines, default=0)
    return parse_model("\n".join("; ".join(lines.get(n + 1, [])) for n in range(last)), origin)


def parse_terms(texts: Sequence[str], where: str) -> list[str]:
    """The terms of one-sided formulas, such as ``~ G + log(T)``."""
    terms = []
    for text in texts:
        model = parse_formulas(f"` ( ` ~ {' '.join(text.split()).removeprefix('~')}", where)
        if any(row.label or row.fixed is not None for row in model.parameters):
            fix = "Join terms with +, and write a product as I(a*b). The constant is always one."
            raise InputError(f"cannot read '{text}' as instruments", where, fix)
        terms += [row.source for row in model.paths]
    return list(dict.fromkeys(terms))


def columns_used(source: str, instruments: Sequence[str], origin: str) -> list[str]:
    """The columns that a model and its instruments need, before the data are read."""
    terms = [*parse_formulas(source, origin).observed, *parse_terms(instruments, "instruments")]
    used = (parse_expression(t, origin).names if _CALL.match(t) else [t] for t in terms)
    return list(dict.fromkeys(name for names in used for name in names))


def columns_behind(term: str, available: Sequence[str], where: str) -> tuple[str, ...]:
    """The columns of the data from which a term is computed."""
    transformed = term not in available and _CALL.match(term)
    names = parse_expression(term, where).names if transformed else (term,)
    for name in names:
        if name not in available:
            raise InputError(f"'{name}' is not in the data", where, suggest(name, available))
    return names


def evaluate(terms: Sequence[str], data: pd.DataFrame, where: str) -> dict[str, Floats]:
    """Each term in every row: NaN where a value that it needs is missing."""
    available = frames.column_names(data, "the data")
    behind = {term: columns_behind(term, available, where) for term in terms}
    for term in (term for term in terms if not behind[term]):
        raise InputError(f"'{term}' uses no variable", where)
    names = list(dict.fromkeys(name for used in behind.values() for name in used))
    values, levels = frames.coded(data, names, ())
    if any(levels):
        raise InputError(f"2SLS takes no ordinal variable, such as '{names[np.argmax(levels)]}'")
    columns = dict(zip(names, values.T, strict=True))
    for term in (term for term in behind if term not in names):
        computed = parse_expression(term, where).evaluate(columns)
        missing = np.any([np.isnan(columns[name]) for name in behind[term]], axis=0)
        if (undefined := ~np.isfinite(computed) & ~missing).any():
            cause = f"'{term}' is undefined in {undefined.sum()} of {len(computed)} rows"
            raise InputError(cause, where, "Transform the variable in another way.")
        columns[term] = np.where(missing, np.nan, computed)
    return columns


def _quoted(statement: Text) -> str:
    """Put quotes around each function call, and spell ``- 1`` as lavaan does."""
    if re.search("->|<-|:=|[\u2192\u2190\u2194]", statement.bare):
        return statement.raw
    raw, bare = statement.raw, statement.bare
    for start, stop in reversed(list(_calls(bare))):
        raw = f"{raw[:start]}\u201c{raw[start:stop]}\u201d{raw[stop:]}"
        bare = bare[:start] + "\0" * (stop - start + 2) + bare[stop:]
    if dropped := _NO_INTERCEPT.search(bare):
        joint = "" if bare[: dropped.start()].rstrip().endswith("~") else "+"
        raw = f"{raw[: dropped.start()]}{joint} 0{raw[dropped.end() :]}"
    return raw


def _calls(bare: str) -> Iterator[tuple[int, int]]:
    """The outermost calls, other than modifiers such as ``start(1)*``."""
    stop = 0
    while call := _CALL.search(bare, stop):
        depth, stop = 1, call.end()
        while depth and stop < len(bare):
            depth += (bare[stop] == "(") - (bare[stop] == ")")
            stop += 1
        if not depth and not bare[stop:].lstrip().startswith("*"):
            yield call.start(), stop
