"""What a search hands to the user: a model file, and a few lines about it."""

from collections.abc import Sequence

from sem_core.model.arrow_text import arrow_text
from sem_core.model.table import Model
from sem_core.study.load.models import MARK
from sem_core.tables.write import Row


def model_file(model: Model, start: str, searched: int, subjects: int) -> str:
    """The proposed model, ready to use."""
    origin = (
        f"from the model {start!r}, on {searched} of {subjects} subjects, blind to their groups"
    )
    plea = "# Keep the line above: the report's methods rely on it."
    return f"{MARK} {origin}.\n{plea}\n{arrow_text(model)}"


def summary(start: str, edges: Sequence[Row], fits: Sequence[Row]) -> str:
    """The changes, and what they do for the subjects that the search never saw."""
    lines = [f"Search from the model '{start}':"]
    for row in (row for row in edges if row["outcome"] in ("added", "pruned")):
        evidence = (
            [f"supported by {row['support']:.0%} of subjects"] if row["support"] is not None else []
        )
        if "stability" in row:
            evidence.append(f"kept by {row['stability']:.0%} of resampled searches")
            evidence.append(f"in some form by {row['pair_stability']:.0%}")
        evidence += ["direction undetermined"] if row["direction"] else []
        arrow = "->" if row["edge"] == "path" else "<->"
        lines.append(
            f"  {row['outcome']} {row['source']} {arrow} {row['target']} ({', '.join(evidence)})"
        )
    if len(lines) == 1:
        unchanged = f"{lines[0]} no change has the support of enough subjects."
        return f"{unchanged}\nHeld-out fits that pass every gate: {_rates(fits[2])}.\n"
    lines.append(
        f"Held-out fits that pass every gate: {_rates(fits[2])} before, {_rates(fits[3])} after."
    )
    lines.append("The model was chosen to fit: treat what it adds as hypotheses.")
    return "\n".join(lines) + "\n"


def _rates(row: Row) -> str:
    return f"{row['n_included']} of {row['n_fitted']} ({row['pass_rate']:.0%})"
