"""A study's data: find each subject's files, check what can be checked early, and read them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sem_core.errors import InputError, count, listing
from sem_core.imaging.recording import Run
from sem_core.imaging.series import read_region_names, read_series, series_run
from sem_core.model.table import Model
from sem_core.study.participants import Participant
from sem_core.study.patterns import Match, find_files, natural
from sem_core.study.records import Recording
from sem_core.study.settings.data import Data, Denoise, Rois
from sem_core.study.settings.study import Settings

_FILES_TO_TRY = 25


@dataclass(frozen=True)
class Source:
    """Everything that decides a subject's series, apart from the subject's own files."""

    folder: Path
    data: Data
    rois: Rois | None
    denoise: Denoise
    regions: tuple[str, ...]
    """Every sphere, and every other region that a model uses."""
    sessions: tuple[str, ...]

    @property
    def has_images(self) -> bool:
        return self.rois is not None

    @property
    def slices(self) -> list[str]:
        """Which of ``session`` and ``condition`` the recordings are told apart by."""
        return ["session"] if any(self.sessions) else []

    @property
    def quality_columns(self) -> dict[str, str]:
        """The keys of ``Recording.quality``, each with the words that explain it."""
        return {}

    @property
    def shared_files(self) -> list[Path]:
        """The files that serve all subjects."""
        atlas = self.rois and self.rois.atlas
        names = [atlas.image, atlas.labels] if atlas else [self.data.region_names]
        return [self.path(name) for name in names if name]

    def path(self, location: str) -> Path:
        return self.folder / Path(location).expanduser()


def survey(
    settings: Settings, folder: Path, participants: Sequence[Participant], models: Sequence[Model]
) -> tuple[Source, dict[str, tuple[Match, ...]], list[str]]:
    """The source, each subject's files, and warnings. Raises what would fail every subject."""
    data, rois = settings.data, settings.rois
    key = "data.bold" if data.bold else "data.timeseries"
    matches, strangers = find_files(data.pattern, folder, (p.id for p in participants), key)
    regions = dict.fromkeys(
        [*(rois.spheres if rois else ()), *(n for m in models for n in m.observed)]
    )
    sessions = tuple(sorted({match.session for match in matches}, key=natural))
    source = Source(folder, data, rois, settings.denoise, tuple(regions), sessions)
    Reader(source).check(models, matches)

    files: dict[str, tuple[Match, ...]] = {participant.id: () for participant in participants}
    for match in matches:
        files[match.subject] += (match,)
    warnings = []
    if absent := [p.id for p in participants if p.compared and not files[p.id]]:
        warnings.append(
            f"No file matches {count(len(absent), 'listed participant')}: {listing(absent)}."
        )
    if strangers:
        warnings.append(f"Left out, as no listed participant's: {listing(strangers)}.")
    return source, files, warnings


class Reader:
    """Turns files into recordings. What subjects share is loaded once."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def recordings(self, subject: str, files: Sequence[Match]) -> Iterator[Recording]:
        """One recording for each session of the study, with a fault if it cannot be read."""
        for session in self.source.sessions:
            try:
                runs = tuple(self._run(match) for match in files if match.session == session)
                if not runs:
                    pattern = self.source.data.pattern.replace("{subject}", subject)
                    cause = f"no file matches {pattern.replace('{session}', session)}"
                    raise InputError(cause, code="missing_file")
                yield Recording(subject, session, "", runs)
            except InputError as fault:
                yield Recording(subject, session, "", (), fault)

    def check(self, models: Sequence[Model], matches: Sequence[Match]) -> None:
        """Refuse a model that names a region which the study does not have."""
        available, holder = self._available(matches)
        for model in models:
            model.require_variables(available, holder)
        if self.source.rois:
            _ = self._regions

    def _run(self, match: Match) -> Run:
        source = self.source
        if source.rois:
            from sem_core.imaging.extract import extract_run

            return extract_run(
                match.path, match.run, self._regions, source.rois.summary, source.rois.min_coverage
            )
        values, names = read_series(match.path, source.regions, self._names, source.data.regions_in)
        return series_run(match.path, match.run, source.regions, values, names)

    @cached_property
    def _names(self) -> tuple[str, ...] | None:
        location = self.source.data.region_names
        return read_region_names(self.source.path(location)) if location else None

    @cached_property
    def _regions(self) -> list:
        from sem_core.imaging.regions import Region, Sphere, atlas_parcels

        rois = self.source.rois
        assert rois is not None
        regions: list[Region] = [
            Sphere(name, centre, rois.radius or 0) for name, centre in rois.spheres.items()
        ]
        if rois.atlas:
            names = [name for name in self.source.regions if name not in rois.spheres]
            image, labels = self.source.shared_files
            regions += atlas_parcels(image, labels, names)
        return regions

    def _available(self, matches: Sequence[Match]) -> tuple[list[str], str]:
        source, rois = self.source, self.source.rois
        if rois:
            from sem_core.imaging.regions import read_labels

            labels: Mapping[str, int] = (
                read_labels(source.path(rois.atlas.labels)) if rois.atlas else {}
            )
            if both := [name for name in rois.spheres if name in labels]:
                raise InputError(
                    f"{listing(both)} is both a sphere and an atlas label",
                    "rois",
                    "Rename the sphere.",
                )
            return [*rois.spheres, *labels], "the study's rois"

        seen: dict[str, None] = {}
        faults, names = [], self._names
        for match in matches[:: max(1, len(matches) // _FILES_TO_TRY)]:
            try:
                seen |= dict.fromkeys(
                    read_series(match.path, source.regions, names, source.data.regions_in)[1]
                )
            except InputError as fault:
                faults.append(fault)
            if seen.keys() >= set(source.regions):
                break
        if not seen:
            raise faults[0]
        return list(seen), "the time series"
