"""How well each region was sampled, and where it lies, as plain records for tables and figures."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sem_core.study.records import Recording


@dataclass(frozen=True)
class RegionRecord:
    """One region in one run. What does not apply to the source, or is unknown, is None."""

    subject: str
    session: str
    condition: str
    run: str
    region: str
    acquired_volumes: int | None
    kept_volumes: int
    temporal_dof: float
    tr: float | None
    mean_fd: float | None
    voxels: int | None
    coverage: float | None
    explained_variance: float | None
    fault: str
    """The code of what makes the region unusable; empty if nothing does."""


@dataclass(frozen=True)
class RegionPlace:
    """Where a region lies, in mm in the images' space."""

    name: str
    centre: tuple[float, float, float]
    """The median over runs of its voxels' mean position."""
    radius: float
    """That of a sphere of its median volume."""


def region_records(recordings: Iterable[Recording]) -> list[RegionRecord]:
    """One record for each subject, session, condition, run and region that was read."""
    records = []
    for recording in recordings:
        for run in recording.runs:
            sampled = {quality.region: quality for quality in run.quality}
            for name in run.regions:
                quality, fault = sampled.get(name), run.faults.get(name)
                records.append(
                    RegionRecord(
                        recording.subject,
                        recording.session,
                        recording.condition,
                        run.label,
                        name,
                        run.acquired,
                        len(run.volumes),
                        run.dof,
                        run.tr,
                        run.mean_fd,
                        quality.voxels if quality else None,
                        quality.coverage if quality else None,
                        quality.explained if quality and not fault else None,
                        fault.code if fault else "",
                    )
                )
    return records


def region_places(recordings: Iterable[Recording]) -> list[RegionPlace]:
    """The regions as they were sampled; none if the data were not volumes."""
    found = defaultdict(list)
    for quality in (q for recording in recordings for run in recording.runs for q in run.quality):
        if quality.centre and quality.size:
            found[quality.region].append((*quality.centre, quality.size))
    medians = {name: np.median(rows, axis=0).tolist() for name, rows in found.items()}
    return [
        RegionPlace(name, (x, y, z), (size * 3 / (4 * np.pi)) ** (1 / 3))
        for name, (x, y, z, size) in medians.items()
    ]
