"""The result that the library hands to its users."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from sem_core.estimate.fitted import Fit


class Result:
    """One fitted model. Read ``status`` before any number."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def status(self) -> str:
        """``ok``, or ``invalid`` if the estimates should not be interpreted."""
        return "invalid" if self._fit.reasons else "ok"

    @property
    def reasons(self) -> list[str]:
        """The gates that failed, such as ``inadmissible``; empty when the status is ``ok``."""
        return list(self._fit.reasons)

    @property
    def notes(self) -> list[str]:
        """The cause of each failed gate in words, and anything else worth knowing."""
        return [finding.text for finding in self._fit.findings]

    @cached_property
    def indices(self) -> dict[str, float]:
        """χ² and the fit indices, under lavaan's names. NaN means undefined."""
        return self._fit.indices | {name: int(self._fit.indices[name]) for name in ("df", "npar")}

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """One row a parameter. ``added`` marks those that a default put into the model."""
        fit, rows = self._fit, self._fit.model.parameters
        z = fit.estimate / fit.se
        return pd.DataFrame(
            {
                "lhs": [row.lhs for row in rows],
                "op": [row.op for row in rows],
                "rhs": [row.rhs for row in rows],
                "label": [row.label for row in rows],
                "estimate": fit.estimate,
                "se": fit.se,
                "z": z,
                "pvalue": 2 * special.ndtr(-np.abs(z)),
                "standardized": fit.standardized,
                "standardized_se": fit.standardized_se,
                "free": [row.free for row in rows],
                "added": [not row.line for row in rows],
            }
        )

    def summary(self) -> str:
        """The verdict, the fit and the parameters, as text to print."""
        verdict = f"Status: {self.status}" + (
            f" ({', '.join(self.reasons)})" if self.reasons else ""
        )
        notes = [f"  {note}" for note in self.notes]
        return "\n".join([verdict, *notes, "", *self._fit_lines(), "", *self._parameter_lines()])

    def __repr__(self) -> str:
        fit = f"chisq={self.indices['chisq']:.3f}, df={self.indices['df']}"
        return f"<Result {', '.join([self.status, *self.reasons])}: {fit}>"

    def _fit_lines(self) -> list[str]:
        fit, index = self._fit, self.indices
        method = fit.options.estimator.upper()
        if method == "ML":
            method += f", {fit.options.likelihood} likelihood"
        lines = [
            f"{method}; N = {fit.n:g}; {index['npar']} free parameters; "
            f"best minimum from {fit.evidence.replications} of {fit.options.starts} starts"
        ]
        if index["df"] > 0 and np.isfinite(index["chisq"]):
            lines += [
                f"Chi-square {index['chisq']:.5f} on {index['df']} df, p = {index['pvalue']:.3g}",
                f"RMSEA {index['rmsea']:.3f} (90% interval {index['rmsea.ci.lower']:.3f} "
                f"to {index['rmsea.ci.upper']:.3f})",
                "  ".join(
                    f"{n.upper()} {index[n]:.3f}" for n in ("srmr", "cfi", "tli", "gfi", "agfi")
                ),
            ]
        if np.isfinite(index.get("logl", np.nan)):
            lines.append(
                f"Log-likelihood {index['logl']:.3f}  "
                f"AIC {index['aic']:.3f}  BIC {index['bic']:.3f}"
            )
        return lines

    def _parameter_lines(self) -> list[str]:
        arrows = self._fit.model.spelling == "arrows"
        table = [["parameter", "label", "estimate", "se", "z", "p", "standardized", ""]]
        formats = {
            "estimate": ".5g",
            "se": ".4g",
            "z": ".2f",
            "pvalue": ".3g",
            "standardized": ".3f",
        }
        for row, numbers in zip(
            self._fit.model.parameters, self.parameters.to_dict("records"), strict=True
        ):
            remarks = {
                "fixed": row.fixed is not None,
                "sample value": row.exogenous,
                "added": not row.line,
            }
            table.append(
                [
                    row.name if arrows else f"{row.lhs} {row.op} {row.rhs}",
                    row.label,
                    *(
                        "" if np.isnan(numbers[k]) else format(numbers[k], f)
                        for k, f in formats.items()
                    ),
                    ", ".join(remark for remark, holds in remarks.items() if holds),
                ]
            )
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return [
            "  ".join(
                f"{c:{align}{w}}" for c, align, w in zip(line, "<<>>>>><", widths, strict=True)
            ).rstrip()
            for line in table
        ]
