"""Every path in a results folder, relative to it. ``catalogue`` names the tables."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from sem_core.errors import InputError
from sem_core.study.results.catalogue import TABLES

RESULTS_FORMAT = 1

IDENTIFICATION = "identification.json"
VARIANTS = "variants"
MAIN = "main"
"""What the study itself is called among its variants."""
SEARCH = "search"
DESCRIPTION = "dataset_description.json"
TIMESERIES = "timeseries"
COVARIANCE = "covariance"
REPORT = "report.html"
SUMMARY = "summary.txt"
FIGURES = "figures"
PROVENANCE = "provenance.json"
LOGS = "logs"
WORK = "work"
PLAN = f"{WORK}/plan"
CACHE = f"{WORK}/cache"


def _tables_of(stage: str) -> list[str]:
    return [name for table in TABLES.values() if table.stage == stage for name in table.files]


PRODUCTS = {
    "export": [TIMESERIES, COVARIANCE],
    "tables": _tables_of("tables"),
    "group": _tables_of("group"),
    "diagnose": [*_tables_of("diagnose"), IDENTIFICATION],
    "variants": _tables_of("variants"),
    "report": [REPORT, SUMMARY, FIGURES],
    "provenance": [PROVENANCE, DESCRIPTION],
}
"""What each of the stages that take in the whole study writes for the user."""


def work_file(stage: str, batch: str, key: str) -> str:
    """A job's working file. Its name holds the fingerprint of all that the job depends on."""
    return f"{WORK}/{stage}/{batch}.{key}"


def variant_folder(variant: str) -> Path:
    """Where a variant's own tables go. The study itself, with no name, has the root."""
    return Path(VARIANTS, file_name(variant)) if variant else Path()


def subject_file(folder: str, subject: str, suffix: str, **entities: str) -> Path:
    """``<folder>/<subject>/<subject>_ses-1_<suffix>``, with the entities that are not empty."""
    name = "_".join([file_name(subject), *_entities(**entities), suffix])
    return Path(folder, file_name(subject), name)


def figure_folder(model: str, session: str = "", condition: str = "") -> str:
    """Where one analysis's figures go, within ``FIGURES``: ``model-motor_ses-1``."""
    return "_".join(_entities(model=model, ses=session, cond=condition))


def _entities(**entities: str) -> list[str]:
    return [f"{key}-{file_name(value)}" for key, value in entities.items() if value]


def file_name(text: str) -> str:
    """User's text as one harmless file name, with anything unusual percent-encoded."""
    return re.sub(r"[^\w.+-]|^[.-]", lambda odd: "%" + odd[0].encode().hex("%").upper(), text)


def check_output_folder(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder in which a run would replace anything that it did not write."""
    fix = "Choose another folder under 'output'."
    existing = next(folder for folder in (output, *output.parents) if folder.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError("results cannot be written here", str(existing), fix)
    ours = [*(name for names in PRODUCTS.values() for name in names), VARIANTS, WORK, LOGS]
    reserved = tuple(f"{output / name}/" for name in ours)
    folders: dict[Path, Path] = {}
    for path in inputs:
        real = folders.get(path.parent) or folders.setdefault(path.parent, path.parent.resolve())
        if f"{real / path.name}/".startswith(reserved):
            raise InputError("this input lies where the results would replace it", str(path), fix)
    if not any((output / mark).exists() for mark in (PLAN, PROVENANCE)):
        for name in (*ours, SEARCH):
            if (output / name).is_file() or any(p.is_file() for p in (output / name).rglob("*")):
                cause = "this was not written by fmri-sem, and would be replaced"
                raise InputError(cause, str(output / name), fix)
