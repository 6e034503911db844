"""One participant of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Participant:
    """One row of the participants table."""

    id: str
    group: str | None
    compared: bool
    values: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    """The covariates and predictors that the tables hold; NaN or ``""`` where one is missing."""


def bare_id(subject: str) -> str:
    """An id without BIDS's prefix: ``sub-01`` and ``01`` are one person."""
    return subject.removeprefix("sub-") or subject
