"""Provenance: what ran on what, and what came of it."""

import os
import platform
import re
from datetime import UTC, datetime
from importlib.metadata import requires, version
from pathlib import Path

import sem_core
from sem_core.study import layout, store
from sem_core.study.keys import checksum, code_key
from sem_core.study.plan import Job, Plan
from sem_core.study.study import Study
from sem_core.study.verify import result_checksums
from sem_core.tables.write import write_json


def run(study: Study, job: Job) -> None:
    plan: Plan = store.load(job.root / layout.PLAN)
    shared = {path for one in (study, *plan.variants.values()) for path in one.shared_files}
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
            "variant_models": {name: one.model_texts for name, one in plan.variants.items()},
            "seeds": {subject: study.seed(subject) for subject in study.subjects},
            "warnings": study.warnings,
            "inputs": dict(sorted((study.portable(path), sha) for path, sha in inputs.items())),
            "results": result_checksums(job.root),
        },
    )


def versions() -> dict[str, str]:
    """Of this program, with a fingerprint of its code; of Python; and of all that it requires."""
    needed = (line for line in requires("fmri-sem") or () if "extra ==" not in line)
    names = (re.split(r"[^\w-]", line)[0] for line in needed)
    own = {
        "fmri-sem": sem_core.__version__,
        "code": code_key(),
        "python": platform.python_version(),
    }
    return own | {name: version(name) for name in names}
