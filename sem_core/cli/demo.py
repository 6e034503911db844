"""``fmri-sem demo``."""

from pathlib import Path
from typing import Annotated

import typer

from sem_core.cli.arguments import Cores


def demo(
    folder: Annotated[Path, typer.Argument(help="A new folder for the demo.")], cores: Cores = "all"
) -> None:
    """Simulate a small study of BOLD images, and run it."""
    from sem_core.study.runner.job import tune_process

    tune_process()
    from sem_core.study.demo import write_demo
    from sem_core.study.runner.launch import run_workflow
    from sem_core.workflow import DEMO

    raise typer.Exit(run_workflow(write_demo(folder, DEMO), cores))
