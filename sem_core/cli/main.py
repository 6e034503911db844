"""The entry point."""

import sys
from typing import Annotated

import typer

import sem_core
from sem_core.cli import check, demo, fit, identify, init, power, run
from sem_core.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(init.init)
app.command()(check.check)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(run.run)
app.command()(fit.fit)
app.command()(identify.identify)
app.command()(power.power)


def _version(asked: bool) -> None:
    if asked:
        print(f"fmri-sem {sem_core.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Do the directed paths between brain regions differ between groups?"""


def main() -> None:
    """Bad input ends in one message and status 2; a bug keeps its traceback."""
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
