"""Extract: each subject's files to region series."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from sem_core.study import layout, store, tidy
from sem_core.study.keys import checksum
from sem_core.study.plan import Job
from sem_core.study.records import Extraction
from sem_core.study.sources.reader import Reader
from sem_core.study.study import Study


def run(study: Study, job: Job) -> list[Extraction]:
    reader = Reader(study.source)
    checksum_once = cache(checksum)  # an atlas serves every subject

    def extract(subjects: list[str]) -> Iterator[Extraction]:
        for subject in subjects:
            files = study.files[subject]
            checksums = {path: checksum_once(path) for scan in files for path in scan.paths}
            recordings = tuple(reader.recordings(subject, files))
            job.require_unchanged([*checksums, *study.source.shared_files])
            yield Extraction(recordings, checksums)

    keys = study.extraction_keys(job.subjects)
    tidy.note_used(job, keys)
    return store.cached(Path(layout.CACHE, "extract"), keys, job.subjects, extract)
