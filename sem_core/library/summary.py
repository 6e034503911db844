"""A result in words and one table, for a terminal or a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from sem_core.estimate.fit_result import Fit

_FORMATS = {"estimate": ".5g", "se": ".4g", "z": ".2f", "pvalue": ".3g", "standardized": ".3f"}
_ALIGN = "<<>>>>><"


@dataclass(frozen=True)
class Summary:
    """The verdict with its notes, the facts of the fit, and the cells of the parameter table."""

    reasons: Sequence[str]
    notes: Sequence[str]
    facts: Sequence[str]
    table: Sequence[Sequence[str]]
    """The first row is the header. A row of one cell is a heading."""

    @property
    def verdict(self) -> str:
        return f"Status: invalid ({', '.join(self.reasons)})" if self.reasons else "Status: ok"

    def text(self) -> str:
        full = [row for row in self.table if len(row) > 1]
        widths = [max(map(len, column)) for column in zip(*full, strict=True)]
        table = [
            "  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, _ALIGN, widths, strict=True)).rstrip()
            if len(row) > 1
            else f"\n{row[0]}"
            for row in self.table
        ]
        notes = [f"  {note}" for note in self.notes]
        return "\n".join([self.verdict, *notes, "", *self.facts, "", *table])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            if len(cells) == 1:
                return f'<tr><th colspan="8" style="text-align:left">{escape(cells[0])}</th></tr>'
            sides = ("left" if align == "<" else "right" for align in _ALIGN)
            parts = (
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        body = "".join(row(cells, "td") for cells in self.table[1:])
        return (
            f"<div><p><strong>{escape(self.verdict)}</strong></p><ul>{notes}</ul>"
            f"<p>{'<br>'.join(map(escape, self.facts))}</p>"
            f"<table><thead>{row(self.table[0], 'th')}</thead><tbody>{body}</tbody></table></div>"
        )


def parameter_table(
    parameters: pd.DataFrame, names: Sequence[str], remarks: Sequence[str], statistic: str = "z"
) -> list[list[str]]:
    """The cells for a frame of parameters, under a heading for each group if there are any."""
    table = [["parameter", "label", "estimate", "se", statistic, "p", "standardized", ""]]
    group = None
    for row, name, remark in zip(parameters.to_dict("records"), names, remarks, strict=True):
        if row.get("group") != group:
            group = row["group"]
            table.append([f"Group {group}" if group else "Defined"])
        numbers = ("" if np.isnan(row[k]) else format(row[k], f) for k, f in _FORMATS.items())
        table.append([name, row["label"], *numbers, remark])
    return table


def fit_facts(fit: Fit) -> list[str]:
    """How the model was fitted, and how well it fits."""
    index, robust = fit.indices, "chisq.scaled" in fit.indices
    method = "FIML" if fit.patterns else fit.options.estimator.upper()
    if method == "ML":
        method += f", {fit.options.likelihood} likelihood"
    if robust or fit.options.information == "observed":
        method += ", Satorra-Bentler errors" if robust else ", observed information"
    sizes = ", ".join(f"{g} {n:g}" for g, n in zip(fit.model.groups, fit.group_n, strict=True))
    lines = [
        f"{method}; N = {fit.n:g}{f' ({sizes})' if sizes else ''}; "
        f"{index['npar']:.0f} free parameters; "
        f"best minimum from {fit.evidence.replications} of {fit.options.starts} starts"
    ]
    if index["df"] > 0 and np.isfinite(index["chisq"]):
        if robust:
            lines += [
                f"Scaled chi-square {index['chisq.scaled']:.5f} on {index['df']:.0f} df, "
                f"p = {index['pvalue.scaled']:.3g} (factor {index['chisq.scaling.factor']:.3f})",
                "Robust " + _indices(index, ("rmsea", "cfi", "tli"), ".robust"),
                "Without scaling:",
            ]
        lines += [
            f"Chi-square {index['chisq']:.5f} on {index['df']:.0f} df, p = {index['pvalue']:.3g}",
            f"RMSEA {index['rmsea']:.3f} (90% interval {index['rmsea.ci.lower']:.3f} "
            f"to {index['rmsea.ci.upper']:.3f})",
            _indices(index, ("srmr", "cfi", "tli", "gfi", "agfi")),
        ]
    if np.isfinite(index.get("logl", np.nan)):
        lines.append(f"Log-likelihood {index['logl']:.3f}  " + _indices(index, ("aic", "bic")))
    return lines


def _indices(index: dict[str, float], names: Sequence[str], suffix: str = "") -> str:
    return "  ".join(f"{name.upper()} {index[name + suffix]:.3f}" for name in names)
