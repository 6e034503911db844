"""A pool of subjects, and what each model tried does for each of them, computed once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sem_core.arrays import Floats
from sem_core.estimate.engine import fit_covariances
from sem_core.estimate.fit_result import Fit, FitOptions
from sem_core.estimate.modification_indices import Modifications, modification_indices
from sem_core.estimate.specification_search.edges import (
    EdgeKey,
    Rules,
    absent_edges,
    is_regressions,
)
from sem_core.model.table import Model, Parameter

_STARTS = 6
"""Enough to rank models. The one that is proposed is fitted again as the study asks."""


@dataclass(frozen=True)
class Scores:
    """One entry a subject; NaN where the fit is invalid."""

    chisq: Floats
    wald: dict[EdgeKey, Floats]
    """z² of each parameter."""


class SubjectPool:
    """Subjects' covariances, ordered as the models' observed variables."""

    def __init__(
        self,
        covariances: Floats,
        n: Floats,
        seeds: Sequence[int],
        rules: Rules,
        standardize: bool = False,
    ) -> None:
        self.covariances, self.n, self.seeds, self.rules = covariances, n, seeds, rules
        self.standardize = standardize
        self.work: list[tuple[str, Model]] = []
        """Each computation made: ``fit`` or ``indices``, and of which model."""
        self._scores: dict[frozenset[object], Scores] = {}
        self._modifications: dict[frozenset[object], tuple[list[Parameter], Modifications]] = {}
        self._recent: dict[frozenset[object], list[Fit]] = {}

    def __len__(self) -> int:
        return len(self.n)

    def scores(self, model: Model) -> Scores:
        if (key := _identity(model)) not in self._scores:
            fits = self._fits(model)
            valid = np.array([np.nan if fit.reasons else 1.0 for fit in fits])
            with np.errstate(divide="ignore"):  # a standardised variance has no error
                z = np.array([fit.estimate / fit.se for fit in fits]).T * valid
            wald = {
                row.cell: by_subject**2
                for row, by_subject in zip(fits[0].model.parameters, z, strict=True)
            }
            self._scores[key] = Scores(valid * [fit.indices["chisq"] for fit in fits], wald)
        return self._scores[key]

    def modifications(self, model: Model) -> tuple[list[Parameter], Modifications]:
        """The edges that may be added, and each subject's score test of each."""
        if (key := _identity(model)) not in self._modifications:
            edges, invalid = absent_edges(model, self.rules), np.isnan(self.scores(model).chisq)
            modifications = modification_indices(self._fits(model), edges)
            modifications.index[invalid] = modifications.standardized_change[invalid] = np.nan
            self._modifications[key] = edges, modifications
            self.work.append(("indices", model))
        return self._modifications[key]

    def _fits(self, model: Model) -> list[Fit]:
        if (key := _identity(model)) not in self._recent:
            options = FitOptions(
                starts=1 if is_regressions(model) else _STARTS, standardize=self.standardize
            )
            self._recent = dict(list(self._recent.items())[-8:])
            # In one order, so that a fit does not depend on the route to its model.
            ordered = replace(
                model, parameters=tuple(sorted(model.parameters, key=lambda row: row.cell))
            )
            self._recent[key] = fit_covariances(
                ordered, self.covariances, self.n, self.seeds, options
            )
            self.work.append(("fit", model))
        return self._recent[key]


def key_of(model: Model) -> frozenset[EdgeKey]:
    """What tells apart the models of one search."""
    return frozenset(row.cell for row in model.parameters)


def _identity(model: Model) -> frozenset[object]:
    return frozenset((row.cell, row.fixed, row.label) for row in model.parameters)
