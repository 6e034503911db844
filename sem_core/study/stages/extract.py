"""Extract: each subject's files to region series."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from sem_core.study.fingerprints import checksum
from sem_core.study.load.study import Study
from sem_core.study.records import Extraction
from sem_core.study.results import layout
from sem_core.study.runner import store, tidy
from sem_core.study.runner.plan import Job
from sem_core.study.sources.reader import Reader


def run(study: Study, job: Job) -> list[Extraction]:
    reader = Reader(study.source)
    checksum_once = cache(checksum)  # an atlas serves every subject

    def extract(subjects: list[str]) -> Iterator[Extraction]:
        for subject in subjects:
            checksums = {path: checksum_once(path) for path in study.paths_of(subject)}
            recordings = tuple(reader.recordings(subject, study.files[subject]))
            job.require_unchanged([*checksums, *study.source.shared_files])
            yield Extraction(recordings, checksums)

    keys = study.extraction_keys(job.subjects)
    tidy.note_used(job, keys)
    return store.cached(Path(layout.CACHE, "extract"), keys, job.subjects, extract)
