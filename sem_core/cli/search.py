"""``fmri-sem search``."""

import typer

from sem_core.cli.arguments import Cores, StudyFile


def search(context: typer.Context, study: StudyFile, cores: Cores = "all") -> None:
    """Propose a better model, into <output>/search. Further options go to Snakemake."""
    from sem_core.study.runner.launch import run_search

    raise typer.Exit(run_search(study, cores, context.args))
