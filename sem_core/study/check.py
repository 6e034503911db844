"""All that headers and tables reveal about each subject, for ``fmri-sem check``."""

from collections.abc import Iterator
from dataclasses import dataclass

from sem_core.errors import InputError
from sem_core.model.inputs import measured
from sem_core.study.first_level.covariance import case_of, require_enough_dof
from sem_core.study.load.study import Study
from sem_core.study.records import Recording
from sem_core.study.sources.reader import Reader


@dataclass(frozen=True)
class SubjectProblem:
    """Something that will make a subject unusable, or else that is worth knowing."""

    subject: str
    text: str
    fatal: bool


def subject_problems(study: Study) -> list[SubjectProblem]:
    """Look at every compared subject's files, without reading voxels or cleaning."""
    reader = Reader(study.source, preview=True)
    problems = (
        SubjectProblem(subject, study.portable(item), isinstance(item, InputError))
        for subject in study.subjects
        for item in _subject(study, reader, subject)
    )
    return list(dict.fromkeys(problems))


def _subject(study: Study, reader: Reader, subject: str) -> Iterator[InputError | str]:
    scans = study.files[subject]
    for recording in reader.recordings(subject, scans):
        yield from (note for run in recording.runs for note in run.notes)
        yield from _faults(study, recording)
        if recording.fault and not study.source.data.covariance:
            # A recording keeps its first fault alone, and other runs may have their own.
            for scan in (scan for scan in scans if scan.session == recording.session):
                try:
                    plan = reader.plan(scan)
                    yield from plan.notes
                    if not plan.cleaning.shortfall():
                        yield from _needed(study, reader.run(plan).faults)
                except InputError as fault:
                    yield fault


def _faults(study: Study, recording: Recording) -> Iterator[InputError]:
    if recording.fault:
        yield recording.fault
        return
    for run in recording.runs:
        yield from _needed(study, run.faults)
    incomplete = study.settings.fit.method.takes_missing_values
    for name, model in study.models.items():
        try:
            if study.source.has_images:
                require_enough_dof(recording, len(model.observed))
            elif refusal := case_of(recording, name, model, incomplete).fault:
                yield refusal
        except InputError as fault:
            yield fault


def _needed(study: Study, faults: dict[str, InputError]) -> list[InputError]:
    used = {name for model in study.models.values() for name in measured(model).observed}
    return [fault for name, fault in faults.items() if name in used]
