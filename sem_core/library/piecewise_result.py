"""The result that the piecewise estimator hands to its users."""

from collections.abc import Sequence
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from sem_core.estimate.fit_result import Finding
from sem_core.library.result import Result, parameter_frame
from sem_core.library.summary import Summary, parameter_table
from sem_core.model.table import Parameter
from sem_core.piecewise.fit_result import PiecewiseFit, TriedCandidate

_COUNTS = ("df", "npar", "fisher.df")
_UNTESTED = ("family", "random")
"""Zero is the edge of these parameters' range or beyond it, so a z test would mislead."""


class PiecewiseResult(Result):
    """A model fitted district by district. Its ``parameters`` also say each row's ``meaning``."""

    _kind = "PiecewiseResult"

    def __init__(self, fit: PiecewiseFit, about_data: Sequence[Finding] = ()) -> None:
        self._fit, self._model, self._about_data = fit, fit.model, about_data

    def _findings(self) -> Sequence[Finding]:
        return (*self._about_data, *self._fit.findings)

    @property
    def indices(self) -> dict[str, float]:
        return {k: int(v) if k in _COUNTS else float(v) for k, v in self._fit.indices.items()}

    @property
    def parameters(self) -> pd.DataFrame:
        table, drawn = self._fit.table, self._model.parameters
        rows = [*drawn, *(Parameter(row.lhs, row.op, row.rhs) for row in table[len(drawn) :])]
        values = np.array([(r.estimate, r.se, r.standardized, r.standardized_se) for r in table])
        untested = [r.op in _UNTESTED or r.meaning.startswith(("clayton", "gumbel")) for r in table]
        frame = parameter_frame(rows, values.T, tested=~np.array(untested))
        frame.insert(frame.shape[1] - 2, "meaning", [row.meaning for row in table])
        return frame

    @property
    def districts(self) -> pd.DataFrame:
        """One row a district. Their ``logl`` and ``npar`` add up to the model's."""
        names = ["variables", "parents", "margins", "copula", "method", "npar", "logl"]
        return pd.DataFrame(map(vars, self._fit.districts), columns=names)

    @property
    def claims(self) -> pd.DataFrame:
        """One row for each independence that the m-separation test rests on."""
        rows = [(c.response, c.other, c.given, c.z, np.exp(c.log_p)) for c in self._fit.claims]
        return pd.DataFrame(rows, columns=["response", "other", "given", "z", "pvalue"])

    @property
    def candidates(self) -> pd.DataFrame:
        """Every margin and copula that was tried, wherever the model offered several."""
        rows = [asdict(row) for district in self._fit.districts for row in district.candidates]
        return pd.DataFrame(rows, columns=[field.name for field in fields(TriedCandidate)])

    def _summary(self) -> Summary:
        tables = [
            self.districts.rename(columns={"variables": "district"}),
            self.candidates.drop(columns="failure").rename(columns={"name": "candidate"}),
            self._shown_parameters(),
            self.claims.rename(columns={"other": "independent of"}),
        ]
        return Summary(self.status, self.reasons, self.notes, self._fit_lines(), tables)

    def _fit_lines(self) -> list[str]:
        index = self.indices
        lines = [
            f"Piecewise; N = {index['ntotal']:g}; {index['npar']} free parameters",
            f"Log-likelihood {index['logl']:.3f}  AIC {index['aic']:.3f}  BIC {index['bic']:.3f}",
        ]
        if np.isfinite(index["pvalue"]):
            lines.append(
                f"Likelihood ratio: chi-square {index['chisq']:.3f} on {index['df']} df, "
                f"p = {index['pvalue']:.3g}; RMSEA {index['rmsea']:.3f}"
            )
        if np.isfinite(index["fisher.c"]):
            lines.append(
                f"m-separation: Fisher's C {index['fisher.c']:.3f} on {index['fisher.df']} df, "
                f"p = {index['fisher.pvalue']:.3g}"
            )
        return lines

    def _shown_parameters(self) -> pd.DataFrame:
        def name(lhs: str, op: str, rhs: str) -> str:
            if op not in ("~", "~~"):
                return f"{lhs}: {rhs or 'intercept'}"
            arrows = self._fit.model.spelling == "arrows"
            return Parameter(lhs, op, rhs).name if arrows else f"{lhs} {op} {rhs}"

        frame = self.parameters
        added = frame["added"] & (frame["op"] == "~~") & (frame["lhs"] != frame["rhs"])
        names = [*map(name, frame["lhs"], frame["op"], frame["rhs"])]
        meaning = list(frame["meaning"] + np.where(added, ", added", ""))
        shown = parameter_table(frame, names, meaning=meaning)
        return shown if frame["label"].any() else shown.drop(columns="label")
