"""How well each region was sampled, and where it lies, as plain records for tables and figures."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sem_core.imaging.recording import Run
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
    return [_record(r, run, name) for r in recordings for run in r.runs for name in run.regions]


def _record(recording: Recording, run: Run, region: str) -> RegionRecord:
    quality = next((quality for quality in run.quality if quality.region == region), None)
    fault = run.faults.get(region)
    return RegionRecord(
        subject=recording.subject,
        session=recording.session,
        condition=recording.condition,
        run=run.label,
        region=region,
        acquired_volumes=run.acquired,
        kept_volumes=len(run.volumes),
        temporal_dof=run.dof,
        tr=run.tr,
        mean_fd=run.mean_fd,
        voxels=quality.voxels if quality else None,
        coverage=quality.coverage if quality else None,
        explained_variance=quality.explained if quality and not fault else None,
        fault=fault.code if fault else "",
    )


def region_places(recordings: Iterable[Recording]) -> list[RegionPlace]:
    """The regions as they were sampled; none if the data were not volumes."""
    samples = defaultdict(list)
    for quality in (q for recording in recordings for run in recording.runs for q in run.quality):
        if quality.centre and quality.size:
            samples[quality.region].append((*quality.centre, quality.size))
    medians = {name: np.median(rows, axis=0).tolist() for name, rows in samples.items()}
    return [
        RegionPlace(name, (x, y, z), (size * 3 / (4 * np.pi)) ** (1 / 3))
        for name, (x, y, z, size) in medians.items()
    ]
