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
    from sem_core.study.verify import changes, read_record, recomputed_changes

    record = read_record(results, study)
    found = list(changes(record))
    if recompute:
        found += recomputed_changes(record, cores)
    print(*found, sep="\n", end="\n" * bool(found))
    checked = f"{count(len(record.inputs), 'input')} and {count(len(record.outputs), 'result')}"
    print(f"Inputs were read from {record.study_file.parent}.")
    if found:
        print(f"{count(len(found), 'difference')} among {checked}.")
        raise typer.Exit(1)
    print(f"All {checked} are as recorded." + " Recomputing gave the same tables." * recompute)
