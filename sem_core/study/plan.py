"""The jobs of a study, and the fingerprint that names each job's working file.

Snakemake judges by file times and by notes in ``.snakemake``, and so misses edited code, inputs
swapped for older ones, and changed settings once the notes are gone. Here a change to anything
that a job depends on changes the name of its output, which is then simply missing.
"""

import shutil
from dataclasses import dataclass
from pathlib import Path

from sem_core.study import layout, store
from sem_core.study.keys import code_key, digest, stamp
from sem_core.study.study import Study

WHOLE = "all"
"""The one batch of a stage that takes in the whole study."""
_IMAGES_A_JOB, _SUBJECTS_A_JOB, _MOST_JOBS = 12, 250, 512


@dataclass(frozen=True)
class Job:
    """One call of a stage. Paths are relative to the results folder."""

    stage: str
    batch: str
    subjects: tuple[str, ...]
    inputs: tuple[str, ...]
    output: str

    def reads(self, stage: str) -> list[Path]:
        """Its working files from an earlier stage."""
        return [Path(name) for name in self.inputs if Path(name).parent.name == stage]


@dataclass(frozen=True)
class Plan:
    """A study and its jobs, by stage and batch."""

    study: Study
    jobs: dict[str, dict[str, Job]]

    def output(self, stage: str) -> str:
        """The working file that marks a whole-study stage as done."""
        return self.jobs[stage][WHOLE].output

    def is_done(self, stage: str) -> bool:
        names = [self.output(stage), *layout.PRODUCTS[stage]]
        return all((self.study.output / name).exists() for name in names)

    def start(self) -> None:
        """Hand the plan to the jobs, and remove the results that it outdates."""
        store.save(self.study.output / layout.PLAN, self)
        for stage, names in layout.PRODUCTS.items():
            if not (self.study.output / self.output(stage)).exists():
                for path in (
                    self.study.output / name for name in (*names, f"{layout.WORK}/{stage}")
                ):
                    if path.is_dir():
                        shutil.rmtree(path)
                    else:
                        path.unlink(missing_ok=True)


def make_plan(study: Study) -> Plan:
    """Lay out the jobs, each depending on just the settings that its stage reads."""
    settings, subjects = study.settings, study.subjects
    jobs: dict[str, dict[str, Job]] = {}

    def add(stage: str, batch: str, members: list[str], after: list[str], *depends: object) -> None:
        wanted = set(members)
        earlier = (job for name in after for job in jobs[name].values())
        inputs = tuple(
            job.output for job in earlier if batch == WHOLE or wanted.intersection(job.subjects)
        )
        output = layout.work_file(stage, batch, digest(code_key(), members, inputs, depends)[:16])
        jobs.setdefault(stage, {})[batch] = Job(stage, batch, tuple(members), inputs, output)

    size = _IMAGES_A_JOB if study.source.has_images else _SUBJECTS_A_JOB
    for batch, members in _batches(subjects, size).items():
        add("extract", batch, members, [], study.extraction_keys(members))
    regions = {name: model.observed for name, model in study.models.items()}
    models = digest(study.models)
    for batch, members in _batches(subjects, _SUBJECTS_A_JOB).items():
        add("covariance", batch, members, ["extract"], regions)
        add("fit", batch, members, ["covariance"], models, settings.fit)
        add("gate", batch, members, ["fit"], settings.gates)
    add("export", WHOLE, [], ["extract", "covariance"])
    add("tables", WHOLE, [], ["gate"], study.participants)
    add("group", WHOLE, [], ["tables"], settings.group, code_key("pandas", "statsmodels"))
    add(
        "report",
        WHOLE,
        [],
        ["group"],
        settings,
        study.model_texts,
        study.warnings,
        code_key("matplotlib"),
    )
    add("provenance", WHOLE, [], ["extract", "export", "report"], [*map(stamp, study.shared_files)])
    return Plan(study, jobs)


def _batches(subjects: list[str], size: int) -> dict[str, list[str]]:
    """Batches by a hash of the id, so that a new subject disturbs only the one it joins."""
    count = 2
    while count * size < len(subjects) and count < _MOST_JOBS:
        count *= 2
    batches: dict[str, list[str]] = {}
    for subject in sorted(subjects):
        batches.setdefault(f"{int(digest(subject)[:8], 16) % count + 1}of{count}", []).append(
            subject
        )
    return dict(sorted(batches.items()))
