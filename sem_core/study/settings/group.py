"""The keys that say who took part and how groups are compared."""

from typing import Literal

from pydantic import Field, field_validator

from sem_core.study.settings.base import Location, Name, OneOrMore, Section


class Participants(Section):
    file: OneOrMore[Location] = Field(min_length=1)
    id_column: Name = "participant_id"
    group_column: Name = "group"


class Group(Section):
    compare: tuple[Name, Name]
    scale: Literal["standardized", "raw"] = "standardized"

    @field_validator("compare")
    @classmethod
    def _distinct(cls, groups: tuple[str, ...]) -> tuple[str, ...]:
        if len({group.casefold() for group in groups}) < len(groups):
            raise ValueError("name two different groups")
        return groups
