"""The results in sentences."""

import pandas as pd

from sem_core.errors import count
from sem_core.group.adjust import ALPHA
from sem_core.report.content import Analysis, Content

STATUSES = {
    "included": "included",
    "poor_fit": "poor fit",
    "invalid": "invalid fit",
    "unusable": "unusable data",
    "not_compared": "not compared",
}
_PHRASES = {
    "groups": (
        "differs detectably",
        "is higher in {group_a}",
        "is lower in {group_a}",
        "difference",
    ),
    "slope": ("goes detectably with {term}", "rises with {term}", "falls with {term}", "slope"),
    "change": ("changes detectably", "changes upwards", "changes downwards", "change"),
    "interaction": (
        "changes detectably more in one group",
        "has a more positive change in {group_a}",
        "has a more negative change in {group_a}",
        "difference",
    ),
}
"""For each contrast: nothing found, a positive estimate, a negative one, and what it is called."""


def answer(content: Content, analysis: Analysis, sample: str) -> str:
    """What the tests of one sample found, on the primary scale: a sentence for each question."""
    tests = analysis.tests_of(sample, content.scale)
    return " ".join(
        _sentence(tests[(tests["contrast"] == contrast) & (tests["term"] == term)])
        for contrast, term in analysis.questions
    )


def tally(analysis: Analysis) -> str:
    """How many participants ended in each status."""
    if analysis.subjects.empty:
        return ""
    counts = analysis.subjects["status"].value_counts()
    parts = (f"{counts[status]} {words}" for status, words in STATUSES.items() if status in counts)
    return f"{count(len(analysis.subjects), 'participant')}: {', '.join(parts)}."


def summary_text(content: Content) -> str:
    """The lines that a run ends with."""
    lines = [content.title]
    for analysis in content.analyses:
        lines += ["", f"{analysis.title}. {tally(analysis)}".rstrip()]
        lines += [f"  {answer(content, analysis, sample)}" for sample in content.samples]
    if content.warnings:
        lines += ["", *(f"Warning: {warning}" for warning in content.warnings)]
    return "\n".join(lines) + "\n"


def _sentence(tests: pd.DataFrame) -> str:
    first, tested = tests.iloc[0], tests.dropna(subset="p")
    size = f"{first['n_a']:.0f}"
    if first["group_b"]:
        size += f" {first['group_a']} and {first['n_b']:.0f} {first['group_b']}"
    who = "that passed every gate" if first["sample"] == "gated" else "with a valid fit"
    among = f"Among the {size} subjects {who}"
    if tested.empty:
        against = f" against {first['term']}" if first["contrast"] == "slope" else ""
        return f"{among}, no path could be tested{against} ({first['note']})."
    found = tested[tested["p_adjusted"] < ALPHA].sort_values("p")
    if found.empty:
        nothing = _PHRASES[first["contrast"]][0].format_map(first)
        least = f"smallest adjusted p = {tested['p_adjusted'].min():.2g}"
        return f"{among}, no path {nothing} ({len(tested)} tested; {least})."
    return f"{among}, " + "; ".join(_finding(row) for _, row in found.iterrows()) + "."


def _finding(row: pd.Series) -> str:
    _, up, down, noun = _PHRASES[row["contrast"]]
    phrase = (up if row["difference"] > 0 else down).format_map(row)
    return (
        f"{row['source']} -> {row['target']} {phrase} "
        f"({row['scale']} {noun} {row['difference']:.3g}, 95% interval "
        f"{row['ci_low']:.3g} to {row['ci_high']:.3g}, adjusted p = {row['p_adjusted']:.2g})"
    )
