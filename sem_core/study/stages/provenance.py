"""Provenance: what ran on what, and what came of it."""

import os
from datetime import UTC, datetime
from pathlib import Path

import sem_core
from sem_core.study.fingerprints import checksum, versions
from sem_core.study.load.study import Study
from sem_core.study.results import layout
from sem_core.study.runner import store
from sem_core.study.runner.plan import Job, Plan
from sem_core.study.verify import result_checksums
from sem_core.tables.write import write_json


def run(study: Study, job: Job) -> None:
    plan: Plan = store.load(job.root / layout.PLAN)
    shared = {path for each in (study, *plan.variants.values()) for path in each.shared_files}
    inputs = {path: checksum(path) for path in shared}
    for extraction in store.each(job.reads("extract")):
        inputs |= extraction.checksums
    write_json(
        Path(layout.DESCRIPTION),
        {
            "Name": study.settings.title or study.file.stem,
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "fmri-sem", "Version": sem_core.__version__}],
        },
    )
    folder = study.file.parent.resolve()
    write_json(
        Path(layout.PROVENANCE),
        {
            "format_version": layout.RESULTS_FORMAT,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "software": versions(),
            "study": {
                "file": study.file.name,
                "folder": str(folder),
                "from_results": os.path.relpath(folder, job.root),
            },
            "config": study.settings.model_dump(mode="json"),
            "models": study.model_texts,
            "variant_models": {name: each.model_texts for name, each in plan.variants.items()},
            "seeds": {subject: study.seed(subject) for subject in study.subjects},
            "warnings": study.warnings,
            "inputs": dict(sorted((study.portable(path), sha) for path, sha in inputs.items())),
            "results": result_checksums(job.root),
        },
    )
