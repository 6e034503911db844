"""A parameter table as text in the arrow spelling, which parses back to the same model."""

import re
from dataclasses import replace

from sem_core.model.input_terms import factors_of
from sem_core.model.inputs import inputs_of, with_input_covariances
from sem_core.model.table import Model, Parameter


def arrow_text(model: Model) -> str:
    """The rows that no default would add; and a zero for each default that the model lacks."""
    inputs = inputs_of(model)
    rows = [
        r
        for r in model.parameters
        if _options(r) or not (r.is_variance or {r.lhs, r.rhs} <= set(inputs))
    ]
    named = {name for row in rows for name in (row.lhs, row.rhs)}
    rows += [Parameter(name, "~~", name) for name in model.observed if name not in named]
    defaults = with_input_covariances(model).parameters[len(model.parameters) :]
    rows += [replace(row, fixed=0.0) for row in defaults]

    lines = [f"latent: {', '.join(map(_spelt, model.latent))}"] if model.latent else []
    for row in sorted(rows, key=lambda row: (not row.is_path, row.is_variance)):
        arrow = "->" if row.is_path else "<->"
        lines.append(f"{_spelt(row.source)} {arrow} {_spelt(row.target)}{_options(row)}")
    lines += [f"{defined.name} := {defined.expression}" for defined in model.definitions]
    return "\n".join(lines) + "\n"


def _options(row: Parameter) -> str:
    if row.fixed is not None:
        return f", NA, {row.fixed!r}"
    return f", {row.label}" if row.label else ""


def _spelt(name: str) -> str:
    factors = []
    for factor in factors_of(name):
        function = "task" if factor.is_task else f"lag{factor.lag}" if factor.lag else ""
        factors.append(f"{function}({_quoted(factor.name)})" if function else _quoted(factor.name))
    return " * ".join(factors).replace("lag1(", "lag(")


def _quoted(name: str) -> str:
    if re.fullmatch(r"\w[\w.]*", name):
        return name
    pairs = ('""', "''", "``", "\u201c\u201d")
    return name.join(next(pair for pair in pairs if pair[1] not in name))
