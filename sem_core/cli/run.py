"""``fmri-sem run``."""

import typer

from sem_core.cli.arguments import Cores, StudyFile


def run(context: typer.Context, study: StudyFile, cores: Cores = "all") -> None:
    """Run a study. Further options go to Snakemake."""
    from sem_core.study.launch import run_workflow

    raise typer.Exit(run_workflow(study, cores, context.args))
