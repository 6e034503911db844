"""A parameter table as text in the arrow spelling, which parses back to the same model."""

import re

from sem_core.model.inputs import inputs_of
from sem_core.model.table import Model, Parameter


def arrow_text(model: Model) -> str:
    """Free, unlabelled variances are left to the default, unless no arrow names the variable."""
    drawn = {name for row in model.parameters if not row.is_variance for name in (row.lhs, row.rhs)}
    lines = [f"latent: {', '.join(_quoted(name, model) for name in model.latent)}"] * bool(
        model.latent
    )
    for row in sorted(model.parameters, key=lambda row: (not row.is_path, row.is_variance)):
        options = _options(row)
        if options or not row.is_variance or row.lhs not in drawn:
            arrow = "->" if row.is_path else "<->"
            lines.append(
                f"{_quoted(row.source, model)} {arrow} {_quoted(row.target, model)}{options}"
            )
    lines += [f"{one.name} := {one.expression}" for one in model.definitions]
    return "\n".join(lines) + "\n"


def _options(row: Parameter) -> str:
    if row.fixed is not None:
        return f", NA, {row.fixed!r}"
    return f", {row.label}" if row.label else ""


def _quoted(name: str, model: Model) -> str:
    if name in inputs_of(model) or re.fullmatch(r"\w[\w.]*", name):
        return name
    opening, closing = next(
        pair for pair in ('""', "''", "``", "\u201c\u201d") if pair[1] not in name
    )
    return f"{opening}{name}{closing}"
