"""``fmri-sem identify``."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from sem_core.cli.arguments import AsJson, ModelFile

if TYPE_CHECKING:
    from sem_core.model.identify.algebra import Algebra

_LONGEST = 400


def identify(
    model: ModelFile,
    seconds: Annotated[
        float, typer.Option(min=0, max=86_400, help="The time limit of the algebra; 0 skips it.")
    ] = 10,
    as_json: AsJson = False,
) -> None:
    """Say whether a model can be estimated at all, and which arrows could as well be reversed."""
    from sem_core.estimate.equivalent_models import equivalent_arrows
    from sem_core.model.declarations import split_declarations
    from sem_core.model.identify import verdict
    from sem_core.model.identify.algebra import solve_algebraically
    from sem_core.model.syntax import parse_model
    from sem_core.tables.files import read_text
    from sem_core.tables.write import json_text

    parsed = parse_model(split_declarations(read_text(model), str(model))[0], str(model))
    identification = verdict.identify(parsed)
    equivalence = equivalent_arrows(parsed) if identification.identified else None
    if not as_json:
        print(*identification.lines(), sep="\n")
        if added := [row.name for row in parsed.parameters if not row.line and not row.is_variance]:
            print(f"Added by default: {', '.join(added)}.")
        if equivalence:
            print(
                "\nWithout changing the fit, alone or together with others:",
                *equivalence.lines(),
                sep="\n  ",
                flush=True,
            )
    algebra = solve_algebraically(parsed, seconds) if seconds else None
    if as_json:
        further = {
            "equivalence": equivalence and asdict(equivalence),
            "algebra": algebra and asdict(algebra),
        }
        print(json_text(asdict(identification) | further), end="")
    elif algebra:
        _print_algebra(algebra)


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
