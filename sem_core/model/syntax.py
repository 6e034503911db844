"""From model text, in either spelling, to the parameter table."""

from functools import lru_cache

from sem_core.errors import InputError
from sem_core.model.arrows import ARROW, LATENT, parse_arrows
from sem_core.model.lavaan import parse_lavaan
from sem_core.model.statements import apply_statements, split_statements
from sem_core.model.table import Model
from sem_core.model.text import statements

MAX_CHARACTERS = 1_000_000


@lru_cache(maxsize=64)
def parse_model(source: str, origin: str = "model") -> Model:
    """Parse a model; ``origin`` is what error messages call it."""
    if len(source) > MAX_CHARACTERS:
        raise InputError(f"a model may hold at most {MAX_CHARACTERS:,} characters", origin)
    lines, about_labels = split_statements(statements(source, origin))
    if not lines:
        raise InputError("the model is empty", origin, "Write one path a line, like 'A -> B'.")
    code = [line.split("!")[0] for line in lines]  # lavaan also starts comments with !
    arrows = [line for line in code if ARROW.search(line.bare) or LATENT.match(line.bare)]
    formulas = [line for line in code if "~" in line.bare]
    if arrows and formulas:
        raise formulas[0].error(
            f"this is lavaan syntax, but line {arrows[0].line} is in the arrow spelling",
            "Use one spelling throughout, and quotes around a name that holds ~ or an arrow.",
        )
    model = parse_lavaan(lines, origin) if formulas else parse_arrows(lines, origin)
    return apply_statements(model, about_labels)
