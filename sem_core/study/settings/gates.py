"""The keys that say how each subject's fit is judged."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from sem_core.study.settings.base import Positive, Section


class FixedCutoffs(Section):
    srmr: Positive
    rmsea: Positive


class Gates(Section):
    cutoffs: Literal["calibrated"] | FixedCutoffs = "calibrated"
    false_rejection: float = Field(0.05, gt=0, lt=1)
    draws: int = Field(399, ge=0, le=100_000)
    tolerance: float = Field(0, ge=0, le=0.5)

    @model_validator(mode="after")
    def _enough_draws(self) -> Self:
        if self.cutoffs != "calibrated":
            if self.false_rejection != Gates.model_fields["false_rejection"].default:
                raise ValueError("false_rejection applies to calibrated cut-offs only")
        elif self.draws < (needed := math.ceil(5 / self.false_rejection) - 1):
            raise ValueError(
                f"a false_rejection of {self.false_rejection:g} needs {needed} draws or more"
            )
        return self
