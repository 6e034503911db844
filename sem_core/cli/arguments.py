"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

StudyFile = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
ModelFile = Annotated[
    Path, typer.Argument(help="A file with the model, in arrows or lavaan syntax.")
]
Cores = Annotated[str, typer.Option("--cores", "-c", help="How many cores to use, or 'all'.")]
OnSlurm = Annotated[bool, typer.Option("--slurm", help="Submit the jobs to a Slurm cluster.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
