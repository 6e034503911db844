"""The keys that say which parts of an image make each region."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sem_core.study.settings.base import (
    Location,
    Name,
    OneOrMore,
    Positive,
    Section,
    Share,
    short_for,
)

_Millimetres = Annotated[float, Field(ge=-10_000, le=10_000)]
_Radius = Annotated[float, Field(gt=0, le=100)]


class Atlas(Section):
    image: Location
    labels: Location | None = None
    merge: dict[Name, Annotated[OneOrMore[Name], Field(min_length=1)]] = {}
    threshold: Positive | None = None
    map: Name | None = None

    @property
    def is_cifti(self) -> bool:
        return self.image.endswith(".dlabel.nii")

    @model_validator(mode="after")
    def _keys_fit_the_image(self) -> Self:
        if self.is_cifti and (self.labels or self.threshold):
            raise ValueError("a dlabel file names its own regions: remove labels and threshold")
        if not self.is_cifti and self.map:
            raise ValueError("map chooses among the maps of a .dlabel.nii file")
        if not (self.is_cifti or self.labels or self.merge):
            raise ValueError("give labels, a table with the columns index and name")
        return self


class Mask(Section):
    image: Location
    threshold: Positive | None = None


class Activation(Section):
    image: Location
    threshold: float
    regions: OneOrMore[Name] = ()
    peak_within: _Radius | None = None
    restrict: bool = True

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.restrict or self.peak_within):
            raise ValueError("without restrict, give peak_within")
        return self


class Rois(Section):
    spheres: dict[Name, tuple[_Millimetres, _Millimetres, _Millimetres]] = {}
    centres: Location | None = None
    radius: _Radius | None = None
    atlas: Annotated[Atlas, short_for("image")] | None = None
    masks: dict[Name, Annotated[Mask, short_for("image")]] = {}
    activation: OneOrMore[Activation] = ()
    summary: Literal["eigenvariate", "mean"] = "eigenvariate"
    min_coverage: Share = 0.5

    @property
    def is_cifti(self) -> bool:
        return bool(self.atlas and self.atlas.is_cifti)

    @model_validator(mode="after")
    def _some_regions(self) -> Self:
        spheres = self.spheres or self.centres
        if not (spheres or self.atlas or self.masks):
            raise ValueError("give spheres, an atlas or masks")
        if spheres and self.radius is None:
            raise ValueError("spheres need a radius, in mm")
        if self.is_cifti and (spheres or self.masks or self.activation):
            raise ValueError("spheres, masks and activation cannot be combined with a dlabel atlas")
        if not spheres and any(one.peak_within for one in self.activation):
            raise ValueError("peak_within moves spheres, and there are none")
        named = [name for one in self.activation for name in one.regions]
        everywhere = any(not one.regions for one in self.activation)
        if len(set(named)) < len(named) or (everywhere and len(self.activation) > 1):
            raise ValueError("each of several activation maps needs regions of its own")
        return self
