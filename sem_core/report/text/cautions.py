"""What should temper an answer, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from sem_core.errors import count
from sem_core.group.adjust import ALPHA
from sem_core.report.content import Analysis, Content, where
from sem_core.report.text import robustness, wording

WEAK_INFLATION = 5.0
"""A path whose error is widened more than this by the other parameters is barely determined."""
_WEAK_SHARE, _MANY_FAIL, _HARSH, _COMMON = 0.1, 0.25, 0.1, 0.1


@dataclass(frozen=True)
class Caution:
    text: str
    advice: str = ""
    """What follows from it. The summary leaves this out."""


def cautions(content: Content, analysis: Analysis) -> list[Caution]:
    """Everything that bears on this analysis's answer, the gravest first."""
    listed = [*sample_cautions(content, analysis), *_fragile(content, analysis)]
    listed += _one_scale(content, analysis)
    for part in content.parts_of(analysis):
        of_part = [*_harsh_cutoffs(content, part), *_weak_paths(part), *_lower_minima(part)]
        listed += _placed(of_part, part, analysis)
    return [*listed, *_measures(analysis), *_left_out(analysis), *_direction(content, analysis)]


def sample_cautions(content: Content, analysis: Analysis) -> list[Caution]:
    """The ways in which exclusions, or groups that are unlike, may have made the answer."""
    listed = []
    if analysis.questions:
        listed = [*_too_few(content, analysis), *_changed(content, analysis), *_unequal(analysis)]
    for part in content.parts_of(analysis):
        listed += _placed(
            [*_many_fail(content, part), *_unlike_quality(content, part)], part, analysis
        )
    return listed


def path_determination(analysis: Analysis) -> pd.DataFrame:
    """By source and target: how firmly the subjects' data determine each path."""
    rows = analysis.rows.path_diagnostics
    rows = rows.assign(weak=rows["se_inflation"] > WEAK_INFLATION)
    return rows.groupby(["source", "target"], sort=False).agg(
        median=("se_inflation", "median"),
        largest=("se_inflation", "max"),
        weak=("weak", "mean"),
        spread=("spread", "max"),
    )


def _placed(listed: list[Caution], part: Analysis, whole: Analysis) -> list[Caution]:
    prefix = f"({part.title}) " if part is not whole else ""
    return [Caution(prefix + caution.text, caution.advice) for caution in listed]


def _too_few(content: Content, analysis: Analysis) -> Iterator[Caution]:
    gated, ungated = (
        pd.concat(
            analysis.tests_of(sample, content.scale, question) for question in analysis.questions
        )
        for sample in ("gated", "all")
    )
    if gated["p"].notna().any() or not gated["note"].str.contains("too few").any():
        return
    counts = pd.concat(part.rows.gating_counts for part in content.parts_of(analysis))
    lost = counts[(counts["reason"] != "any") & (counts["n"] > 0)].groupby("reason")["n"].sum()
    lost = lost.sort_values(ascending=False, kind="stable")
    why = ", ".join(f"{wording.reason(code)}: {n:.0f}" for code, n in lost[:3].items())
    if not why:  # nobody was lost, so the gates are not to blame
        yield Caution("The groups are too small to be tested.")
        return
    text = f"Too few subjects passed every gate to be tested ({why})"
    if ungated["p"].notna().any():
        advice = "It includes subjects whom the model describes poorly, which can bias a path."
        yield Caution(f"{text}. Read the ungated result, among all valid fits.", advice)
    else:
        yield Caution(f"{text}, and there is no ungated result either.")


def _changed(content: Content, analysis: Analysis) -> Iterator[Caution]:
    rows = analysis.leading(
        analysis.rows.gating_conclusions,
        effect="direct",
        scale=content.scale,
        contrast=analysis.questions[0][0],
        differs="true",
    )
    if len(rows):
        paths = dict.fromkeys(map(wording.arrow, rows["source"], rows["target"]))
        yield Caution(
            f"The conclusion for {wording.series(paths, 4)} depends on whether subjects who fit "
            "poorly are left out.",
            "Report both samples.",
        )


def _unequal(analysis: Analysis) -> Iterator[Caution]:
    rows = where(analysis.rows.gating_tests, against="group")
    for row in rows[rows["p"] < ALPHA].drop_duplicates(["group_a", "group_b"]).itertuples():
        what = "were excluded" if row.excluded == "any" else "fitted poorly, of the valid fits"
        yield Caution(
            f"Exclusions are unequal: {wording.percent(row.mean_a)} of {row.group_a} and "
            f"{wording.percent(row.mean_b)} of {row.group_b} {what} ({wording.p_is(row.p)}).",
            "If the model suits one group less well, a connection that it lacks can show as a "
            "difference in a neighbouring path.",
        )


def _many_fail(content: Content, analysis: Analysis) -> Iterator[Caution]:
    valid = analysis.valid
    poor = int((valid["status"] == "poor_fit").sum())
    expected = 0 if content.gating.fixed else content.gating.rate
    if poor > 2 and poor > max(_MANY_FAIL, 2 * expected) * len(valid):
        text = f"{poor} of {len(valid)} valid fits ({wording.percent(poor / len(valid))}) failed "
        if content.gating.fixed:
            yield Caution(f"{text}the fixed cut-offs.", "Any who pass may not be typical.")
            return
        text += f"the fit gate, where {content.gating.acceptable} would fail about "
        text += f"{expected * 100:g}%."
        if 2 * poor > len(valid) and not (content.gating.tolerance or content.gating.piecewise):
            text += (
                " The gate asked for exact fit, which real data seldom give: to ask for close fit,"
                " set gates.tolerance to 0.08."
            )
        yield Caution(
            text, "The model probably lacks something, and any who pass may not be typical."
        )


def _unlike_quality(content: Content, analysis: Analysis) -> Iterator[Caution]:
    rows = where(analysis.rows.group_sample, sample=content.shown_sample(analysis), role="quality")
    for measure, groups in rows[rows["p"] < ALPHA].groupby("measure", sort=False):
        means = wording.series(f"{row.mean:.3g} in {row.group}" for row in groups.itertuples())
        text = f"The groups differ in {wording.SAMPLE_MEASURES[measure]}: {means}"
        if (groups["sd"] == 0).all():
            text += f". It is confounded with group, so {measure} cannot be a covariate."
        else:
            text += f" ({wording.p_is(groups['p'].iloc[0])}). To allow for it, add {measure} to "
            text += "group.covariates."
        yield Caution(text, "A difference in the data's quality can pass for one in the paths.")


def _lower_minima(analysis: Analysis) -> Iterator[Caution]:
    gains = analysis.valid["lower_minimum_gain"].dropna()
    if len(gains) > 2 and len(gains) >= _COMMON * len(analysis.valid):
        yield Caution(
            f"In {len(gains)} of {len(analysis.valid)} valid fits, a solution whose feedback is "
            f"unstable or infinite fits better than the stable one (median gain in χ² "
            f"{gains.median():.1f}).",
            "The stable one is reported. That this is common hints at a wrong model, or at a loop "
            "whose inputs are too weak to determine it.",
        )


def _fragile(content: Content, analysis: Analysis) -> Iterator[Caution]:
    comparisons = [(analysis.keys["model"], robustness.across_models(content, analysis))]
    if analysis is content.primary and len(content.variants):
        comparisons.append(
            (content.variants["variant"].iloc[0], robustness.across_variants(content))
        )
    for name, findings in comparisons:
        if lost := [finding for finding in findings if name in finding.found_in and finding.not_in]:
            paths = wording.series(dict.fromkeys(finding.path for finding in lost), 4)
            yield Caution(f"What was found for {paths} does not hold in every {lost[0].kind}.")


def _one_scale(content: Content, analysis: Analysis) -> Iterator[Caution]:
    other = "raw" if content.scale == "standardized" else "standardized"
    paths: list[str] = []
    for question in analysis.questions:
        primary, beside = (
            analysis.tests_of(content.shown_sample(analysis), scale, question)
            for scale in (content.scale, other)
        )
        lone = primary[
            (primary["p_adjusted"] < ALPHA).to_numpy() & (beside["p"] >= ALPHA).to_numpy()
        ]
        paths += map(wording.arrow, lone["source"], lone["target"])
    if paths:
        yield Caution(
            f"What was found for {wording.series(dict.fromkeys(paths), 4)} does not show on the "
            f"{wording.SCALES[other]} scale.",
            "A standardised path also moves with the variances of its regions, and a raw one with "
            "the units of each subject's series.",
        )


def _harsh_cutoffs(content: Content, analysis: Analysis) -> Iterator[Caution]:
    if content.gating.fixed and (rate := analysis.valid["false_rejection"].mean()) > _HARSH:
        yield Caution(
            f"Even a true model would fail the fixed cut-offs in {wording.percent(rate)} of "
            "these subjects.",
            "Calibrated cut-offs allow for the length and smoothness of each subject's series.",
        )


def _weak_paths(analysis: Analysis) -> Iterator[Caution]:
    firm = path_determination(analysis)
    if weak := [wording.arrow(*path) for path in firm.index[firm["weak"] >= _WEAK_SHARE]]:
        yield Caution(
            f"In {_WEAK_SHARE:.0%} or more of subjects, the data barely determine "
            f"{wording.series(weak, 4)}.",
            "Other parameters can stand in for such a path, so its estimates are erratic "
            "(empirical under-identification).",
        )


def _measures(analysis: Analysis) -> Iterator[Caution]:
    rows = analysis.rows.gating_tests
    rows = rows[(rows["against"] != "group") & (rows["p"] < ALPHA)].drop_duplicates("against")
    for row in rows.itertuples():
        why = "" if row.excluded == "any" else " for poor fit"
        yield Caution(
            f"Exclusion goes with {wording.MEASURES.get(row.against, row.against)}: "
            f"{row.mean_a:.3g} in those excluded{why}, "
            f"and {row.mean_b:.3g} in those included ({wording.p_is(row.p)}).",
            "Those who were included are not a random part of the sample.",
        )


def _left_out(analysis: Analysis) -> Iterator[Caution]:
    for (tests, code), rows in analysis.rows.group_left_out.groupby(["left_out_of", "reason"]):
        who = f"{count(len(rows), 'subject')} with a valid fit {'is' if len(rows) == 1 else 'are'}"
        yield Caution(f"{who} left out of {tests}: {wording.reason(code)}.")


def _direction(content: Content, analysis: Analysis) -> Iterator[Caution]:
    tests = analysis.leading(
        analysis.rows.group_tests, sample=content.shown_sample(analysis), scale=content.scale
    )
    significant, marks = tests[tests["p_adjusted"] < ALPHA], analysis.marks
    paths = dict.fromkeys(zip(significant["source"], significant["target"], strict=True))
    if open_ended := [path for path in paths if path in marks]:
        signs = "".join(marks[path] for path in open_ended)
        meanings = {"†": "reversed", "‡": "replaced by a shared cause"}
        ways = [meaning for sign, meaning in meanings.items() if sign in signs]
        kind = "linear, normal model" if content.gating.piecewise else "model"
        yield Caution(
            "The data cannot confirm the direction of "
            f"{wording.series((wording.arrow(*path) for path in open_ended), 4)}.",
            f"Another {kind}, with "
            f"{'that' if len(open_ended) == 1 else 'such an'} arrow {' or '.join(ways)}, "
            "fits just as well.",
        )
