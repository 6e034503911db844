"""The answer in sentences, for the top of the page and for the summary."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sem_core.errors import count
from sem_core.group.adjust import ADJUSTMENTS, ALPHA
from sem_core.report.content import Analysis, Content, Question, where
from sem_core.report.text import wording
from sem_core.report.text.cautions import sample_cautions
from sem_core.report.text.outside import outside_the_model

_MOST_NAMED = 4
_PLAIN = str.maketrans({"→": "->", wording.MINUS: "-", wording.NO_BREAK: " "})


@dataclass(frozen=True)
class _Phrases:
    one: str
    several: str
    up: str
    down: str
    beside: str
    """Completes ``up`` and ``down`` in a headline."""
    noun: str


_PHRASES = {
    "groups": _Phrases(
        "differs detectably between {group_a} and {group_b}",
        "differ between {group_a} and {group_b}",
        "is higher in {group_a}",
        "is lower in {group_a}",
        " than in {group_b}",
        "difference",
    ),
    "slope": _Phrases(
        "goes detectably with {term}",
        "go with {term}",
        "rises with {term}",
        "falls with {term}",
        "",
        "slope",
    ),
    "change": _Phrases("changes detectably", "change", "increases", "decreases", "", "change"),
    "mean": _Phrases(
        "differs detectably from zero in {group_a}",
        "differ from zero in {group_a}",
        "is positive",
        "is negative",
        " in {group_a}",
        "mean",
    ),
    "interaction": _Phrases(
        "changes detectably more in one of {group_a} and {group_b}",
        "change differently in {group_a} and {group_b}",
        "has a more positive change in {group_a}",
        "has a more negative change in {group_a}",
        " than in {group_b}",
        "difference",
    ),
}


@dataclass(frozen=True)
class Answer:
    """One question's result, as the page leads with it."""

    headline: str
    evidence: str
    findings: tuple[str, ...] = ()
    remarks: str = ""
    other_sample: str = ""
    """What the other sample found, if that is not the same."""
    outside: str = ""
    """Whether there is an effect where the model does not look, and whether findings survive."""


def answers(content: Content, analysis: Analysis) -> list[Answer]:
    """One for each question, the primary ones first."""
    return [_answer(content, analysis, question) for question in analysis.questions]


def basis(content: Content, analysis: Analysis) -> str:
    """What the answers rest on."""
    first = analysis.tests_of(content.samples[0], content.scale, analysis.questions[0]).iloc[0]
    test = wording.method_of(first, content.groups)
    given = f", allowing for {wording.series(content.covariates)}" * bool(content.covariates)
    control = ADJUSTMENTS[
        "holm" if first["adjustment"] == "max_t" else first["adjustment"]
    ].controls
    return (
        f"{wording.sentence(wording.TESTS[test])}, on {wording.SCALES[content.scale]} "
        f"paths ({analysis.title}){given}, with the {control} held at {ALPHA:.0%}."
    )


def tally(analysis: Analysis) -> str:
    """How many participants ended in each status."""
    subjects = analysis.rows.subjects
    if subjects.empty:
        return ""
    counts = subjects["status"].value_counts()
    parts = (f"{counts[code]} {text}" for code, text in wording.STATUSES.items() if code in counts)
    return f"{count(len(subjects), 'participant')}: {', '.join(parts)}."


def summary_text(content: Content) -> str:
    """The lines that a run ends with. They spell arrows and signs as a terminal can."""
    primary, *others = content.analyses
    lines = [content.title, "", f"{primary.title}. {tally(primary)}".rstrip()]
    for question in primary.questions:
        tests, other = (primary.tests_of(one, content.scale, question) for one in content.samples)
        lines += [f"  {_sentence(tests)}", f"  {_agreement(tests, other) or _sentence(other)}"]
        if outside := outside_the_model(content, primary, question):
            lines.append(f"  {outside}")
    if others:
        named = wording.series((f"[{one.title}]" for one in others), _MOST_NAMED)
        lines += ["", f"The report also has {named}."]
    cautions = [f"Caution: {one.text}" for one in sample_cautions(content, content.primary)]
    if notes := cautions + [f"Warning: {warning}" for warning in content.warnings]:
        lines += ["", *notes]
    return "\n".join(lines).translate(_PLAIN) + "\n"


def _answer(content: Content, analysis: Analysis, question: Question) -> Answer:
    tests, other = (analysis.tests_of(one, content.scale, question) for one in content.samples)
    first, phrases = tests.iloc[0], _PHRASES[question[0]]
    tested, found = tests.dropna(subset="p"), _found(tests)
    outside = outside_the_model(content, analysis, question)
    if tested.empty:
        against = f" against {first['term']}" * (question[0] == "slope")
        against += f" for {first['term']}" * (len(content.groups) > 2 and bool(first["group_b"]))
        headline = f"No path could be tested{against}."
        if "too few" in first["note"] and other["p"].notna().any():
            headline = f"Too few subjects passed the gates to test any path{against}."
        return Answer(headline, _sentence(tests), other_sample=_sentence(other), outside=outside)

    among, findings, remarks = f"Among the {_who(first)}", [], []
    if found.empty:
        headline = f"No path {phrases.one.format_map(_named(first))}."
        evidence = (
            f"{among}, with {count(len(tested), 'path')} tested, the smallest adjusted "
            f"{wording.p_is(tested['p_adjusted'].min())}."
        )
        if question == analysis.questions[0]:
            evidence += (
                " That does not rule out an effect: the intervals say how large one could be."
            )
    elif len(found) == 1:
        (row,) = found.itertuples()
        path = f"The path from {row.source} to {row.target}"
        headline = f"{path} {_direction(row)}{phrases.beside.format_map(_named(first))}."
        evidence = f"{among}{_means(row)} ({_numbers(row)})."
        remarks += [f"It is the only finding in {len(tested)} paths."] * (len(tested) > 1)
    else:
        headline = (
            f"{len(found)} of {len(tested)} paths {phrases.several.format_map(_named(first))}."
        )
        evidence, findings = f"{among}:", _findings(found)
    if len(skipped := tests[tests["p"].isna()]):
        causes = "; ".join(dict.fromkeys(skipped["note"]))
        remarks.append(f"{count(len(skipped), 'path')} could not be tested: {causes}.")
    remarks += _omnibus(content, analysis, question)
    same = _agreement(tests, other)
    beside = "" if same else _sentence(other)
    remark = " ".join([*remarks, same]).strip()
    return Answer(headline, evidence, tuple(findings), remark, beside, outside)


def _agreement(tests: pd.DataFrame, other: pd.DataFrame) -> str:
    """Empty unless both samples were tested, and found the same paths with the same signs."""
    tested = tests["p"].notna().any() and other["p"].notna().any()
    same = tested and _signs(_found(other)) == _signs(_found(tests))
    return f"The conclusion is the same among the {_who(other.iloc[0])}." if same else ""


def _means(row: Any) -> str:
    """Without them, a lower path might be read as a weaker one when it is more negative."""
    if not row.group_b:
        return f", it {_direction(row)}"
    digits = wording.digits_for(row.mean_a, row.mean_b, least=2)
    a, b = (wording.number(mean, digits) for mean in (row.mean_a, row.mean_b))
    what = "its change" if row.contrast == "interaction" else "it"
    return f", {what} averages {a} in {_group(row.group_a)} and {b} in {_group(row.group_b)}"


def _omnibus(content: Content, analysis: Analysis, question: Question) -> list[str]:
    wanted = {"sample": content.samples[0], "scale": content.scale, "test": "permutation"}
    rows = where(analysis.rows.group_omnibus, contrast=question[0], term=question[1], **wanted)
    return [
        f"Taking all paths together, there is {'' if p < ALPHA else 'no clear '}evidence of an "
        f"effect ({'adjusted ' * (p != plain)}{wording.p_is(p)}, by permutation)."
        for plain, p in rows[["p", "p_adjusted"]].dropna().to_numpy().tolist()
    ]


def _found(tests: pd.DataFrame) -> pd.DataFrame:
    return tests[tests["p_adjusted"] < ALPHA].sort_values("p", kind="stable")


def _signs(found: pd.DataFrame) -> set[tuple[str, str, bool]]:
    return {(row.source, row.target, row.difference > 0) for row in found.itertuples()}


def _group(name: str) -> str:
    """A code needs its noun, or it would read as one more number."""
    return f"group {name}" if name.lstrip("-").replace(".", "", 1).isdecimal() else name


def _named(row: Any) -> dict[str, str]:
    return {"term": row["term"], **{key: _group(row[key]) for key in ("group_a", "group_b")}}


def _who(row: pd.Series) -> str:
    size = f"{row['n_a']:.0f}"
    if row["group_b"]:
        size += f" {_group(row['group_a'])} and {row['n_b']:.0f} {_group(row['group_b'])}"
    who = "that passed every gate" if row["sample"] == "gated" else "with a valid fit"
    return f"{size} subjects {who}"


def _sentence(tests: pd.DataFrame) -> str:
    first, tested, found = tests.iloc[0], tests.dropna(subset="p"), _found(tests)
    among = f"Among the {_who(first)}"
    if tested.empty:
        against = f" against {first['term']}" * (first["contrast"] == "slope")
        return f"{among}, no path could be tested{against} ({first['note']})."
    if found.empty:
        nothing = _PHRASES[first["contrast"]].one.format_map(_named(first))
        least = f"smallest adjusted {wording.p_is(tested['p_adjusted'].min())}"
        return f"{among}, no path {nothing} ({len(tested)} tested; {least})."
    return f"{among}, {'; '.join(_findings(found))}."


def _findings(found: pd.DataFrame) -> list[str]:
    """The clearest few, and a count of the others."""
    shown = found if len(found) <= _MOST_NAMED else found[: _MOST_NAMED - 1]
    named = [
        f"{wording.arrow(row.source, row.target)} {_direction(row)} ({_numbers(row)})"
        for row in shown.itertuples()
    ]
    more = len(found) - len(shown)
    return named + [f"{more} more paths show an effect"] * bool(more)


def _direction(row: Any) -> str:
    phrases = _PHRASES[row.contrast]
    return (phrases.up if row.difference > 0 else phrases.down).format_map(_named(row._asdict()))


def _numbers(row: Any) -> str:
    value, interval = wording.estimate(row)
    size = f"{wording.SCALES[row.scale]} {_PHRASES[row.contrast].noun} {value}"
    if row.contrast == "slope":
        size = f"slope {value} per unit, of the {wording.SCALES[row.scale]} path"
    return f"{size}, 95% interval {interval}, adjusted {wording.p_is(row.p_adjusted)}"
