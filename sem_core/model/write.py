"""A parameter table as text in the arrow spelling, which parses back to the same model."""

import re

from sem_core.model.table import Model, Parameter
from sem_core.model.terms import factors_of, is_input


def arrow_text(model: Model) -> str:
    """Free, unlabelled variances are left to the default, unless no arrow names the variable."""
    drawn = {name for row in model.parameters if not row.is_variance for name in (row.lhs, row.rhs)}
    lines = [f"latent: {', '.join(_spelt(name) for name in model.latent)}"] * bool(model.latent)
    for row in sorted(model.parameters, key=lambda row: (not row.is_path, row.is_variance)):
        options = _options(row)
        implied = not (row.line or row.is_path) and is_input(row.lhs)
        if options or not (implied or (row.is_variance and row.lhs in drawn)):
            arrow = "->" if row.is_path else "<->"
            lines.append(f"{_spelt(row.source)} {arrow} {_spelt(row.target)}{options}")
    lines += [f"{one.name} := {one.expression}" for one in model.definitions]
    return "\n".join(lines) + "\n"


def _options(row: Parameter) -> str:
    if row.fixed is not None:
        return f", NA, {row.fixed!r}"
    return f", {row.label}" if row.label else ""


def _spelt(name: str) -> str:
    factors = []
    for factor in factors_of(name):
        function = "task" if factor.is_task else f"lag{factor.lag}" * bool(factor.lag)
        factors.append(f"{function}({_quoted(factor.name)})" if function else _quoted(factor.name))
    return " * ".join(factors).replace("lag1(", "lag(")


def _quoted(name: str) -> str:
    if re.fullmatch(r"\w[\w.]*", name):
        return name
    pairs = ('""', "''", "``", "\u201c\u201d")
    return name.join(next(pair for pair in pairs if pair[1] not in name))
