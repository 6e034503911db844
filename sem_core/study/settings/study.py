"""The whole study file."""

from typing import Self

from pydantic import Field, model_validator

from sem_core.study.settings.base import Location, Name, Section
from sem_core.study.settings.data import Data, Denoise, Rois
from sem_core.study.settings.fit import Fitting
from sem_core.study.settings.gates import Gates
from sem_core.study.settings.group import Group, Participants

STUDY_FORMAT = 1


class Settings(Section):
    format_version: int = Field(STUDY_FORMAT, ge=1, le=STUDY_FORMAT)
    title: Name | None = None
    participants: Participants
    data: Data
    rois: Rois | None = None
    denoise: Denoise = Denoise()
    models: dict[Name, Location] = Field(min_length=1)
    fit: Fitting = Fitting()
    gates: Gates = Gates()
    group: Group
    output: Location = "results"

    @model_validator(mode="after")
    def _rois_go_with_images(self) -> Self:
        if self.data.bold and not self.rois:
            raise ValueError("images need a rois section, with spheres or an atlas")
        if self.rois and not self.data.bold:
            raise ValueError("rois apply to images only: remove the section")
        return self
