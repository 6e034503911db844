"""Labels that name another parameter, as in ``equal("f=~x2")*x3``."""

from collections.abc import Iterator
from dataclasses import replace

from sem_core.errors import InputError, suggest
from sem_core.model.table import PLACE_LABEL, Model, Parameter, share_fixed_values


def resolve_references(model: Model) -> Model:
    """Give each parameter that a label names that label, which makes the two equal."""
    if not any(row.is_copy or "~" in row.label for row in model.parameters):
        return model
    rows = [
        replace(row, label="".join(row.label.split())) if "~" in row.label else row
        for row in model.parameters
    ]
    places = {name: index for index, row in enumerate(rows) for name in _names(row, model)}
    for index in range(len(rows)):
        row, where = rows[index], f"{model.origin}, line {rows[index].line}"
        if row.label in places:
            rows = _labelled(rows, places[row.label], row.label, where)
        elif row.is_copy and not any(o.label == row.label for o in rows if o is not row):
            known = [*places, *(other.label for other in rows if other.label != row.label)]
            cause = f"equal() names '{row.label}', which is no parameter or label of the model"
            raise InputError(cause, where, suggest(row.label, filter(None, known)))
    return replace(model, parameters=share_fixed_values(rows, model.origin))


def _names(row: Parameter, model: Model) -> Iterator[str]:
    """What lavaan calls a parameter: ``f=~x2``, and ``f=~x2.g2`` in the second group."""
    number = model.groups.index(row.group) + 1 if row.group else 1
    for lhs, rhs in [(row.lhs, row.rhs), *([(row.rhs, row.lhs)] if row.op == "~~" else [])]:
        yield "".join(f"{lhs}{row.op}{rhs}".split()) + (f".g{number}" if number > 1 else "")


def _labelled(rows: list[Parameter], index: int, label: str, where: str) -> list[Parameter]:
    """The rows, with the label on one of them and on its equals in other groups."""
    target = rows[index]
    if target.exogenous:
        cause = f"nothing can equal '{target.name}', which is held at the sample's value"
        raise InputError(cause, where, "Write it in the model, to have it estimated.")
    if target.label not in ("", label) and not PLACE_LABEL.fullmatch(target.label):
        cause = f"'{target.name}' has the label '{target.label}', so '{label}' does not name it"
        raise InputError(cause, where, f"Use '{target.label}' here too.")
    return [
        replace(row, label=label) if row is target or (row.label == target.label != "") else row
        for row in rows
    ]
