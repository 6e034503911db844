"""``fmri-sem verify``."""

from pathlib import Path
from typing import Annotated

import typer

from sem_core.cli.arguments import Cores
from sem_core.errors import count


def verify(
    results: Annotated[
        Path, typer.Argument(help="A results folder, or its study's folder or file.")
    ],
    study: Annotated[
        Path | None,
        typer.Option(help="The study's folder, if it was moved apart from the results."),
    ] = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Also run it again, and compare the tables.")
    ] = False,
    cores: Cores = "all",
) -> None:
    """Name each input or result that has changed since the run. Exits with 1 if any has."""
    from sem_core.study.runner.job import tune_process

    if recompute:
        tune_process()
    from sem_core.study import verify as audit

    record = audit.read_provenance(audit.results_folder(results), study)
    differences = list(audit.changes(record))
    if recompute:
        if note := audit.version_note(record):
            print(note)
        differences += audit.recomputed_changes(record, cores)
    checked = f"{count(len(record.inputs), 'input')} and {count(len(record.outputs), 'result')}"
    print(*differences, f"Inputs were read from {record.study_file.parent}.", sep="\n")
    if not study and any(line.startswith("input missing") for line in differences):
        print("If the study has moved, name its folder with --study.")
    if differences:
        print(f"{count(len(differences), 'difference')} among {checked}.")
        raise typer.Exit(1)
    recomputed = " Recomputing gave the same tables." if recompute else ""
    print(f"All {checked} are as recorded.{recomputed}")
