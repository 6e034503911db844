"""The keys that say where the data are and how series are taken from them."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sem_core.study.settings.base import Location, Name, Positive, Section, Share


class Data(Section):
    timeseries: Location | None = None
    bold: Location | None = None
    region_names: Location | None = None
    regions_in: Literal["rows", "columns"] | None = None
    tr: Positive | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.timeseries is None) == (self.bold is None):
            raise ValueError("give exactly one of timeseries and bold")
        if self.bold and (self.region_names or self.regions_in):
            raise ValueError("region_names and regions_in describe timeseries files, not images")
        return self

    @property
    def pattern(self) -> str:
        return self.timeseries or self.bold or ""


class Atlas(Section):
    image: Location
    labels: Location


class Rois(Section):
    spheres: dict[Name, tuple[float, float, float]] = {}
    radius: float | None = Field(None, gt=0, le=100)
    atlas: Atlas | None = None
    summary: Literal["eigenvariate", "mean"] = "eigenvariate"
    min_coverage: Share = 0.5

    @model_validator(mode="after")
    def _some_regions(self) -> Self:
        if not (self.spheres or self.atlas):
            raise ValueError("give spheres or an atlas")
        if self.spheres and self.radius is None:
            raise ValueError("spheres need a radius, in mm")
        return self


class Denoise(Section):
    pass
