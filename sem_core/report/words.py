"""The results in sentences."""

import pandas as pd

from sem_core.errors import count
from sem_core.report.content import ALPHA, Analysis, Content

STATUSES = {
    "included": "included",
    "poor_fit": "poor fit",
    "invalid": "invalid fit",
    "unusable": "unusable data",
    "not_compared": "not compared",
}


def answer(content: Content, analysis: Analysis, sample: str) -> str:
    """What the tests of one sample found, on the primary scale."""
    tests, (first, second) = analysis.tests_of(sample, content.scale), content.groups
    who = "that passed every gate" if sample == "gated" else "with a valid fit"
    n_a, n_b = tests[["n_a", "n_b"]].iloc[0]
    among = f"Among the {n_a:.0f} {first} and {n_b:.0f} {second} subjects {who}"
    tested = tests.dropna(subset="p")
    if tested.empty:
        return f"{among}, no path could be tested ({tests['note'].iloc[0]})."
    found = tested[tested["p_adjusted"] < ALPHA].sort_values("p")
    if found.empty:
        least = f"smallest adjusted p = {tested['p_adjusted'].min():.2g}"
        return f"{among}, no path differs detectably ({len(tested)} tested; {least})."
    return f"{among}, " + "; ".join(_difference(row, content) for _, row in found.iterrows()) + "."


def tally(analysis: Analysis) -> str:
    """How many participants ended in each status."""
    counts = analysis.subjects["status"].value_counts()
    parts = (f"{counts[status]} {words}" for status, words in STATUSES.items() if status in counts)
    return f"{count(len(analysis.subjects), 'participant')}: {', '.join(parts)}."


def summary_text(content: Content) -> str:
    """The lines that a run ends with."""
    lines = [content.title]
    for analysis in content.analyses:
        lines += ["", f"{analysis.title}. {tally(analysis)}"]
        lines += [f"  {answer(content, analysis, sample)}" for sample in ("gated", "all")]
    if content.warnings:
        lines += ["", *(f"Warning: {warning}" for warning in content.warnings)]
    return "\n".join(lines) + "\n"


def _difference(row: pd.Series, content: Content) -> str:
    direction = "higher" if row["difference"] > 0 else "lower"
    return (
        f"{row['source']} -> {row['target']} is {direction} in "
        f"{content.groups[0]} ({content.scale} difference {row['difference']:.3g}, 95% interval "
        f"{row['ci_low']:.3g} to {row['ci_high']:.3g}, adjusted p = {row['p_adjusted']:.2g})"
    )
