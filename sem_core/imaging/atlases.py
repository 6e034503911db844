"""Regions from images: label atlases, probabilistic atlases, CIFTI label files and masks."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sem_core.arrays import Bools, Floats
from sem_core.errors import InputError, listing
from sem_core.imaging.cifti import Patch, read_label_map
from sem_core.imaging.image_files import open_image
from sem_core.imaging.nifti import Image
from sem_core.imaging.regions import Absent, Parcel, Region
from sem_core.tables.labels import LabelTable

Labels = Mapping[str, Sequence[int]]
"""For each region, the values that mark it."""


def table_mismatch(path: Path, table: LabelTable, also_known: Sequence[int]) -> list[str]:
    """Warnings if a label image and its table seem to be of different versions of an atlas."""
    atlas = open_image(path)
    if atlas.volumes > 1:
        return []
    present = {int(v) for v in np.unique(np.rint(np.nan_to_num(atlas.single_volume())))} - {0}
    listed = {label.value for label in table.labels} - {0}
    if not table.indexed and max(present, default=0) != max(listed, default=0):
        cause = f"it lists {len(listed)} names, but {path.name} runs to {max(present, default=0)}"
        fix = "Give each name its value, in the columns index and name."
        raise InputError(cause, str(table.path), fix)
    gaps = []
    if table.exhaustive and (absent := sorted(listed - present)):
        gaps.append(f"{table.path.name} lists values that {path.name} lacks ({listing(absent)})")
    if unlisted := sorted(present - listed - set(also_known)):
        gaps.append(f"{path.name} has values that {table.path.name} lacks ({listing(unlisted)})")
    doubt = "If they are of different versions of the atlas, the names may be wrong."
    return [f"{', and '.join(gaps)}. {doubt}"] if gaps else []


def atlas_regions(
    path: Path, wanted: Labels, known: Labels, threshold: float | None
) -> list[Region]:
    """The wanted regions of an atlas image, matched by value and never by position."""
    atlas = open_image(path)
    listed = {value for values in known.values() for value in values}
    if atlas.volumes > 1:
        return _probabilistic(atlas, wanted, listed, threshold)
    if threshold is not None:
        fix = "Remove it, or give this map under rois.masks."
        raise InputError("rois.atlas.threshold is for an atlas of several maps", str(path), fix)
    volume = np.nan_to_num(atlas.single_volume())
    rounded = np.rint(volume)
    if (np.abs(volume - rounded) > 1e-3).any():
        fix = "If it was resampled, do that again by nearest neighbour."
        raise InputError("a label atlas must hold whole numbers", str(path), fix)
    if 0 in listed and rounded.max() == max(listed) + 1:
        cause = f"the labels count from 0 to {max(listed)}, but the image to {max(listed) + 1}"
        raise InputError(cause, str(path), "Make each index the value that the image holds.")
    if background := [name for name, values in wanted.items() if 0 in values]:
        raise InputError(f"{listing(background)} has the label 0, the background", str(path))
    present = set(np.unique(rounded).tolist())
    return [
        _lacking(name, values, present, path)
        or Parcel(name, atlas.grid, np.argwhere(np.isin(rounded, values)))
        for name, values in wanted.items()
    ]


def surface_regions(path: Path, chosen: str | None, wanted: Labels) -> list[Region]:
    """The wanted regions of a CIFTI label file."""
    atlas, marks, _ = read_label_map(path, chosen)
    present = set(np.unique(marks).tolist())
    return [
        _lacking(name, values, present, path) or Patch(name, atlas.places[np.isin(marks, values)])
        for name, values in wanted.items()
    ]


def mask_region(name: str, path: Path, threshold: float | None) -> Region:
    """A binary mask, or the voxels of a map that reach ``threshold``."""
    image = open_image(path)
    values = np.nan_to_num(image.single_volume())
    if threshold is not None:
        return _parcel(name, image, _reaching(values, threshold, path))
    marked = np.abs(values) > 1e-3 * np.abs(values).max()  # scaled integers miss zero slightly
    if marked.any() and np.ptp(values[marked]) > 1e-3 * np.abs(values).max():
        cause = f"the mask of '{name}' is not binary: it runs up to {values.max():g}"
        raise InputError(cause, str(path), "Give it as {image: FILE, threshold: NUMBER}.")
    return _parcel(name, image, marked)


def _probabilistic(
    atlas: Image, wanted: Labels, listed: set[int], threshold: float | None
) -> list[Region]:
    if threshold is None:
        cause = f"this atlas has {atlas.volumes} maps, so it needs rois.atlas.threshold"
        raise InputError(cause, str(atlas.path))
    first = min(listed)
    if first > 1 or listed != set(range(first, first + atlas.volumes)):
        cause = f"the label table must number all {atlas.volumes} maps, from 0 or from 1"
        raise InputError(cause, str(atlas.path))
    totals: dict[str, Floats] = {}
    for value, volume in enumerate(atlas.stream(), start=first):
        for name in (name for name, values in wanted.items() if value in values):
            totals[name] = totals.get(name, 0) + np.nan_to_num(volume)
    return [_parcel(name, atlas, _reaching(totals[name], threshold, atlas.path)) for name in wanted]


def _reaching(values: Floats, threshold: float, path: Path) -> Bools:
    if threshold < 1 and values.max() > 2 and (values == np.rint(values)).all():
        cause = f"the map runs up to {values.max():g}, so a threshold of {threshold:g} cuts nothing"
        raise InputError(cause, str(path), "Give it in the map's own units, such as per cent.")
    return values >= threshold * (1 - 1e-6)  # single precision stores 0.7 as a little less


def _parcel(name: str, image: Image, marked: Bools) -> Region:
    if marked.any():
        return Parcel(name, image.grid, np.argwhere(marked))
    fix = "Check the image, and any threshold."
    cause = f"no voxel belongs to '{name}'"
    return Absent(name, InputError(cause, str(image.path), fix, "empty_region"))


def _lacking(name: str, values: Sequence[int], present: set[float], path: Path) -> Absent | None:
    if not (absent := [value for value in values if value not in present]):
        return None
    cause = f"no voxel has the label {listing(absent)} of '{name}'"
    fix = "Check that the labels belong to this image."
    return Absent(name, InputError(cause, str(path), fix, "empty_region"))
