"""``fmri-sem search``."""

import typer

from sem_core.cli.arguments import Cores, OnSlurm, StudyFile


def search(
    context: typer.Context, study: StudyFile, cores: Cores = "all", slurm: OnSlurm = False
) -> None:
    """Propose a better model, into <output>/search. Further options go to Snakemake."""
    from sem_core.study.runner.launch import run_workflow

    options = ["--slurm", *context.args] if slurm else context.args
    raise typer.Exit(run_workflow(study, cores, options, target="search"))
