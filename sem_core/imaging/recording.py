"""What extraction gives: the region series of one subject, run by run."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sem_core.arrays import Bools, Floats, Ints
from sem_core.errors import InputError


@dataclass(frozen=True)
class SeriesFile:
    """Volumes x all the regions of a file; or, until it has names, the array as it is stored."""

    path: Path
    values: Floats
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    tr: float | None = None
    removed: Floats | None = None
    """Volumes x a basis of what was regressed out."""

    @property
    def volumes(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class RegionQuality:
    """How one region was sampled from one image."""

    region: str
    voxels: int
    """The finite, varying voxels that were used."""
    coverage: float
    """Their share of the voxels that the whole region would have on this grid."""
    explained: float
    """The share of their variance that the summary series explains."""
    centre: tuple[float, float, float] | None = None
    """Their mean position in mm; None on a surface, or if there are none."""
    size: float | None = None
    """Their volume in cubic millimetres."""


@dataclass(frozen=True)
class Run:
    """One continuous acquisition, or the part of it that belongs to one condition."""

    label: str
    regions: tuple[str, ...]
    values: Floats
    """Kept volumes x regions."""
    volumes: Ints
    """The index of each kept volume in the acquisition. Gaps are volumes left out."""
    dof: float
    """The degrees of freedom that cleaning left; the number of volumes if there was none."""
    faults: dict[str, InputError] = field(default_factory=dict)
    """The regions that could not be sampled, whose columns are NaN, and why."""
    quality: tuple[RegionQuality, ...] = ()
    notes: tuple[str, ...] = ()
    acquired: int | None = None
    """The number of volumes before any was dropped or censored."""
    tr: float | None = None
    mean_fd: float | None = None
    """The mean framewise displacement in mm, censored volumes included."""
    removed: np.ndarray | None = None
    """Kept volumes x an orthonormal basis of what was regressed out, in single precision.

    A condition has its rows of the whole run's basis, scaled as ``during`` explains.
    """

    def during(self, chosen: Bools) -> "Run":
        """The part of the run at these kept volumes, with its share of the degrees of freedom.

        Regressors were fitted to the whole run, so they remove less from a part of it than that
        part's rows of ``removed`` imply. Scaling the rows by √share agrees with simulation.
        """
        share = float(chosen.mean())
        return replace(
            self,
            values=self.values[chosen],
            volumes=self.volumes[chosen],
            dof=self.dof * share,
            removed=None if self.removed is None else self.removed[chosen] * share**0.5,
        )

    def select(self, regions: tuple[str, ...]) -> Floats:
        """The columns of these regions; raises the fault of any that has one."""
        for name in regions:
            if name in self.faults:
                raise self.faults[name]
        return self.values[:, [self.regions.index(name) for name in regions]]
