"""What one call of ``fit`` asks for, and how that becomes a model and its sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sem_core.errors import InputError, count, listing
from sem_core.estimate.fit_result import FitOptions
from sem_core.estimate.samples import Samples, side_by_side
from sem_core.library import frames
from sem_core.library.observations import Complete, Custom, Incomplete, Observations, Ordinal
from sem_core.model.structure import Structure
from sem_core.model.syntax import outline, parse_model
from sem_core.model.table import Model

Names = str | Sequence[str]
Function = Callable[[pd.DataFrame], pd.DataFrame]
Covariance: TypeAlias = pd.DataFrame | Mapping[str, pd.DataFrame] | Function


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of ``fit``, which describes them. ``origin`` names the model in messages."""

    model_text: str
    origin: str = "model"
    data: pd.DataFrame | None = None
    cov: Covariance | None = None
    mean: Any = None
    moments: pd.DataFrame | None = None
    n: Any = None
    estimator: str = "ml"
    likelihood: str = "normal"
    errors: str | None = None
    intercepts: bool = False
    fixed_x: bool | Names = True
    group: str | None = None
    equal: Names = ()
    unequal: Names = ()
    ordered: frames.Ordered = ()
    instruments: Names | Mapping[str, Names] | None = None
    starts: int = 20
    seed: int = 0
    search: str = "starts"

    def refuse(self, what: str, *names: str) -> None:
        """Refuse any of these arguments that was given, since ``what`` would ignore it."""
        for name in names:
            value, default = getattr(self, name), getattr(Request, name)
            if not (isinstance(value, type(default)) and value == default):
                raise InputError(f"{name} cannot be used with {what}")

    def allow_only(self, what: str, *names: str) -> None:
        """Refuse every argument but these and those that all estimators take."""
        shared = ("model_text", "origin", "data", "estimator", "intercepts", "seed")
        self.refuse(what, *(name for name in vars(self) if name not in (*shared, *names)))


@dataclass(frozen=True)
class Prepared:
    """A request, ready for the engine."""

    model: Model
    sample: Samples
    data: Observations | None = None
    notes: Sequence[str] = ()


def prepare(request: Request, options: FitOptions) -> Prepared:
    """Check the data against the model, and reduce them to moments."""
    matrices = [request.moments is not None, request.cov is not None and not callable(request.cov)]
    if request.data is not None and not any(matrices) and request.n is None:
        request.refuse("data", "mean")
        return _from_data(request, request.data, options)
    if request.data is None and sum(matrices) == 1 and request.n is not None:
        request.refuse("a matrix of moments; it needs the data", "group", "ordered")
        if request.estimator == "fiml" or request.errors == "robust":
            raise InputError("FIML and robust errors need the data, not their covariance")
        return _from_matrices(request, options)
    raise InputError("give either data, or a covariance together with its n")


def _from_matrices(request: Request, options: FitOptions) -> Prepared:
    cov: Any = request.cov
    mean, n, constant = request.mean, request.n, ""
    if request.moments is not None:
        request.refuse("raw moments", "mean", "cov")
        cov, mean, constant = frames.centred_moments(request.moments, frames.sample_sizes(n, 1)[0])
    groups: list[Any] = list(cov) if isinstance(cov, Mapping) else []
    if isinstance(cov, Mapping):
        for name, given in (("n", n), ("mean", cov if mean is None else mean)):
            if len(groups) < 2 or not isinstance(given, Mapping) or set(given) != set(groups):
                cause = f"for two or more groups, {name} must be a dict with the keys of cov"
                raise InputError(cause)
    covs, means, sizes = (
        [given if given is None else given[g] for g in groups] or [given]
        for given in (cov, mean, n)
    )
    structure = _structure(request, tuple(frames.labels(groups)), mean is not None)
    model = parse_model(request.model_text, request.origin, replace(structure, constant=constant))
    if model.has_means and mean is None:
        fix = "Give the data, or the means beside the covariance."
        raise InputError("the model has intercepts, which need the means", model.origin, fix)

    n = np.concatenate([frames.sample_sizes(size, 1) for size in sizes])
    places = [f"group '{name}'" for name in model.groups] or [""]
    blocks = [
        frames.covariance_of(frame, model, place) * factor
        for frame, place, factor in zip(covs, places, (n - 1) / options.sizes(n), strict=True)
    ]
    centres = None if mean is None else np.hstack([frames.means_of(m, model) for m in means])[None]
    sample = Samples(side_by_side(blocks)[None], n[None], options.sizes(n)[None], centres)
    return Prepared(model, sample)


def _from_data(request: Request, data: pd.DataFrame, options: FitOptions) -> Prepared:
    available = frames.column_names(data, "the data")
    if callable(request.cov):
        request.refuse("a covariance function", "group", "ordered", "intercepts")
        return _from_function(request, data, request.cov, options)
    groups: tuple[str, ...] = ()
    notes: list[str] = []
    group = np.zeros(len(data), int)
    if request.group is not None:
        groups, group, notes = frames.groups_of(data, request.group)
    fiml = request.estimator == "fiml"
    structure = _structure(request, groups, fiml or bool(groups))
    model = parse_model(request.model_text, request.origin, structure)
    frames.positions(model, available, "the data")
    if request.group in model.observed:
        raise InputError(f"'{request.group}' holds the groups, so it cannot be in the model")
    values, levels = frames.coded(data, model.observed, request.ordered)

    observations: Observations
    if any(levels):
        if model.has_means or request.estimator != "ml":
            cause = "ordinal variables are fitted by ML, in one group and without intercepts"
            raise InputError(cause, fix="To treat them as continuous, give them as numbers.")
        model = model.with_random_predictors()
        observations = Ordinal(model, options, values, group, levels)
        named = listing(name for name, k in zip(model.observed, levels, strict=True) if k)
        notes.append(f"Fitted to polychoric and polyserial correlations; ordinal: {named}.")
    elif fiml:
        observations = _incomplete(model, options, values, group, notes)
    else:
        observations = Complete(model, options, values, group)
    try:
        return Prepared(observations.model, observations.sample(), observations, notes)
    except InputError as error:
        if error.code != "missing_values" or fiml:
            raise
        fix = "Remove those rows" + ("." if any(levels) else ", or use the estimator fiml.")
        raise InputError(error.cause, error.where, fix, error.code) from None


def _incomplete(
    model: Model, options: FitOptions, values: np.ndarray, group: np.ndarray, notes: list[str]
) -> Incomplete:
    empty = np.isnan(values).all(axis=1)
    if empty.any():
        notes.append(f"Left out: {count(int(empty.sum()), 'row')} with none of the variables.")
    values, group = values[~empty], group[~empty]
    held = {row.lhs for row in model.parameters if row.exogenous}
    gaps = list(compress(model.observed, np.isnan(values).any(axis=0)))
    if lacking := [name for name in gaps if name in held]:
        model = model.with_random_predictors()
        notes.append(
            f"The predictors' moments are estimated, not fixed, to keep the rows that lack "
            f"{listing(lacking)}."
        )
    if gaps:
        notes.append(f"{np.isnan(values).mean():.1%} of the values are missing.")
    return Incomplete(model, options, values, group)


def _from_function(
    request: Request, data: pd.DataFrame, function: Function, options: FitOptions
) -> Prepared:
    model = parse_model(request.model_text, request.origin, _structure(request, (), False))
    if model.has_means or request.estimator == "fiml":
        raise InputError("a covariance function gives no means, so no intercepts and no FIML")
    frames.sample_sizes(len(data), 1)
    blank = np.zeros((len(data), len(model.observed)))
    observations = Custom(model, options, blank, np.zeros(len(data), int), data.copy(), function)
    note = "Errors and χ² take the function's matrix for an ordinary covariance; bootstrap them."
    return Prepared(model, observations.sample(), observations, [note])


def _structure(request: Request, groups: tuple[str, ...], means: bool) -> Structure:
    if not groups:
        request.refuse("one group", "equal", "unequal")
    spared = [outline(text, "unequal").parameters for text in as_list(request.unequal)]
    fixed_x = request.fixed_x
    return Structure(
        intercepts=bool(request.intercepts) or means,
        fixed_x=fixed_x if isinstance(fixed_x, bool) else tuple(frames.labels(as_list(fixed_x))),
        groups=groups,
        equal=tuple(as_list(request.equal)),
        unequal=tuple(dict.fromkeys(row.cell for rows in spared for row in rows if row.line)),
    )


def as_list(names: Names) -> list[str]:
    """One name, or several."""
    if isinstance(names, str):
        return [names]
    if not isinstance(names, Sequence | pd.Index) or not all(isinstance(n, str) for n in names):
        raise InputError(f"expected a name or a list of names, not {names!r}")
    return list(dict.fromkeys(names))
