"""The keys that say how each subject is fitted."""

from typing import Annotated, Literal

from pydantic import Field

from sem_core.study.settings.base import Section


class Fitting(Section):
    starts: int = Field(20, ge=2, le=10_000)
    seed: int = Field(0, ge=0)
    sample_size: Literal["effective", "volumes"] | Annotated[float, Field(ge=2)] = "effective"
    estimator: Literal["ml", "gls", "uls"] = "ml"
    search: Literal["starts", "annealing"] = "starts"
