"""``fit`` and ``fit_many``: check what the user passed, then call the engine."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sem_core.arrays import Floats
from sem_core.errors import InputError, listing
from sem_core.estimate.discrepancy import FitFunction
from sem_core.estimate.engine import fit_covariances
from sem_core.estimate.fitted import FitOptions, Likelihood, Search
from sem_core.estimate.moments import check_covariance, complete_triangle, pooled_covariance
from sem_core.estimate.result import Result
from sem_core.model.syntax import parse_model
from sem_core.model.table import Model

MAX_STARTS = 10_000


def fit(
    model_text: str,
    data: pd.DataFrame | None = None,
    *,
    cov: pd.DataFrame | None = None,
    n: float | None = None,
    estimator: str = "ml",
    likelihood: str = "normal",
    starts: int = 20,
    seed: int = 0,
    search: str = "starts",
) -> Result:
    """Fit a model, in arrows or lavaan syntax, to ``data`` or to ``cov`` with its ``n``.

    ``data`` has one row an observation and one named column a variable. ``cov`` is a covariance
    with divisor N - 1 and named columns; one triangle is enough. ``estimator`` is ``ml``, ``gls``
    or ``uls``. The ``normal`` likelihood gives lavaan's numbers, ``wishart`` those of Mx and
    R's sem. With ``search="annealing"`` each start is a run of simulated annealing.

    Raises ``InputError`` for bad input. A fit that fails a gate is returned as ``invalid``.
    """
    options = fit_options(estimator, likelihood, starts, seed, search)
    return fit_model(_parse(model_text), data, cov, n, options, seed)


def fit_many(
    model_text: str,
    covs: ArrayLike,
    names: Sequence[str],
    n: ArrayLike,
    *,
    estimator: str = "ml",
    likelihood: str = "normal",
    starts: int = 20,
    seed: int = 0,
    search: str = "starts",
) -> list[Result]:
    """Fit one model to subjects x p x p covariances, whose variables are ``names``.

    ``n`` is one number, or one a subject. The other arguments are those of ``fit``, and each
    result is exactly what ``fit`` gives for that subject alone.
    """
    options = fit_options(estimator, likelihood, starts, seed, search)
    model, stack, labels = _parse(model_text), _numbers(covs, "covs"), _labels(names)
    if stack.shape[1:] != (len(labels), len(labels)):
        expected = f"subjects x {len(labels)} x {len(labels)}, to match the names"
        raise InputError(f"its shape is {stack.shape}, but should be {expected}", "covs")
    order = _positions(model, labels, "names")
    checked = [_covariance(matrix, order, model, f"covs[{i}]") for i, matrix in enumerate(stack)]
    sizes = _sample_sizes(n, len(stack))
    fits = fit_covariances(model, np.array(checked), sizes, [seed] * len(stack), options)
    return [Result(one) for one in fits]


def fit_model(
    model: Model,
    data: pd.DataFrame | None,
    cov: pd.DataFrame | None,
    n: float | None,
    options: FitOptions,
    seed: int,
) -> Result:
    """``fit`` for a model that is already parsed."""
    if (data is None) == (cov is None) or (cov is None) != (n is None):
        raise InputError("give either data, or a covariance together with its n")
    frame, holder = (data, "the data") if cov is None else (cov, "the covariance")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{holder} must be a pandas DataFrame with named columns")
    order = _positions(model, _labels(frame.columns), holder)
    if n is None:
        values = [_numbers(frame.iloc[:, i], f"column '{frame.columns[i]}'") for i in order]
        matrix, n = pooled_covariance([np.column_stack(values)], model.observed), len(frame)
    else:
        matrix = _covariance(_square(frame), order, model, "")
    return Result(fit_covariances(model, matrix[None], _sample_sizes(n, 1), [seed], options)[0])


def fit_options(estimator: Any, likelihood: Any, starts: Any, seed: Any, search: Any) -> FitOptions:
    """Check the arguments that every way of fitting shares."""
    choices = {
        "estimator": (estimator, FitFunction),
        "likelihood": (likelihood, Likelihood),
        "search": (search, Search),
    }
    for name, (value, allowed) in choices.items():
        if value not in get_args(allowed):
            raise InputError(
                f"unknown {name} '{value}'", fix=f"Choose from: {listing(get_args(allowed))}."
            )
    if not isinstance(starts, Integral) or not 1 <= int(starts) <= MAX_STARTS:
        raise InputError(f"starts must be a whole number from 1 to {MAX_STARTS:,}, not {starts!r}")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
    return FitOptions(estimator, likelihood, int(starts), search)


def _parse(model_text: str) -> Model:
    if not isinstance(model_text, str):
        raise InputError("the model must be text", fix="For a file, pass path.read_text().")
    return parse_model(model_text)


def _labels(names: Iterable[object]) -> list[str]:
    return [unicodedata.normalize("NFC", str(name)) for name in names]


def _positions(model: Model, labels: list[str], holder: str) -> list[int]:
    model.require_variables(labels, holder)
    counts = Counter(labels)
    if repeated := [name for name in model.observed if counts[name] > 1]:
        raise InputError(f"{listing(repeated)} appears more than once in {holder}")
    return [labels.index(name) for name in model.observed]


def _numbers(values: Any, where: str) -> Floats:
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected numbers only ({error})", where) from None


def _square(frame: pd.DataFrame) -> Floats:
    """The matrix, with its rows in the order of its columns if they are named too."""
    rows, columns = _labels(frame.index), _labels(frame.columns)
    if len(rows) != len(columns):
        raise InputError(f"the covariance has {len(rows)} rows but {len(columns)} columns")
    matrix = _numbers(frame, "the covariance")
    if sorted(rows) == sorted(columns) and len(set(rows)) == len(rows):
        return matrix[[rows.index(name) for name in columns]]
    if rows != columns and not pd.api.types.is_integer_dtype(frame.index):
        raise InputError("the covariance's rows and columns have different names")
    return matrix


def _covariance(matrix: Floats, order: list[int], model: Model, where: str) -> Floats:
    try:
        return check_covariance(complete_triangle(matrix)[order][:, order], model.observed)
    except InputError as error:
        raise InputError(error.cause, where, error.fix, error.code) from None


def _sample_sizes(n: ArrayLike, subjects: int) -> Floats:
    sizes = _numbers(n, "n")
    if sizes.shape not in ((), (subjects,)):
        raise InputError(f"give one number, or one for each of the {subjects} subjects", "n")
    if not (np.isfinite(sizes) & (sizes >= 2)).all():
        raise InputError("a sample size must be at least 2", "n")
    return np.full(subjects, sizes)
