"""Checks of the arguments that choose how to fit."""

from numbers import Integral
from typing import Any, get_args

from sem_core.errors import InputError, listing
from sem_core.estimate.estimators import FitFunction
from sem_core.estimate.fit_result import FitOptions, Likelihood, StartMethod

MAX_STARTS = 10_000


def fit_options(estimator: Any, likelihood: Any, starts: Any, seed: Any, search: Any) -> FitOptions:
    """Check the arguments that every way of fitting shares."""
    choose("estimator", estimator, FitFunction)
    choose("likelihood", likelihood, Likelihood)
    choose("search", search, StartMethod)
    whole_number("starts", starts, 1, MAX_STARTS)
    whole_number("seed", seed, 0)
    return FitOptions(estimator, likelihood, int(starts), search)


def choose(name: str, value: object, allowed: Any) -> None:
    """Refuse a value that the ``Literal`` type ``allowed`` does not list."""
    if value not in get_args(allowed):
        fix = f"Choose from: {listing(get_args(allowed))}."
        raise InputError(f"unknown {name} '{value}'", fix=fix)


def whole_number(name: str, value: object, least: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or int(value) < least or int(value) > (most or int(value)):
        span = f" from {least} to {most:,}" if most else f", {least} or more"
        raise InputError(f"{name} must be a whole number{span}, not {value!r}")


def require_text(model_text: object) -> None:
    if not isinstance(model_text, str):
        raise InputError("the model must be text", fix="For a file, pass path.read_text().")
