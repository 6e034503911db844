"""Regions, and the voxels they cover on an image's own grid. Data are never resampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Protocol

import numpy as np
from nibabel.affines import apply_affine

from sem_core.arrays import Floats, Ints
from sem_core.errors import InputError, listing, suggest
from sem_core.imaging.nifti import Grid, open_image
from sem_core.tables.records import read_records


class Region(Protocol):
    """Anything that can say which voxels it covers."""

    @property
    def name(self) -> str: ...

    def indices(self, grid: Grid) -> Ints:
        """Points x 3 voxel indices, on the grid extended beyond the image as far as needed."""


@dataclass(frozen=True)
class Sphere:
    """The voxels whose centres lie within ``radius`` mm, or else the one that holds the centre."""

    name: str
    centre: tuple[float, float, float]
    radius: float

    def indices(self, grid: Grid) -> Ints:
        centre = np.array(self.centre)
        box = _box(grid, np.array([centre - self.radius, centre + self.radius]), np.eye(4))
        distance = np.linalg.norm(apply_affine(grid.affine, box) - centre, axis=1)
        inside = distance <= self.radius + 1e-6
        return box[inside] if inside.any() else box[[distance.argmin()]]


@dataclass(frozen=True)
class Parcel:
    """Marked voxels of another image, carried to the data's grid by nearest neighbour."""

    name: str
    source: Grid
    marked: Ints
    """Points x 3 indices on the source grid."""

    def indices(self, grid: Grid) -> Ints:
        low, high = self.marked.min(axis=0), self.marked.max(axis=0)
        block = np.zeros(high - low + 1, dtype=bool)
        block[tuple((self.marked - low).T)] = True
        box = _box(grid, np.array([low - 0.5, high + 0.5]), self.source.affine)
        exact = apply_affine(np.linalg.inv(self.source.affine) @ grid.affine, box)
        nearest = np.floor(exact + 0.5 + 1e-6).astype(np.intp) - low
        within = ((nearest >= 0) & (nearest < block.shape)).all(axis=1)
        return box[within][block[tuple(nearest[within].T)]]


def read_labels(path: Path) -> dict[str, int]:
    """An atlas's label table: the value in the image for each name."""
    table = read_records(path, ["index", "name"])
    labels: dict[str, int] = {}
    for row, (name, value) in enumerate(
        zip(table.text("name"), table.numbers("index"), strict=True)
    ):
        if name is None or not float(value).is_integer():
            raise InputError(
                "each label needs a name and a whole number as its index", table.where(row)
            )
        if labels.setdefault(name, int(value)) != value:
            raise InputError(
                f"the name '{name}' stands for two labels", table.where(row), "Rename one."
            )
    return labels


def atlas_parcels(image: Path, labels: Path, names: Sequence[str]) -> list[Parcel]:
    """The named regions of a label atlas, matched by value and never by position."""
    values, atlas = read_labels(labels), open_image(image)
    volume = atlas.single_volume()
    rounded = np.rint(volume)
    if (np.abs(volume - rounded) > 1e-3).any():
        fix = "If it was resampled, do that again by nearest neighbour."
        raise InputError("a label atlas must hold whole numbers", str(image), fix)
    for name in names:
        if name not in values:
            raise InputError(f"there is no label '{name}'", str(labels), suggest(name, values))
    parcels = [Parcel(name, atlas.grid, np.argwhere(rounded == values[name])) for name in names]
    if absent := [f"'{p.name}' ({values[p.name]})" for p in parcels if not len(p.marked)]:
        fix = "Check that the label table belongs to this image."
        raise InputError(f"no voxel has the label of {listing(absent)}", str(image), fix)
    return parcels


def _box(grid: Grid, extremes: Floats, affine: Floats) -> Ints:
    """The grid's voxel indices in a box that holds the one between two opposite corners."""
    corners = apply_affine(np.linalg.inv(grid.affine) @ affine, list(product(*extremes.T)))
    low, high = np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0))
    if np.prod(high - low + 1) > 5e7:
        cause = "a region would span over 50 million voxels"
        raise InputError(
            cause, fix="Check that the image's affine is in millimetres.", code="too_large"
        )
    return np.indices((high - low + 1).astype(int)).reshape(3, -1).T + low.astype(np.intp)
