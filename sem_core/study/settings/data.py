"""The keys that say where the data are."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sem_core.imaging.motion import MotionFormat
from sem_core.imaging.outliers import OutliersMark
from sem_core.imaging.timing import LONGEST_TR, SHORTEST_TR
from sem_core.study.settings.base import Location, Name, OneOrMore, Section, short_for

_SOURCES = ("timeseries", "bold", "fmriprep", "covariance")
_APPLY_TO = {
    "region_names": ("timeseries", "covariance"),
    "regions_in": ("timeseries",),
    "n": ("covariance",),
    "matrix_values": ("covariance",),
    "mask": ("bold", "fmriprep"),
    **dict.fromkeys(
        ("confounds", "motion_format", "outliers", "cut_volumes", "events"), _SOURCES[:3]
    ),
}


_ENTITY = Field(description="Choose the images whose names have this BIDS entity's label.")
_Labels = Annotated[OneOrMore[Name], _ENTITY]
_Label = Annotated[Name | None, _ENTITY]


class Fmriprep(Section):
    """A folder of derivatives. The other keys are BIDS entities, which choose among its images."""

    folder: Location
    """The derivatives folder."""
    task: _Labels = ()
    space: _Label = None
    session: _Labels = ()
    run: _Labels = ()
    dir: _Labels = ()
    acq: _Labels = ()
    ce: _Label = None
    rec: _Label = None
    echo: _Label = None
    part: _Label = None
    cohort: _Label = None
    res: _Label = None
    den: _Label = None
    desc: _Label = None

    @property
    def filters(self) -> dict[str, tuple[str, ...]]:
        """The labels asked for, by entity as file names spell it, and without that prefix."""
        given = {"ses" if key == "session" else key: value for key, value in self if value}
        return {
            key: tuple(
                label.removeprefix(f"{key}-")
                for label in ([value] if isinstance(value, str) else value)
            )
            for key, value in given.items()
            if key != "folder"
        }


class Data(Section):
    timeseries: Location | None = None
    """The pattern of region series, with {subject}."""
    bold: Location | None = None
    """The pattern of 4D images or CIFTI dtseries; with *, of each run's 3D images."""
    fmriprep: Annotated[Fmriprep, short_for("folder")] | None = None
    """A derivatives folder, alone or with the entities that choose among its images."""
    covariance: Location | None = None
    """The pattern of covariance, correlation or Fisher z matrices."""
    region_names: Location | None = None
    """For files without names: a list of them in order, or an atlas's table of labels."""
    regions_in: Literal["rows", "columns"] | None = None
    """Where the names do not settle the orientation."""
    n: Annotated[float | Name | None, Field(union_mode="left_to_right")] = None
    """The matrices' sample size: a number, or a column of the participants table."""
    matrix_values: Literal["covariance", "correlation", "fisher_z"] | None = None
    """What the matrices hold, where their diagonal does not tell."""
    tr: float | None = None
    """The repetition time in seconds, where no sidecar gives it."""
    mask: Location | None = None
    """The pattern of brain masks."""
    confounds: Location | None = None
    """The pattern of confound tables or motion files."""
    motion_format: MotionFormat | None = None
    """Where the file's name does not tell."""
    outliers: Location | None = None
    """The pattern of tables with 1 for each volume to censor."""
    outliers_mark: OutliersMark | None = None
    """What 1 stands for in those tables: censored, or as in AFNI's censor files, kept."""
    cut_volumes: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """How many first volumes the data lack, although events and side files count them."""
    events: Location | None = None
    """The pattern of events tables, or the raw BIDS folder."""

    @field_validator("tr")
    @classmethod
    def _in_seconds(cls, tr: float | None) -> float | None:
        if tr is not None and not SHORTEST_TR <= tr <= LONGEST_TR:
            raise ValueError(f"expected seconds, from {SHORTEST_TR:g} to {LONGEST_TR:g}")
        return tr

    @field_validator("n")
    @classmethod
    def _a_sample_size(cls, n: Any) -> Any:
        if isinstance(n, float) and n < 2:
            raise ValueError("expected a sample size of 2 or more, or the name of a column")
        return n

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(getattr(self, name) is not None for name in _SOURCES) != 1:
            raise ValueError("give exactly one of timeseries, bold, fmriprep and covariance")
        for key, kinds in _APPLY_TO.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise ValueError(f"{key} goes with {' or '.join(kinds)}, not with {self.kind}")
        if self.motion_format and not self.confounds:
            raise ValueError("motion_format describes the files of confounds, and none are given")
        if self.outliers_mark and not self.outliers:
            raise ValueError("outliers_mark describes the files of outliers, and none are given")
        return self

    @property
    def kind(self) -> str:
        """The key of the source that is given."""
        return next(name for name in _SOURCES if getattr(self, name) is not None)

    @property
    def pattern(self) -> str:
        """Where a subject's files are looked for."""
        if self.fmriprep:
            return f"{self.fmriprep.folder}/sub-{{subject}}"
        return getattr(self, self.kind)

    @property
    def has_images(self) -> bool:
        return bool(self.bold or self.fmriprep)

    @property
    def has_confounds(self) -> bool:
        return bool(self.confounds or self.fmriprep)
