"""Regions shaped by a subject's own statistic map, as SPM's volumes of interest are."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from nibabel.affines import apply_affine

from sem_core.arrays import Ints
from sem_core.errors import InputError
from sem_core.imaging.nifti import Grid
from sem_core.imaging.regions import Absent, ScalarMap, Sphere, Volumetric

_NEIGHBOURS = np.array([s for s in product((-1, 0, 1), repeat=3) if 0 < np.abs(s).sum() < 3])
"""The 18 voxels that share a face or an edge."""


@dataclass(frozen=True)
class Suprathreshold:
    """The part of a region where a statistic exceeds a threshold."""

    region: Volumetric
    statistic: ScalarMap
    threshold: float

    @property
    def name(self) -> str:
        return self.region.name

    def indices(self, grid: Grid) -> Ints:
        whole = self.region.indices(grid)
        active = whole[self.statistic.at(grid, whole) > self.threshold]
        if not len(active):
            cause = f"no voxel of '{self.name}' exceeds {self.threshold:g}"
            raise InputError(cause, str(self.statistic.path), code="no_activation")
        return active


def on_nearest_peak(
    sphere: Sphere, statistic: ScalarMap, threshold: float, reach: float
) -> Volumetric:
    """The sphere, moved to the nearest local maximum above the threshold within ``reach`` mm.

    Of two that are equally near, the higher is taken.
    """
    grid = statistic.grid
    points = replace(sphere, radius=reach).indices(grid)
    heights = statistic.at(grid, points)
    around = np.array([statistic.at(grid, points + step) for step in _NEIGHBOURS])
    peaks = (heights > threshold) & ~(around > heights).any(axis=0)
    if not peaks.any():
        cause = f"no peak above {threshold:g} lies within {reach:g} mm of '{sphere.name}'"
        return Absent(sphere.name, InputError(cause, str(statistic.path), code="no_activation"))
    places = apply_affine(grid.affine, points[peaks])
    distances = np.linalg.norm(places - sphere.centre, axis=1).round(6)
    x, y, z = places[np.lexsort((*places.T, -heights[peaks], distances))[0]].tolist()
    return replace(sphere, centre=(x, y, z))
