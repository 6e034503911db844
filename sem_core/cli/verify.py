"""``fmri-sem verify``."""

from pathlib import Path
from typing import Annotated

import typer

from sem_core.cli.arguments import Cores
from sem_core.errors import count


def verify(
    results: Annotated[Path, typer.Argument(help="A results folder.")],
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
    from sem_core.study.verify import changes, read_provenance, recomputed_changes

    record = read_provenance(results, study)
    differences = list(changes(record))
    if recompute:
        differences += recomputed_changes(record, cores)
    checked = f"{count(len(record.inputs), 'input')} and {count(len(record.outputs), 'result')}"
    print(*differences, f"Inputs were read from {record.study_file.parent}.", sep="\n")
    if differences:
        print(f"{count(len(differences), 'difference')} among {checked}.")
        raise typer.Exit(1)
    recomputed = " Recomputing gave the same tables." if recompute else ""
    print(f"All {checked} are as recorded.{recomputed}")
