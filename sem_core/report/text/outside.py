"""Is there an effect where the model does not look, and does each finding survive it?"""

from collections.abc import Iterator

import pandas as pd

from sem_core.errors import count
from sem_core.group.adjust import ALPHA
from sem_core.report.content import Analysis, Content, Question
from sem_core.report.text import wording

_MOST_NAMED = 3
_EFFECTS = {
    "groups": ("The groups also differ", "The groups differ", "No difference shows"),
    "interaction": (
        "The groups also change differently",
        "The groups change differently",
        "No difference in change shows",
    ),
    "change": ("There is also a change", "There is a change", "No change shows"),
    "slope": ("There is also a slope on {}", "There is a slope on {}", "No slope on {} shows"),
    "mean": ("Regions are also connected", "Regions are connected", "No connection shows"),
}
"""By contrast, how to say that there is an effect beside a finding, without one, or none."""


def outside_the_model(content: Content, analysis: Analysis, question: Question) -> str:
    """Empty if the model joins every pair of regions.

    The pairs are read among all valid fits, since the gate removes those in whom they are joined.
    """
    sample = content.shown_sample(analysis)
    pairs = analysis.omitted_of("all", content.scale, question)
    tests = analysis.tests_of(sample, content.scale, question)
    if pairs.empty or tests["p"].isna().all():
        return ""
    if pairs["p"].isna().all():
        return f"The pairs that the model leaves unjoined were not tested: {pairs['note'].iloc[0]}."

    findings = tests[tests["p_adjusted"] < ALPHA]
    beside, alone, nothing = (text.format(question[1]) for text in _EFFECTS[question[0]])
    tested, effects = pairs["p"].count(), pairs[pairs["p_adjusted"] < ALPHA].sort_values("p")
    if effects.empty:
        sentences = [
            f"{nothing} in the {count(tested, 'pair')} of regions that the model leaves unjoined "
            f"(all valid fits; smallest adjusted {wording.p_is(pairs['p_adjusted'].min())})."
        ]
    else:
        named = (
            f"between {row.source} and {row.target} (adjusted {wording.p_is(row.p_adjusted)})"
            for row in effects.itertuples()
        )
        sentences = [
            f"{beside if len(findings) else alone} where the model does not look, among all valid "
            f"fits: {wording.series(named, _MOST_NAMED)}."
        ]
    sentences += _survival(findings)
    if len(effects) and content.gating.standardize:
        if _survives(findings).any():
            sentences.append(
                "That is no proof: correlations were fitted, and a path of correlations also moves "
                "when an undrawn connection changes the variances of its regions."
            )
    elif len(effects):
        sentences += _doubts(tests, analysis.tests_of("all", "raw", question))
    return " ".join(sentences)


def _survives(tests: pd.DataFrame) -> pd.Series:
    same_sign = tests["difference_completed"] * tests["difference"] > 0
    return same_sign & (tests["p_adjusted_completed"] < ALPHA)


def _survival(findings: pd.DataFrame) -> Iterator[str]:
    judged = findings.dropna(subset="p_adjusted_completed")
    if len(judged) < len(findings):
        reason = findings.drop(judged.index)["note_completed"].iloc[0]
        yield f"Whether the findings hold with those connections freed is unknown: {reason}."
    if judged.empty:
        return
    kept, lost = judged[_survives(judged)], judged[~_survives(judged)]
    note = judged["note_completed"].iloc[0]
    lead = f"With those connections freed ({note})" if note else "With those connections freed"
    if lost.empty and len(kept) > 1:
        yield f"{lead}, every finding survives."
        return
    clauses = [
        f"{_named(rows)} {singular if len(rows) == 1 else plural}"
        for rows, singular, plural in (
            (kept, "survives", "survive"),
            (lost, "does not survive", "do not survive"),
        )
        if len(rows)
    ]
    p = f" (adjusted {wording.p_is(judged['p_adjusted_completed'].iloc[0])})"
    yield f"{lead}, {', but '.join(clauses)}{p if len(judged) == 1 else ''}."


def _doubts(tests: pd.DataFrame, safest: pd.DataFrame) -> Iterator[str]:
    """Completing the model fully protects only raw paths, among all valid fits."""
    lost = (safest["p_adjusted_completed"].notna() & ~_survives(safest)).to_numpy()
    if (doubtful := (tests["p_adjusted"] < ALPHA) & _survives(tests) & lost).any():
        yield (
            f"But {_named(tests[doubtful])} would not survive on the raw scale among all valid "
            "fits, which is the safer test: an undrawn connection also changes the variances by "
            "which paths are standardised."
        )


def _named(tests: pd.DataFrame) -> str:
    return wording.series(map(wording.arrow, tests["source"], tests["target"]), _MOST_NAMED + 1)
