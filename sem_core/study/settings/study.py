"""The whole study file."""

from typing import Self

from pydantic import Field, model_validator

from sem_core.study.settings.base import Location, Name, Section
from sem_core.study.settings.data import Data
from sem_core.study.settings.denoise import Denoise, Exclude, Task
from sem_core.study.settings.fit import Fitting
from sem_core.study.settings.gates import Gates
from sem_core.study.settings.group import Group, Participants
from sem_core.study.settings.rois import Rois

STUDY_FORMAT = 1


class Settings(Section):
    format_version: int = Field(STUDY_FORMAT, ge=1, le=STUDY_FORMAT)
    title: Name | None = None
    participants: Participants
    data: Data
    rois: Rois | None = None
    denoise: Denoise = Denoise()
    task: Task = Task()
    exclude: Exclude = Exclude()
    models: dict[Name, Location] = Field(min_length=1)
    fit: Fitting = Fitting()
    gates: Gates = Gates()
    group: Group
    output: Location = "results"

    @model_validator(mode="after")
    def _rois_go_with_images(self) -> Self:
        if self.data.has_images and not self.rois:
            raise ValueError("images need a rois section, with spheres, an atlas or masks")
        if self.rois and not self.data.has_images:
            raise ValueError("rois apply to images only: remove the section")
        if self.rois and self.rois.is_cifti and self.data.mask:
            raise ValueError("data.mask applies to NIfTI images only")
        return self

    @model_validator(mode="after")
    def _cleaning_has_its_data(self) -> Self:
        for name in ("denoise", "task", "exclude") if self.data.covariance else ():
            if getattr(self, name).model_dump(exclude_defaults=True):
                raise ValueError(f"{name} needs series or images, not matrices: remove the section")
        needed = self.denoise.needs_confounds or self.exclude.max_mean_fd
        if needed and not self.data.has_confounds:
            raise ValueError(
                "regressors and head motion come from data.confounds: give its pattern"
            )
        return self
