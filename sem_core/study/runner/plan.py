"""The jobs of a study, and the fingerprint that names each job's working file.

Snakemake judges by file times and by notes in ``.snakemake``, and so misses edited code, inputs
swapped for older ones, and changed settings once the notes are gone. Here a change to anything
that a job depends on changes the name of its output, which is then simply missing. For the same
reason, a variant shares each job whose settings it does not change.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sem_core.errors import InputError
from sem_core.study.fingerprints import checksum, code_key, digest, stamp
from sem_core.study.load.search_rules import rules_of, searched_model
from sem_core.study.load.study import Study, load_variants
from sem_core.study.results import layout
from sem_core.study.runner import store

_IMAGES_A_JOB, _SUBJECTS_A_JOB, _MOST_JOBS = 12, 250, 512


@dataclass(frozen=True)
class Job:
    """One call of a stage: on a batch of subjects, or with none on the whole study."""

    stage: str
    variant: str
    subjects: tuple[str, ...]
    root: Path
    """The results folder, which the other paths are relative to."""
    inputs: tuple[str, ...]
    output: str
    stamps: Mapping[str, tuple[int, ...]] = field(default_factory=dict, compare=False)
    """The user's files that it reads, as they were when the plan was made."""

    @property
    def folder(self) -> Path:
        """Where the stage works. Batches are shared between variants, so they work at the root."""
        return layout.variant_folder("" if self.subjects else self.variant)

    @property
    def products(self) -> list[str]:
        """What it writes for the user."""
        return [str(self.folder / name) for name in layout.PRODUCTS.get(self.stage, ())]

    @property
    def name(self) -> str:
        """The name of the rule and of the log, for a job on the whole study."""
        return f"{self.stage}_{digest(self.variant)[:6]}" if self.variant else self.stage

    @property
    def is_done(self) -> bool:
        return all((self.root / name).exists() for name in (self.output, *self.products))

    def products_now(self) -> dict[str, object]:
        """What tells whether its products have been touched since it wrote them.

        Snakemake sets the times of files that it knows, so those go by their content.
        """
        state: dict[str, object] = {}
        for name in self.products:
            if (path := self.root / name).is_file():
                state[name] = checksum(path)
            for folder, _, files in os.walk(path):
                inner = (Path(folder, file) for file in files if not file.startswith("."))
                state |= {str(file.relative_to(self.root)): stamp(file)[:2] for file in inner}
        return state

    def reads(self, stage: str) -> list[Path]:
        """Its working files from an earlier stage."""
        return [self.root / name for name in self.inputs if Path(name).parent.name == stage]

    def require_unchanged(self, paths: Iterable[Path | str]) -> None:
        """What was read from a changed file must not be kept under the old one's fingerprint."""
        for path in paths:
            if stamp(Path(path)) != self.stamps[str(path)]:
                cause = "this file changed while the study was running"
                raise InputError(cause, str(path), "Run the study again.")


@dataclass(frozen=True)
class Plan:
    """A study, its variants, and their jobs by stage and output, in an order that can be run."""

    study: Study
    variants: Mapping[str, Study]
    jobs: dict[str, dict[str, Job]] = field(default_factory=dict)
    code: str = field(default_factory=code_key)

    def __iter__(self) -> Iterator[Job]:
        return (job for jobs in self.jobs.values() for job in jobs.values())

    def study_of(self, job: Job) -> Study:
        return self.variants[job.variant] if job.variant else self.study

    def whole(self, stage: str, variant: str = "") -> Job:
        """The job of a stage that takes in the whole study."""
        return next(job for job in self.jobs[stage].values() if job.variant == variant)

    def inputs(self, job: Job) -> list[str]:
        """The working files that a job reads, and whatever else their jobs wrote."""
        earlier = (self.jobs[Path(name).parent.name][name] for name in job.inputs)
        return [name for source in earlier for name in (source.output, *source.products)]

    @property
    def results(self) -> list[Job]:
        """The jobs whose products make up a finished run."""
        return [job for job in self if job.products]

    def start(self) -> None:
        """Hand the plan to the jobs, and remove the results that it outdates."""
        root = self.study.output
        (root / layout.WORK).mkdir(parents=True, exist_ok=True)
        (root / layout.PLAN).touch()  # marks the folder as ours, even if the next write fails
        store.save(root / layout.PLAN, self)
        outdated = [job for job in self.results if not (root / job.output).exists()]
        doomed: list[Path] = []
        for stage in layout.PRODUCTS:  # first the marks of other settings, then their products
            marks = (root / layout.WORK / stage).glob("*")
            doomed += [p for p in marks if str(p.relative_to(root)) not in self.jobs.get(stage, ())]
        doomed += [root / name for job in outdated for name in job.products]
        kept = {root / layout.variant_folder(name) for name in self.variants}
        doomed += [path for path in (root / layout.VARIANTS).glob("*") if path not in kept]
        for path in doomed:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)


def make_plan(study: Study) -> Plan:
    """Lay out the jobs, each depending on just the settings that its stage reads."""
    plan, settings = Plan(study, load_variants(study)), study.settings
    rules_of(settings.search, study.models[searched_model(settings.search, study.models)])
    main = _analysis(plan, "", study)
    others = [_analysis(plan, name, variant) for name, variant in plan.variants.items()]

    def add(stage: str, after: Sequence[Job], *depends: object) -> Job:
        return _add(plan, stage, "", "all", (), after, depends)

    diagnose = add("diagnose", main["gate"], settings.search)
    tests = [job for analysis in (main, *others) for job in analysis["group"]]
    across = add("variants", tests)
    shown = [*main["extract"], *main["export"], *main["gate"], diagnose, across]
    drawing = code_key("matplotlib")
    report = add("report", shown, settings, study.model_texts, study.warnings, drawing)
    written = [job for jobs in (main, *others) for job in (*jobs["extract"], *jobs["export"])]
    stamps = _stamps(
        path for each in (study, *plan.variants.values()) for path in each.shared_files
    )
    _add(plan, "provenance", "", "all", (), [*written, report], [*stamps.values()], stamps)
    add("search", main["covariance"], study.models, settings.fit, settings.gates, settings.search)
    return plan


def _analysis(plan: Plan, variant: str, study: Study) -> dict[str, list[Job]]:
    """The jobs from a study's files to its group tests."""
    settings, subjects = study.settings, study.subjects
    jobs: dict[str, list[Job]] = {}
    holder: dict[tuple[str, str], Job] = {}

    def add(
        stage: str,
        batch: str,
        members: Sequence[str],
        after: list[str],
        *depends: object,
        stamps: Mapping[str, tuple[int, ...]] | None = None,
    ) -> None:
        if members:
            earlier = [holder[name, subject] for name in after for subject in members]
        else:
            earlier = [job for name in after for job in jobs[name]]
        job = _add(plan, stage, variant, batch, members, earlier, depends, stamps)
        jobs.setdefault(stage, []).append(job)
        holder.update({(stage, subject): job for subject in members})

    size = _IMAGES_A_JOB if study.source.has_images else _SUBJECTS_A_JOB
    for batch, members in _batches(subjects, size).items():
        data_files = (path for subject in members for path in study.paths_of(subject))
        stamps = _stamps([*study.source.shared_files, *data_files])
        add("extract", batch, members, [], study.extraction_keys(members), stamps=stamps)
    regions = {name: model.observed for name, model in study.models.items()}
    declared = study.model_texts if not settings.fit.method.implies_covariance else None
    models, missing = digest(study.models, declared), settings.fit.method.takes_missing_values
    for batch, members in _batches(subjects, _SUBJECTS_A_JOB).items():
        add("covariance", batch, members, ["extract"], regions, missing)
        add("fit", batch, members, ["covariance"], models, settings.fit)
        add("gate", batch, members, ["fit"], settings.gates)
    whole = f"of-{layout.file_name(variant)}" if variant else "all"
    add("export", whole, [], ["extract", "covariance"])
    add("tables", whole, [], ["gate"], [(p.id, p.group, p.compared) for p in study.participants])
    add("group", whole, [], ["tables"], settings.group, study.participants, code_key("pandas"))
    return jobs


def _add(
    plan: Plan,
    stage: str,
    variant: str,
    batch: str,
    members: Sequence[str],
    after: Sequence[Job],
    depends: object,
    stamps: Mapping[str, tuple[int, ...]] | None = None,
) -> Job:
    inputs = tuple(sorted({job.output for job in after}))
    output = layout.work_file(stage, batch, digest(code_key(), list(members), inputs, depends)[:16])
    job = Job(stage, variant, tuple(members), plan.study.output, inputs, output, stamps or {})
    return plan.jobs.setdefault(stage, {}).setdefault(output, job)


def _stamps(paths: Iterable[Path]) -> dict[str, tuple[int, ...]]:
    return {str(path): stamp(path) for path in paths}


def _batches(subjects: list[str], size: int) -> dict[str, list[str]]:
    """Batches by a hash of the id, so that a new subject disturbs only the one it joins."""
    count = 2
    while count * size < len(subjects) and count < _MOST_JOBS:
        count *= 2
    batches: dict[str, list[str]] = {}
    for subject in sorted(subjects):
        number = int(digest(subject)[:8], 16) % count + 1
        batches.setdefault(f"{number}of{count}", []).append(subject)
    return dict(sorted(batches.items()))
