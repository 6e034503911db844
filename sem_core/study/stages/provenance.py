"""Provenance: what ran on what."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import sem_core
from sem_core.study import layout, store
from sem_core.study.keys import checksum, code_key
from sem_core.study.plan import Job
from sem_core.study.study import Study
from sem_core.tables.write import write_json

_PACKAGES = ("numpy", "scipy", "pandas", "statsmodels", "nibabel", "matplotlib", "snakemake")


def run(study: Study, job: Job) -> None:
    inputs = {path: checksum(path) for path in study.shared_files}
    for extraction in store.each(job.reads("extract")):
        inputs |= extraction.checksums
    write_json(
        Path(layout.PROVENANCE),
        {
            "format_version": layout.RESULTS_FORMAT,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "software": {
                "fmri-sem": sem_core.__version__,
                "code": code_key(),
                "python": platform.python_version(),
            }
            | {name: version(name) for name in _PACKAGES},
            "config": study.settings.model_dump(mode="json"),
            "models": study.model_texts,
            "seeds": {subject: study.seed(subject) for subject in study.subjects},
            "inputs": dict(sorted((study.portable(path), sha) for path, sha in inputs.items())),
            "warnings": study.warnings,
        },
    )
