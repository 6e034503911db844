"""The keys that bound the search for a better model, and the report's suggestions."""

from pydantic import Field

from sem_core.study.settings.base import Name, OneOrMore, Section


class Search(Section):
    model: Name | None = None
    allowed: OneOrMore[Name] | None = None
    required: OneOrMore[Name] = ()
    forbidden: OneOrMore[Name] = ()
    support: float = Field(0.5, ge=0.3, lt=1)
    resamples: int = Field(30, ge=0, le=1000)
    individual: bool = False
