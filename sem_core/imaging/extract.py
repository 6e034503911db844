"""From a 4D image to one series a region."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from sem_core.errors import InputError
from sem_core.imaging.nifti import open_bold
from sem_core.imaging.recording import RegionQuality, Run
from sem_core.imaging.regions import Region
from sem_core.imaging.summary import Summary, summarise

_SPACE = "Are the regions and the image in the same space (MNI or native)?"


def extract_run(
    path: Path, label: str, regions: Sequence[Region], summary: Summary, min_coverage: float
) -> Run:
    """Stream the image once, keeping only the regions' voxels.

    Only finite, varying voxels are used. A region with less than ``min_coverage`` of those
    becomes a fault of the run, which matters only to the models that hold it.
    """
    image = open_bold(path)
    whole = [region.indices(image.grid) for region in regions]
    numbers = [image.grid.number(indices) for indices in whole]
    wanted = np.unique(np.concatenate(numbers))
    if not wanted.size:
        raise InputError("every region lies outside the image", str(path), _SPACE, "empty_region")
    data = image.sample(wanted)
    usable = np.isfinite(data).all(axis=0) & (data != data[0]).any(axis=0)

    values = np.full((image.volumes, len(regions)), np.nan)
    faults, quality, used = {}, [], {}
    for index, region in enumerate(regions):
        columns = np.searchsorted(wanted, numbers[index])
        used[region.name] = columns = columns[usable[columns]]
        coverage, explained = len(columns) / max(len(whole[index]), 1), np.nan
        if not len(columns):
            cause = f"the region '{region.name}' has no voxel with signal"
            faults[region.name] = InputError(cause, str(path), _SPACE, "empty_region")
        elif coverage < min_coverage:
            cause = (
                f"only {coverage:.0%} of '{region.name}' has signal; {min_coverage:.0%} is needed"
            )
            faults[region.name] = InputError(cause, str(path), code="low_coverage")
        else:
            values[:, index], explained = summarise(data[:, columns], summary)
        quality.append(RegionQuality(region.name, len(columns), coverage, explained))

    notes = tuple(
        f"The regions '{a}' and '{b}' overlap, which inflates their correlation."
        for a, b in combinations(used, 2)
        if np.intersect1d(used[a], used[b], assume_unique=True).size
    )
    return Run(
        label,
        tuple(used),
        values,
        np.arange(image.volumes),
        image.volumes,
        faults,
        tuple(quality),
        notes,
    )
