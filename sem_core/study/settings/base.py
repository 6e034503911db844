"""What every section of the study file shares."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from sem_core.errors import suggest

_Item = TypeVar("_Item")

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
"""Opaque text. The YAML reader keeps every value as text, so ``010`` stays ``010``."""
Location = Annotated[str, StringConstraints(min_length=1, pattern=r"^[^\x00]+$")]
"""A path or pattern as the user typed it; a relative one starts at the study file."""
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
OneOrMore = Annotated[
    tuple[_Item, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
]
"""A list, which may be written as its only item."""


def one_of(names: Iterable[str]) -> Any:
    """The type whose values are the keys of a table."""
    return Literal.__getitem__(tuple(names))


def short_for(key: str) -> BeforeValidator:
    """Lets a section be written as the text of one of its keys."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


class UnknownKeys(ValueError):
    """Keys that a section does not have, each with a suggestion."""

    def __init__(self, fixes: dict[str, str]) -> None:
        super().__init__(f"unknown keys: {', '.join(fixes)}")
        self.fixes = fixes


class MistakeAt(ValueError):
    """A mistake that only several sections together show, with the key that is to blame."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.keys = tuple(key.split("."))


class Section(BaseModel):
    """A mapping of the study file: frozen, and with no key that we do not know."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if given is None:  # a heading whose keys are all commented out
            return {}
        if isinstance(given, dict) and (unknown := [k for k in given if k not in cls.model_fields]):
            raise UnknownKeys({key: suggest(str(key), cls.model_fields) for key in unknown})
        return given
