"""The study's lists of allowed, required and forbidden edges."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

from sem_core.errors import InputError, listing, suggest
from sem_core.estimate.specification_search.edges import Rules
from sem_core.model.syntax import parse_model
from sem_core.model.table import Model, Parameter
from sem_core.study.settings.search import SearchSettings

_ANY = ("(any source)", "(any target)")


def searched_model(settings: SearchSettings, models: dict[str, Model]) -> str:
    """The name of the model that a search starts from: the first, unless the study says."""
    name = settings.model or next(iter(models))
    if name not in models:
        raise InputError(f"there is no model '{name}'", "search.model", suggest(name, models))
    return name


def rules_of(settings: SearchSettings, model: Model) -> tuple[Rules, Model]:
    """The rules, and the model with its required edges in."""
    required = _edges(settings.required, model, "search.required")
    forbidden = _edges(settings.forbidden, model, "search.forbidden")
    banned = frozenset(edge.cell for edge in forbidden)
    if both := [edge.name for edge in required if edge.cell in banned]:
        raise InputError(f"{listing(both)} is both required and forbidden", "search")
    if drawn := [
        row.name for row in model.parameters if row.cell in banned and row.fixed != 0 and row.line
    ]:
        fix = "Take it out of the model, or off the list."
        raise InputError(f"{listing(drawn)} is in the model", "search.forbidden", fix)

    allowed = (
        None if settings.allowed is None else _edges(settings.allowed, model, "search.allowed")
    )
    present = {row.cell for row in model.parameters}
    added = {edge.cell: edge for edge in required if edge.cell not in present}
    rules = Rules(
        None if allowed is None else frozenset(edge.cell for edge in allowed),
        frozenset(edge.cell for edge in required),
        banned,
    )
    return rules, replace(model, parameters=(*model.parameters, *added.values()))


def _edges(lines: Sequence[str], model: Model, key: str) -> list[Parameter]:
    """Each line is one arrow, in which ``*`` stands for any variable."""
    edges = []
    for line in lines:
        text = re.sub(r"^\*", f'"{_ANY[0]}"', re.sub(r"\*$", f'"{_ANY[1]}"', line))
        written = [row for row in parse_model(text, f"{key}: '{line}'").parameters if row.line]
        if len(written) != 1 or written[0].is_variance or written[0].label or not written[0].free:
            raise InputError(
                f"'{line}' is not one plain arrow", key, "Write 'A -> B' or 'A <-> B'."
            )
        ends = (written[0].source, written[0].target)
        for name in set(ends) - {*_ANY, *model.variables}:
            raise InputError(f"'{name}' is not in the model", key, suggest(name, model.variables))
        for pair in permutations(model.variables, 2):
            if all(end in (name, *_ANY) for end, name in zip(ends, pair, strict=True)):
                edges.append(
                    Parameter(pair[1], "~", pair[0])
                    if written[0].is_path
                    else Parameter(pair[0], "~~", pair[1])
                )
    return edges
