"""The result that the library hands to its users."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from sem_core.errors import InputError
from sem_core.estimate.effects import Effect, defined_of, effects_of
from sem_core.estimate.fit_result import Fit
from sem_core.estimate.modification_indices import candidates_of, modification_indices
from sem_core.estimate.residuals import Scale, residuals
from sem_core.library.arguments import choose
from sem_core.library.bootstrap.intervals import Bootstrap
from sem_core.library.observations import Observations
from sem_core.library.path_diagram import Diagram, diagram_of
from sem_core.library.result import Judged
from sem_core.library.summary import Summary, fit_facts, parameter_table
from sem_core.model.ram import ram_of
from sem_core.model.table import Parameter


class Result(Judged):
    """One fitted model. Read ``status`` before any number."""

    def __init__(self, fit: Fit, data: Observations | None = None) -> None:
        self._fit, self._data, self._findings = fit, data, fit.findings

    @cached_property
    def indices(self) -> dict[str, float]:
        """χ² and the fit indices, under lavaan's names. NaN means undefined."""
        return self._fit.indices | {name: int(self._fit.indices[name]) for name in ("df", "npar")}

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """One row a parameter, ``:=`` last. ``added`` marks those that a default put in."""
        fit, defined = self._fit, defined_of(self._fit)
        rows = self._rows()
        estimate, se, standardized, standardized_se = (
            np.append(getattr(fit, name), [getattr(one, name) for one in defined])
            for name in ("estimate", "se", "standardized", "standardized_se")
        )
        z = estimate / np.where(se > 0, se, np.nan)
        return pd.DataFrame(
            self._names(rows)
            | {
                "label": [row.written_label for row in rows],
                "estimate": estimate,
                "se": se,
                "z": z,
                "pvalue": 2 * special.ndtr(-np.abs(z)),
                "standardized": standardized,
                "standardized_se": standardized_se,
                "free": np.array([row.free and row.op != ":=" for row in rows]),
                "added": np.array([not row.line for row in rows]),
            },
            copy=False,
        )

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the estimates of the free rows of ``parameters``, under their row numbers."""
        ram = ram_of(self._fit.model)
        slots = ram.slot[ram.free]
        return pd.DataFrame(self._fit.covariance[slots][:, slots], ram.free, ram.free)

    @property
    def r_squared(self) -> pd.Series:
        """For each variable that a path enters, 1 less its residual's share of its variance."""
        model = self._fit.model
        outcomes = {(row.target, row.group) for row in model.paths if row.fixed != 0}
        shares = {
            (row.group, row.lhs) if model.groups else row.lhs: 1 - share
            for row, share in zip(model.parameters, self._fit.standardized, strict=True)
            if row.is_variance and (row.lhs, row.group) in outcomes
        }
        return pd.Series(shares, name="r_squared", dtype=float)

    def residuals(self, scale: Scale = "raw") -> pd.DataFrame:
        """The sample's covariances (and means) less the implied ones.

        ``correlation`` divides them by the sample's deviations, ``normalized`` by the errors of
        the sample's moments, and ``standardized`` by their own errors, which makes them z scores.
        """
        choose("scale", scale, Scale)
        robust = "chisq.scaled" in self.indices
        return residuals(self._fit, scale, self._data.influence() if robust and self._data else ())

    def effects(self) -> pd.DataFrame:
        """Direct, indirect and total effects, and defined parameters, with their errors."""
        table = pd.DataFrame(map(vars, effects_of(self._fit)), columns=list(Effect.__annotations__))
        z = (table["estimate"] / table["se"].where(table["se"] > 0)).astype(float)
        table.insert(5, "z", z)
        table.insert(6, "pvalue", 2 * special.ndtr(-np.abs(z)))
        return table if self._fit.model.groups else table.drop(columns="group")

    def modification_indices(self) -> pd.DataFrame:
        """What freeing each absent or fixed parameter would do, largest first.

        ``mi`` is the expected fall in χ², and ``epc`` the expected change in the parameter.
        Parameters that would not be identified are not listed.
        """
        if not np.isfinite(self._fit.covariance).all():
            raise InputError(f"a fit that is {', '.join(self.reasons)} has no modification indices")
        rows = candidates_of(self._fit.model)
        found = modification_indices([self._fit], rows)
        columns = {"mi": found.index[0]}
        if "chisq.scaled" in self.indices:
            columns["mi_scaled"] = found.index[0] / self.indices["chisq.scaling.factor"]
        columns |= {"epc": found.change[0], "standardized_epc": found.standardized_change[0]}
        table = pd.DataFrame(self._names(rows) | columns).dropna(subset="mi")
        return table.sort_values("mi", ascending=False, kind="stable", ignore_index=True)

    def bootstrap(
        self, replicates: int = 1000, *, block: int = 1, seed: int = 0, progress: bool = True
    ) -> Bootstrap:
        """Refit the model to resampled rows, within groups; see ``Bootstrap.intervals``.

        For a time series, ``block`` rows in a row are drawn together. A terminal or notebook
        shows the ``progress``.
        """
        if self._data is None:
            raise InputError("the bootstrap needs a fit to the data, not to their covariance")
        return Bootstrap(self._fit, self._data, self.parameters, replicates, block, seed, progress)

    def diagram(self, path: str | Path | None = None, *, standardized: bool = True) -> Diagram:
        """The path diagram with its estimates, saved too if ``path`` ends in .svg or .dot."""
        values = self._fit.standardized if standardized else self._fit.estimate
        return diagram_of(self._fit.model, values, self._fit.standardized, self.reasons, path)

    def summary(self) -> str:
        """The verdict, the fit and the parameters, as text to print."""
        return self._summary().text()

    def __repr__(self) -> str:
        fit = f"chisq={self.indices['chisq']:.3f}, df={self.indices['df']}"
        return f"<Result {', '.join([self.status, *self.reasons])}: {fit}>"

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _rows(self) -> list[Parameter]:
        model = self._fit.model
        defined = (
            Parameter(d.name, ":=", d.expression, d.name, line=d.line) for d in model.definitions
        )
        return [*model.parameters, *defined]

    def _names(self, rows: list[Parameter]) -> dict[str, list[str]]:
        columns = ["lhs", "op", "rhs"] + ["group"] * bool(self._fit.model.groups)
        return {name: [getattr(row, name) for row in rows] for name in columns}

    def _summary(self) -> Summary:
        names, remarks = [], []
        for row in self._rows():
            drawn = self._fit.model.spelling == "arrows" and row.op != ":="
            plain = replace(row, group="").name
            names.append(plain if drawn or row.is_intercept else f"{row.lhs} {row.op} {row.rhs}")
            marks = {"fixed": row.fixed is not None, "sample value": row.exogenous}
            marks["added"] = not row.line
            remarks.append(", ".join(mark for mark, holds in marks.items() if holds))
        table = parameter_table(self.parameters, names, remarks)
        return Summary(self.reasons, self.notes, fit_facts(self._fit), table)
