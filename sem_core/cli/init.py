"""``fmri-sem init``."""

from pathlib import Path
from typing import Annotated

import typer

from sem_core.errors import InputError


def init(folder: Annotated[Path, typer.Argument(help="The folder for the new study.")]) -> None:
    """Write a commented study, a model and a participants table to edit, and a Snakefile."""
    from sem_core.tables.files import write_text
    from sem_core.workflow import ROOT

    templates = sorted((ROOT / "config" / "template").iterdir())
    blocking = [path for path in (folder, *folder.parents) if path.is_file()]
    for path in (*blocking, *(folder / template.name for template in templates)):
        if path.exists():
            cause = "this exists already, and was left alone"
            raise InputError(cause, str(path), "Name another folder.")
    for template in templates:
        write_text(folder / template.name, template.read_text(encoding="utf-8"))
    print(f"Wrote {', '.join(template.name for template in templates)} in {folder}.")
    print(f"Edit them, then run: fmri-sem check {folder / 'study.yaml'}")
