"""The lines of a model that only the piecewise estimator reads, such as ``family: Y = gamma``."""

import re
from dataclasses import dataclass

from sem_core.errors import InputError
from sem_core.model.arrows import ARROW
from sem_core.model.syntax import MAX_CHARACTERS
from sem_core.model.text import Text, statements

EXAMPLES = {
    "family": "family: Y = gamma",
    "link": "link: Y = log",
    "mean": "mean: Y = a * X / (b + X)",
    "trials": "trials: Y = 10",
    "random": "random: Y = site / tree",
    "copula": "copula: Y, Z = clayton",
}
RESERVED = "<>~=*,|"
_KEYWORD = re.compile(rf"({'|'.join(EXAMPLES)})\s*:(?!=)", re.IGNORECASE)


@dataclass(frozen=True)
class Declaration:
    """``kind: names = value``."""

    kind: str
    names: tuple[str, ...]
    value: Text


def split_declarations(source: str, origin: str = "model") -> tuple[str, list[Declaration]]:
    """The model without its declarations, every line in its place, and the declarations."""
    if len(source) > MAX_CHARACTERS:
        raise InputError(f"a model may hold at most {MAX_CHARACTERS:,} characters", origin)
    kept: list[list[str]] = [[] for _ in source.splitlines()]
    declarations = []
    for statement in statements(source, origin):
        code = statement.split("!")[0]  # lavaan also starts comments with !
        keyword = _KEYWORD.match(code.bare)
        # A variable may be called 'mean: left', so a line that draws something is no declaration.
        if keyword and "~" not in code.bare and not ARROW.search(code.bare):
            declarations.append(_declaration(keyword[1].lower(), code.part(keyword.end())))
        else:
            kept[statement.line - 1].append(statement.raw)
    return "\n".join("; ".join(line) for line in kept) if declarations else source, declarations


def refuse_declarations(source: str, origin: str = "model") -> None:
    """For the estimators that would have to ignore them."""
    for found in split_declarations(source, origin)[1]:
        fix = "Choose the estimator 'piecewise', or remove the line."
        raise found.value.error(f"only the piecewise estimator reads '{found.kind}:' lines", fix)


def _declaration(kind: str, rest: Text) -> Declaration:
    at = rest.bare.find("=")
    if at < 1 or not rest.part(at + 1):
        raise rest.error(f"cannot read this '{kind}:' line", f"Write it like '{EXAMPLES[kind]}'.")
    names = tuple(name.name(RESERVED) for name in rest.part(0, at).split(","))
    return Declaration(kind, names, rest.part(at + 1))
