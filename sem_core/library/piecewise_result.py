"""The result that the piecewise estimator hands to its users."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from sem_core.estimate.fit_result import Finding
from sem_core.library.result import Judged
from sem_core.model.table import Parameter
from sem_core.piecewise.fit_result import Candidate, PiecewiseFit

_COUNTS = ("df", "npar", "fisher.df")
_FORMATS = {"estimate": ".5g", "se": ".4g", "z": ".2f", "pvalue": ".3g", "standardized": ".3f"}
_FORMATS |= {"logl": ".3f", "aic": ".3f"}
_UNTESTED = ("family", "random")
"""Zero is the edge of these parameters' range or beyond it, so a z test would mislead."""


class PiecewiseResult(Judged):
    """One fitted model. Read ``status`` before any number."""

    def __init__(self, fit: PiecewiseFit, about_data: Sequence[Finding] = ()) -> None:
        self._fit, self._findings = fit, (*about_data, *fit.findings)

    @cached_property
    def indices(self) -> dict[str, float]:
        """The likelihood and both tests of fit. NaN means undefined."""
        return {k: int(v) if k in _COUNTS else float(v) for k, v in self._fit.indices.items()}

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The model's own rows, then the margins' others. ``meaning`` says what each one is."""
        frame, drawn = pd.DataFrame(map(asdict, self._fit.table)), self._fit.model.parameters
        rows = [*drawn, *[Parameter("", "", "")] * (len(frame) - len(drawn))]
        z = (frame["estimate"] / frame["se"]).where(
            ~frame["op"].isin(_UNTESTED) & ~frame["meaning"].str.match("clayton|gumbel")
        )
        return frame[["lhs", "op", "rhs"]].assign(
            label=[row.written_label for row in rows],
            estimate=frame["estimate"],
            se=frame["se"],
            z=z,
            pvalue=2 * special.ndtr(-np.abs(z)),
            standardized=frame["standardized"],
            standardized_se=frame["standardized_se"],
            free=[row.free for row in rows],
            added=[not row.line for row in rows],
            meaning=frame["meaning"],
        )

    @cached_property
    def districts(self) -> pd.DataFrame:
        """One row a district. Their ``logl`` and ``npar`` add up to the model's."""
        names = ["variables", "parents", "margins", "copula", "method", "npar", "logl"]
        rows = [[getattr(district, name) for name in names] for district in self._fit.districts]
        return pd.DataFrame(rows, columns=names)

    @cached_property
    def claims(self) -> pd.DataFrame:
        """One row for each independence that the m-separation test rests on."""
        rows = [(c.response, c.other, c.given, c.z, np.exp(c.log_p)) for c in self._fit.claims]
        return pd.DataFrame(rows, columns=["response", "other", "given", "z", "pvalue"])

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """Every margin and copula that was tried, wherever the model offered several."""
        rows = [asdict(row) for district in self._fit.districts for row in district.candidates]
        return pd.DataFrame(rows, columns=[field.name for field in fields(Candidate)])

    def summary(self) -> str:
        """The verdict, both tests, the districts and the parameters, as text to print."""
        reasons = f" ({', '.join(self.reasons)})" if self.reasons else ""
        blocks = [
            [f"Status: {self.status}{reasons}", *(f"  {note}" for note in self.notes)],
            self._fit_lines(),
            _lines(self.districts.rename(columns={"variables": "district"})),
            _lines(self.candidates.drop(columns="failure").rename(columns={"name": "candidate"})),
            _lines(self._shown_parameters()),
            _lines(self.claims.rename(columns={"other": "independent of"})),
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def __repr__(self) -> str:
        fit = f"chisq={self.indices['chisq']:.3f}, df={self.indices['df']}"
        return f"<PiecewiseResult {', '.join([self.status, *self.reasons])}: {fit}>"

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
        shown = frame[["estimate", "se", "z", "pvalue", "standardized"]].assign(
            meaning=frame["meaning"] + np.where(added, ", added", "")
        )
        if frame["label"].any():
            shown.insert(0, "label", frame["label"])
        shown.insert(0, "parameter", [*map(name, frame["lhs"], frame["op"], frame["rhs"])])
        return shown


def _lines(frame: pd.DataFrame) -> list[str]:
    """A table with text to the left and numbers to the right; nothing if it is empty."""

    def cell(name: str, value: object) -> str:
        if isinstance(value, tuple):
            return ("; " if name == "margins" else ", ").join(value)
        if isinstance(value, float):
            return "" if np.isnan(value) else format(value, _FORMATS[name])
        return "*" * value if isinstance(value, bool) else str(value)

    columns = []
    for name in frame.columns if len(frame) else ():
        cells = ["p" if name == "pvalue" else name, *(cell(name, v) for v in frame[name].tolist())]
        pad = str.rjust if pd.api.types.is_numeric_dtype(frame[name]) else str.ljust
        columns.append([pad(text, max(map(len, cells))) for text in cells])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
