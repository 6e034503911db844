"""Rows that the diagnosis and the search both write."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.estimate.fit_gate.gate import Verdict
from sem_core.estimate.fit_result import Fit
from sem_core.model.ram import ram_of
from sem_core.model.table import Model, Parameter
from sem_core.tables.write import Row

_INDICES = ("srmr", "rmsea", "cfi")


@dataclass(frozen=True)
class Outcome:
    """The little of one subject's fit that is kept while a whole study is read."""

    valid: bool
    included: bool
    indices: tuple[float, ...]

    @classmethod
    def of(cls, fit: Fit, verdict: Verdict | None) -> "Outcome":
        indices = tuple(fit.indices.get(name, np.nan) for name in _INDICES)
        return cls(bool(verdict), bool(verdict and not verdict.failures), indices)


def edge_row(edge: Parameter) -> Row:
    return {
        "source": edge.source,
        "target": edge.target,
        "edge": "path" if edge.is_path else "covariance",
    }


def fit_row(model: Model, outcomes: Sequence[Outcome]) -> Row:
    """How one model fares over subjects."""
    valid = [outcome.indices for outcome in outcomes if outcome.valid]
    included = sum(outcome.included for outcome in outcomes)
    row: Row = {
        "df": ram_of(model).df,
        "n_fitted": len(outcomes),
        "n_valid": len(valid),
        "n_included": included,
    }
    if outcomes:
        row["pass_rate"] = included / len(outcomes)
    if valid:
        row |= {
            f"median_{name}": value
            for name, value in zip(_INDICES, np.median(valid, axis=0), strict=True)
        }
    return row
