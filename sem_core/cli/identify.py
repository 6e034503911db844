"""``fmri-sem identify``."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Annotated

import typer

from sem_core.cli.arguments import AsJson, ModelFile
from sem_core.cli.fit import DefaultsOption, OrthogonalOption, StdLvOption

if TYPE_CHECKING:
    from sem_core.model.identify.algebra import Algebra

_LONGEST = 400


def identify(
    model: ModelFile,
    defaults: DefaultsOption = "sem",
    std_lv: StdLvOption = False,
    orthogonal: OrthogonalOption = False,
    algebra: Annotated[
        bool, typer.Option("--algebra", help="Solve for the parameters symbolically too.")
    ] = False,
    seconds: Annotated[
        float | None,
        typer.Option(min=0, max=86_400, help="Do the algebra, for at most this long (10)."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say whether a model can be estimated at all, and which arrows could as well be reversed."""
    from sem_core.cli.fit_input import read_model_text
    from sem_core.library.arguments import model_defaults
    from sem_core.library.identification import identify_text
    from sem_core.model.identify.verdict import Identification
    from sem_core.tables.write import json_text

    if seconds is None:
        seconds = 10 if algebra or as_json else 0
    chosen = model_defaults(defaults, std_lv, orthogonal)
    result = identify_text(read_model_text(model), str(model), chosen)
    if as_json:
        answers = {field.name: getattr(result, field.name) for field in fields(Identification)}
        answers["notes"] = result.notes
        answers["equivalence"] = result.equivalence and asdict(result.equivalence)
        answers["algebra"] = asdict(result.algebra(seconds)) if seconds else None
        print(json_text(answers), end="")
        return
    print(result, flush=True)
    if result.equivalence:
        heading = "\nWithout changing the fit, alone or together with others:"
        print(heading, *result.equivalence.lines(), sep="\n  ", flush=True)
    if seconds:
        _print_algebra(result.algebra(seconds))


def _print_algebra(algebra: "Algebra") -> None:
    def section(title: str, lines: list[str]) -> None:
        cut = (
            line if len(line) < _LONGEST else f"{line[:_LONGEST]} ... (whole in --json)"
            for line in lines
        )
        if lines:
            print(f"\n{title}:", *cut, sep="\n  ")

    section("Implied covariances", [f"{name} = {value}" for name, value in algebra.implied.items()])
    section("Over-identifying constraints", [f"0 = {value}" for value in algebra.constraints])
    if algebra.n_solutions is not None:
        print(f"\nNumber of solutions: {algebra.n_solutions}")
    for number, solution in enumerate(algebra.solutions, start=1):
        section(f"Solution {number}", [f"{name} = {value}" for name, value in solution.items()])
    if algebra.unsolved:
        print(f"\nNot solved: {algebra.unsolved}.")
