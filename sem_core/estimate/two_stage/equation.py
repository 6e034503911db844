"""One equation by two-stage least squares, with the tests of its instruments."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from sem_core.arrays import Floats
from sem_core.errors import InputError, count, listing

INTERCEPT = "(Intercept)"
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Design:
    """The complete rows of one equation. Terms with a fixed coefficient are in ``offset``."""

    outcome: pd.Series
    offset: Floats
    regressors: pd.DataFrame
    instruments: pd.DataFrame

    @property
    def target(self) -> Floats:
        return self.outcome.to_numpy() - self.offset


@dataclass(frozen=True)
class Equation:
    """One fitted equation. Errors use the residual degrees of freedom, as R's ``tsls`` does."""

    coefficients: pd.Series
    covariance: pd.DataFrame
    fitted: pd.Series
    residuals: pd.Series
    sigma: float
    """The residual standard error."""
    df: int
    instruments: list[str]
    diagnostics: pd.DataFrame
    """One row a ``test``: ``weak_instruments`` (the first-stage F of each instrumented ``term``),
    ``cragg_donald`` (of all together), ``wu_hausman`` and ``sargan``."""
    _design: Design = field(repr=False)


def fit_equation(design: Design) -> Equation:
    """Regress the outcome on what the instruments predict of the regressors."""
    where, terms = f"the equation of {design.outcome.name}", design.regressors.columns
    y, x, z = design.target, design.regressors.to_numpy(), design.instruments.to_numpy()
    if len(y) <= max(z.shape[1], x.shape[1]):
        cause = f"{count(len(y), 'complete row')} are too few for its terms and instruments"
        raise InputError(cause, where, code="too_little_data")
    for kind, frame in (("terms", design.regressors), ("instruments", design.instruments)):
        if spare := _redundant(frame.to_numpy(), frame.columns):
            cause = f"among its {kind}, {listing(spare)} is constant or a combination of others"
            raise InputError(cause, where, "Remove it.", "collinear_regions")
    predicted = project(x, z)
    if _redundant(predicted, terms, np.linalg.norm(x, axis=0)):
        raise InputError(
            f"it is not identified: its {count(len(terms), 'coefficient')} need as many "
            f"independent instruments, and it has {listing(design.instruments.columns)}",
            where,
            "Add an instrument: a variable that affects the predictors but not this outcome.",
        )
    basis, triangle = np.linalg.qr(predicted)
    root = np.linalg.inv(triangle)
    coefficients = root @ (basis.T @ y)
    residuals, df = y - x @ coefficients, len(y) - x.shape[1]
    variance = float(residuals @ residuals) / df
    return Equation(
        pd.Series(coefficients, terms, name="estimate"),
        pd.DataFrame(variance * root @ root.T, terms, terms),
        design.outcome - residuals,
        pd.Series(residuals, design.outcome.index, name=design.outcome.name),
        variance**0.5,
        df,
        list(design.instruments.columns),
        _diagnostics(y, x, z, residuals, terms),
        design,
    )


def wald_test(free: Equation, restricted: Equation) -> tuple[float, int] | None:
    """F for the restrictions and their number; ``None`` unless the equations are nested."""
    wide, narrow = free._design, restricted._design
    x, z = wide.regressors.to_numpy(), wide.instruments.to_numpy()
    inner = np.column_stack([narrow.regressors, narrow.offset - wide.offset])
    if not _within(inner, x).all():
        return None
    sums = [
        _squares(project(own.target, z), project(own.regressors.to_numpy(), z))
        for own in (narrow, wide)
    ]
    restrictions = restricted.df - free.df
    return max(sums[0] - sums[1], 0) / max(restrictions, 1) / free.sigma**2, restrictions


def project(values: Floats, onto: Floats) -> Floats:
    basis = np.linalg.qr(onto)[0]
    return basis @ (basis.T @ values)


def _squares(values: Floats, given: Floats) -> float:
    return float(np.sum((values - project(values, given)) ** 2))


def _within(columns: Floats, span: Floats) -> np.ndarray:
    left = np.linalg.norm(columns - project(columns, span), axis=0)
    return left <= _NEGLIGIBLE * np.linalg.norm(columns, axis=0)


def _redundant(columns: Floats, names: Sequence[str], size: Floats | None = None) -> list[str]:
    """The first column, if any, that those before it explain."""
    size = np.linalg.norm(columns, axis=0) if size is None else size
    spare = np.abs(np.linalg.qr(columns).R.diagonal()) <= _NEGLIGIBLE * size
    return [names[int(spare.argmax())]] if spare.any() else []


def _diagnostics(
    y: Floats, x: Floats, z: Floats, residuals: Floats, terms: Sequence[str]
) -> pd.DataFrame:
    (n, k), inside = x.shape, _within(x, z)
    excluded, spare = z.shape[1] - int(inside.sum()), n - z.shape[1]
    rows: list[list[object]] = []

    def f_test(test: str, term: str, gain: float, rest: float, df1: int, df2: int) -> None:
        f = gain / df1 / (rest / df2) if rest > 0 and df2 > 0 else np.nan
        rows.append([test, term, f, df1, df2, special.fdtrc(df1, df2, f)])

    instrumented = x[:, ~inside]
    unexplained = instrumented - project(instrumented, z)
    explained = project(instrumented, z) - project(instrumented, x[:, inside])
    for term, gain, rest in zip(np.array(terms)[~inside], explained.T, unexplained.T, strict=True):
        f_test("weak_instruments", str(term), gain @ gain, rest @ rest, excluded, spare)
    if instrumented.shape[1] > 1:  # each can be well predicted while their difference is not
        ratios = np.linalg.solve(explained.T @ explained, unexplained.T @ unexplained)
        least = spare / excluded / np.linalg.eigvals(ratios).real.max()
        rows.append(["cragg_donald", "", least, excluded, spare, np.nan])
    if instrumented.size:
        left, strengths, _ = np.linalg.svd(unexplained / np.linalg.norm(unexplained, axis=0), False)
        controls = left[:, strengths > 1e-7]
        rest, added = _squares(y, np.hstack([x, controls])), controls.shape[1]
        f_test("wu_hausman", "", _squares(y, x) - rest, rest, added, n - k - added)
    if (surplus := z.shape[1] - k) and residuals.any():
        chisq = n * np.sum(project(residuals, z) ** 2) / (residuals @ residuals)
        rows.append(["sargan", "", chisq, surplus, np.nan, special.chdtrc(surplus, chisq)])
    return pd.DataFrame(rows, columns=["test", "term", "statistic", "df1", "df2", "pvalue"])
