"""Statements about labels, which both spellings share: ``name := expression`` and ``a == b``."""

from collections.abc import Sequence
from dataclasses import replace

from sem_core.errors import suggest
from sem_core.model.expression import parse_expression
from sem_core.model.lexing import Text
from sem_core.model.table import PLACE_LABEL, Definition, Model, share_fixed_values

_RESERVED = "<>~=*,()|:?!^+-/ "


def split_statements(lines: Sequence[Text]) -> tuple[list[Text], list[Text]]:
    """The lines that give parameters, and the statements, each joined to its continuations."""
    rest: list[Text] = []
    about_labels: list[Text] = []
    within = False
    for line in lines:
        code = line.split("!")[0]
        if within and not code:
            continue
        if ":=" in code.bare or "==" in code.bare:
            about_labels.append(code)
            within = True
        elif within and _continues(about_labels[-1], code):
            about_labels[-1] = about_labels[-1].join(code)
        else:
            rest.append(line)
            within = False
    return rest, about_labels


def _continues(statement: Text, line: Text) -> bool:
    is_open = statement.bare[-1] in "+-*/^(=" or line.bare[0] in "+-*/^)"
    return is_open and not any(sign in line.bare for sign in "~<>")


def apply_statements(model: Model, statements: Sequence[Text]) -> Model:
    """The model with its equalities imposed and its defined parameters listed."""
    for statement in statements:
        if PLACE_LABEL.search(statement.raw):
            fix = "Give the parameter a label of your own."
            raise statement.error("lavaan's automatic labels (.p1.) are not supported", fix)
    known = [row.label for row in model.parameters if row.label]
    definitions = []
    for statement in statements:
        if ":=" in statement.bare:
            definitions.append(_definition(statement, known))
            known.append(definitions[-1].name)
        else:
            model = _equate(model, statement)
    return replace(model, definitions=tuple(definitions))


def _definition(statement: Text, known: Sequence[str]) -> Definition:
    at = statement.bare.index(":=")
    name, text = statement.part(0, at).name(_RESERVED), statement.part(at + 2).raw
    if name in known:
        raise statement.error(f"the name '{name}' is already in use", "Choose another.")
    for used in parse_expression(text, f"{statement.origin}, line {statement.line}").names:
        if used not in known:
            cause = f"'{used}' is neither a label nor defined on an earlier line"
            raise statement.error(cause, suggest(used, known) or "Label the parameters first.")
    return Definition(name, text, statement.line)


def _equate(model: Model, statement: Text) -> Model:
    """Give two parameters one label, or fix one at a number."""
    labels = {row.written_label: row.label for row in model.parameters if row.label}
    sides = sorted(statement.split("=="), key=lambda side: side.number() is not None)
    names = [side for side in sides if side.number() is None]
    if len(sides) != 2 or not names or any(c in _RESERVED for side in names for c in side.bare):
        raise statement.error(
            "lavaan's general constraints (== with arithmetic) are not supported",
            "Write 'a == b' for two labels, or 'a == 0.5'.",
        )
    equated = []
    for name in (side.name(_RESERVED) for side in names):
        if name not in labels:
            cause = f"== can constrain only labels of parameters, and '{name}' is not one"
            raise statement.error(cause, suggest(name, labels))
        equated.append(labels[name])
    rows, value = list(model.parameters), sides[1].number()
    for index, row in enumerate(rows):
        if row.label != equated[-1]:
            continue
        if value is None:
            rows[index] = replace(row, label=equated[0], alias=row.written_label)
        elif row.fixed not in (None, value):
            raise statement.error(f"'{row.name}' is fixed at two different values")
        else:
            rows[index] = replace(row, fixed=value)
    return replace(model, parameters=share_fixed_values(rows, model.origin))
