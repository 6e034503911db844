"""``fmri-sem run``."""

import typer

from sem_core.cli.arguments import Cores, OnSlurm, StudyFile


def run(
    context: typer.Context, study: StudyFile, cores: Cores = "all", slurm: OnSlurm = False
) -> None:
    """Run a study. Further options go to Snakemake."""
    from sem_core.study.runner.launch import run_workflow

    options = ["--slurm", *context.args] if slurm else context.args
    raise typer.Exit(run_workflow(study, cores, options))
