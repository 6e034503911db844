"""Auditing a results folder against its provenance, wherever it has been moved."""

import json
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sem_core.errors import InputError
from sem_core.study.fingerprints import checksum
from sem_core.study.results import layout
from sem_core.tables.files import read_text
from sem_core.tables.grid import read_grid

_ROUNDING = 1e-6
"""Another machine's arithmetic may move a recomputed number by this much, relatively."""


@dataclass(frozen=True)
class Provenance:
    """What ``provenance.json`` says, and where the study's files are now."""

    results: Path
    study_file: Path
    config: dict[str, Any]
    inputs: dict[str, str]
    outputs: dict[str, str]


def result_checksums(results: Path) -> dict[str, str]:
    """The SHA-256 of everything that a run writes for the user, but for the provenance itself."""
    names = [name for names in layout.PRODUCTS.values() for name in names] + [layout.VARIANTS]
    tops = (results / name for name in names if name != layout.PROVENANCE)
    files = (path for top in tops for path in (top, *top.rglob("[!.]*")) if path.is_file())
    return dict(sorted((str(path.relative_to(results)), checksum(path)) for path in files))


def read_provenance(results: Path, study: Path | None = None) -> Provenance:
    """The inputs are sought at ``study``, else beside the results, else where they once were."""
    path = results / layout.PROVENANCE
    try:
        content = json.loads(read_text(path))
        if content["format_version"] > layout.RESULTS_FORMAT:
            cause = f"its format, version {content['format_version']}, is newer than this program"
            raise InputError(cause, str(path), "Upgrade fmri-sem.")
        name, inputs = content["study"]["file"], dict(content["inputs"])
        places = [
            results.resolve() / content["study"]["from_results"],
            Path(content["study"]["folder"]),
        ]
        config, outputs = dict(content["config"]), dict(content["results"])
    except (json.JSONDecodeError, KeyError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"this is not the provenance of a run ({error!r})", str(path)) from None
    if study:
        places = [study.absolute() if study.is_dir() else study.absolute().parent]
    folder = next((place for place in places if os.path.exists(place / name)), places[0])
    return Provenance(results, folder.resolve() / name, config, inputs=inputs, outputs=outputs)


def changes(record: Provenance) -> Iterator[str]:
    """Each input or result that is not what it was."""
    for name, recorded in record.inputs.items():
        if (now := checksum(record.study_file.parent / name)) != recorded:
            yield f"input {'changed' if now else 'missing'}: {name}"
    present = result_checksums(record.results)
    for name, recorded in record.outputs.items():
        if present.get(name) != recorded:
            yield f"result {'changed' if name in present else 'missing'}: {name}"
    for name in sorted(present.keys() - record.outputs.keys()):
        yield f"result not from this run: {name}"


def recomputed_changes(record: Provenance, cores: str) -> Iterator[str]:
    """Run the recorded settings again from nothing, and name each table that differs."""
    from sem_core.study.runner.launch import run_recorded

    with tempfile.TemporaryDirectory(prefix="fmri-sem-") as scratch:
        if run_recorded(record.study_file, record.config | {"output": scratch}, cores):
            yield "the study could not be run again"
            return
        for name in (name for name in record.outputs if name.endswith(".tsv")):
            if difference := _first_difference(record.results / name, Path(scratch, name)):
                yield f"recomputed result differs: {name} ({difference})"


def _first_difference(stored: Path, fresh: Path) -> str:
    """The first difference beyond rounding, among the stored table's columns."""
    if not (stored.exists() and fresh.exists()):
        return "it is missing"
    if stored.read_bytes() == fresh.read_bytes():
        return ""
    try:
        (header, *old), (fresh_header, *new) = (
            read_grid(path, delimiter="\t") for path in (stored, fresh)
        )
    except InputError as error:
        return error.cause
    if len(old) != len(new):
        return f"{len(old)} rows against {len(new)}"
    for before, after in zip(old, new, strict=True):
        cells = dict(zip(fresh_header.cells, after.cells, strict=False))
        for column, cell in zip(header.cells, before.cells, strict=False):
            if not _agree(cell, recomputed := cells.get(column, "nothing")):
                return f"line {before.line}, {column}: {cell} against {recomputed}"
    return ""


def _agree(first: str, second: str) -> bool:
    try:
        return first == second or bool(np.isclose(float(first), float(second), _ROUNDING, 1e-9))
    except ValueError:
        return False
