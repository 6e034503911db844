"""The keys that say how each subject is fitted."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sem_core.study.settings.base import Section


class Fitting(Section):
    starts: int = Field(20, ge=2, le=10_000)
    seed: int = Field(0, ge=0)
    sample_size: Literal["effective", "volumes"] | Annotated[float, Field(ge=2)] = "effective"
    estimator: Literal["ml", "gls", "uls", "fiml", "piecewise"] = "ml"
    search: Literal["starts", "annealing"] = "starts"
    standardize: bool = False

    @model_validator(mode="after")
    def _estimator_takes_the_options(self) -> Self:
        if self.estimator == "piecewise" and self.search != "starts":
            raise ValueError("annealing does not apply to the piecewise estimator")
        if self.standardize and self.estimator in ("fiml", "piecewise"):
            raise ValueError(
                f"the estimator {self.estimator} fits the series themselves, not their "
                "correlations: remove standardize, or use ml, gls or uls"
            )
        return self
