"""The answer in sentences, for the top of the page and for the summary."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sem_core.errors import count
from sem_core.group.adjust import ADJUSTMENTS, ALPHA
from sem_core.report.content import Analysis, Content, Question, where
from sem_core.report.text import robustness, wording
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
    given = f", allowing for {wording.series(content.covariates)}" if content.covariates else ""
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
        tests, other = (primary.tests_of(item, content.scale, question) for item in content.samples)
        lines += [f"  {_sentence(tests)}", f"  {_agreement(tests, other) or _sentence(other)}"]
        if outside := outside_the_model(content, primary, question):
            lines.append(f"  {outside}")
    if len(content.variants):
        lines.append(f"  {_variants(content)}")
    if others:
        named = wording.series((f"[{item.title}]" for item in others), _MOST_NAMED)
        lines += ["", f"The report also has {named}."]
    cautions = [f"Caution: {item.text}" for item in sample_cautions(content, content.primary)]
    if notes := cautions + [f"Warning: {warning}" for warning in content.warnings]:
        lines += ["", *notes]
    return "\n".join(lines).translate(_PLAIN) + "\n"


def _variants(content: Content) -> str:
    """Which there are, and whether the findings hold in them."""
    names = list(dict.fromkeys(content.variants["variant"]))[1:]
    text = f"{count(len(names), 'variant')} also ran ({wording.series(names, _MOST_NAMED)})."
    findings = robustness.across_variants(content)
    tested = set(content.variants.dropna(subset="p")["variant"])
    if untested := [name for name in names if name not in tested]:
        text += f" Nothing could be tested in {wording.series(untested, _MOST_NAMED)}."
    if fragile := dict.fromkeys(finding.path for finding in findings if finding.not_in):
        return (
            f"{text} The result for {wording.series(fragile, _MOST_NAMED)} depends on the variant."
        )
    return text if untested else f"{text} No conclusion depends on the variant."


def _answer(content: Content, analysis: Analysis, question: Question) -> Answer:
    tests, other = (
        analysis.tests_of(sample, content.scale, question) for sample in content.samples
    )
    first, phrases = tests.iloc[0], _PHRASES[question[0]]
    tested, significant = tests.dropna(subset="p"), _significant(tests)
    outside = outside_the_model(content, analysis, question)
    if tested.empty:
        against = f" against {first['term']}" if question[0] == "slope" else ""
        against += (
            f" for {first['term']}" if len(content.groups) > 2 and bool(first["group_b"]) else ""
        )
        headline = f"No path could be tested{against}."
        if "too few" in first["note"] and other["p"].notna().any():
            headline = f"Too few subjects passed the gates to test any path{against}."
        return Answer(headline, _sentence(tests), other_sample=_sentence(other), outside=outside)

    among, findings, remarks = f"Among the {_who(first)}", [], []
    if significant.empty:
        headline = f"No path {phrases.one.format_map(_named(first))}."
        evidence = (
            f"{among}, with {count(len(tested), 'path')} tested, the smallest adjusted "
            f"{wording.p_is(tested['p_adjusted'].min())}."
        )
        if question == analysis.questions[0]:
            evidence += (
                " That does not rule out an effect: the intervals say how large one could be."
            )
    elif len(significant) == 1:
        (row,) = significant.itertuples()
        path = f"The path from {row.source} to {row.target}"
        headline = f"{path} {_direction(row)}{phrases.beside.format_map(_named(first))}."
        evidence = f"{among}{_means(row)} ({_numbers(row)})."
        remarks += [f"It is the only finding in {len(tested)} paths."] if len(tested) > 1 else []
    else:
        verb = phrases.several.format_map(_named(first))
        headline = f"{len(significant)} of {len(tested)} paths {verb}."
        evidence, findings = f"{among}:", _findings(significant)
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
    same = tested and _signs(_significant(other)) == _signs(_significant(tests))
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
        f"effect ({'' if p == plain else 'adjusted '}{wording.p_is(p)}, by permutation)."
        for plain, p in rows[["p", "p_adjusted"]].dropna().to_numpy().tolist()
    ]


def _significant(tests: pd.DataFrame) -> pd.DataFrame:
    return tests[tests["p_adjusted"] < ALPHA].sort_values("p", kind="stable")


def _signs(significant: pd.DataFrame) -> set[tuple[str, str, bool]]:
    return {(row.source, row.target, row.difference > 0) for row in significant.itertuples()}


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
    first, tested, significant = tests.iloc[0], tests.dropna(subset="p"), _significant(tests)
    among = f"Among the {_who(first)}"
    if tested.empty:
        against = f" against {first['term']}" if first["contrast"] == "slope" else ""
        return f"{among}, no path could be tested{against} ({first['note']})."
    if significant.empty:
        nothing = _PHRASES[first["contrast"]].one.format_map(_named(first))
        least = f"smallest adjusted {wording.p_is(tested['p_adjusted'].min())}"
        return f"{among}, no path {nothing} ({len(tested)} tested; {least})."
    return f"{among}, {'; '.join(_findings(significant))}."


def _findings(significant: pd.DataFrame) -> list[str]:
    """The clearest few, and a count of the others."""
    shown = significant if len(significant) <= _MOST_NAMED else significant[: _MOST_NAMED - 1]
    named = [
        f"{wording.arrow(row.source, row.target)} {_direction(row)} ({_numbers(row)})"
        for row in shown.itertuples()
    ]
    more = len(significant) - len(shown)
    return named + ([f"{more} more paths show an effect"] if more else [])


def _direction(row: Any) -> str:
    phrases = _PHRASES[row.contrast]
    return (phrases.up if row.difference > 0 else phrases.down).format_map(_named(row._asdict()))


def _numbers(row: Any) -> str:
    value, interval = wording.estimate(row)
    size = f"{wording.SCALES[row.scale]} {_PHRASES[row.contrast].noun} {value}"
    if row.contrast == "slope":
        size = f"slope {value} per unit, of the {wording.SCALES[row.scale]} path"
    return f"{size}, 95% interval {interval}, adjusted {wording.p_is(row.p_adjusted)}"
