"""The rows of the tables of tests, of means and of omnibus tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from sem_core.errors import count
from sem_core.group.adjust import adjust
from sem_core.group.anova import welch_anova
from sem_core.group.contrasts import Cohort, Contrast, Kind, contrasts_of, group_mean
from sem_core.group.design import Design, Untestable
from sem_core.group.family import ContrastResults, Method, run_family, untestable_reasons
from sem_core.group.linear import hedges_g
from sem_core.group.registry import GROUP_TESTS
from sem_core.study.second_level.slices import COMPLETED, OMITTED, PathFamily, Slice
from sem_core.study.settings.group import GroupSettings
from sem_core.tables.write import Row

_NOT_LINEAR = "a piecewise model cannot be completed"
_MOST_LOST = 0.25
"""If the completed model loses more than this share of a sample, its test is not the same one."""


@dataclass(frozen=True)
class GroupRows:
    """What the slices have given so far."""

    every_test: list[Row] = field(default_factory=list)
    """Of paths and of effects."""
    means: list[Row] = field(default_factory=list)
    omnibus: list[Row] = field(default_factory=list)
    omitted: list[Row] = field(default_factory=list)

    @property
    def tests(self) -> list[Row]:
        return [row for row in self.every_test if row["effect"] == "direct"]

    @property
    def effects(self) -> list[Row]:
        return [row for row in self.every_test if row["effect"] != "direct"]


def add_slice(rows: GroupRows, analysis: Slice, settings: GroupSettings, primary: bool) -> None:
    """Test every contrast in every family, in both samples. The slice may hold the ``primary``."""
    leading = (
        settings.primary.sample,
        settings.scale,
        settings.primary_contrast,
        settings.tests[0],
    )
    for sample in ("gated", "all"):
        chosen = analysis.sample(sample)
        cohort = analysis.cohort.take(chosen)
        questions = _questions(cohort, analysis, settings)
        for family in (each.take(chosen) for each in analysis.families if each.effect != COMPLETED):
            direct, omitted = family.effect == "direct", family.effect == OMITTED
            place = analysis.keys | {"effect": family.effect, "sample": sample}
            place["scale"] = family.scale
            if not omitted:
                rows.means.extend(place | row for row in _means(cohort, family, settings))
            for kind, contrasts in questions.items():
                where = place | {"contrast": kind}
                # A fixed path's standardised value varies, but its sign is the user's own.
                fixed = analysis.fixed_paths if direct and kind == "mean" else ()
                methods = {
                    test: replace(_method(settings, test), fixed_paths=fixed)
                    for test in ({*settings.tests, "permutation"} if direct else settings.tests)
                }
                answers = {
                    test: run_family(contrasts, family.values, family.errors, method)
                    for test, method in methods.items()
                }
                for test in settings.tests:
                    method = methods[test]
                    leads = primary and (sample, family.scale, kind, test) == leading
                    tests = [
                        where | row | {"primary": leads and (direct or omitted)}
                        for answer in answers[test]
                        for row in _tests(cohort, answer, family, method)
                    ]
                    if direct:
                        completed = _completed(analysis, settings, sample, family, kind, method)
                        tests = [row | more for row, more in zip(tests, completed, strict=True)]
                    if omitted:
                        rows.omitted.extend(_with_omitted_notes(tests, analysis))
                    else:
                        rows.every_test.extend(tests)
                if direct:
                    omnibus = _adjusted([*map(_all_paths, answers["permutation"])], settings)
                    if kind != "slope" and len(contrasts) > 1:
                        omnibus += _adjusted([*_all_groups(cohort, contrasts, family)], settings)
                    rows.omnibus.extend(where | row for row in omnibus)


def _questions(
    cohort: Cohort, analysis: Slice, settings: GroupSettings
) -> dict[Kind, list[Contrast]]:
    return contrasts_of(cohort, analysis.paired, mean="mean" in settings.contrasts)


def _completed(
    analysis: Slice,
    settings: GroupSettings,
    sample: str,
    drawn: PathFamily,
    kind: Kind,
    method: Method,
) -> list[Row]:
    """The completed model's columns, for each contrast of this kind and each ``drawn`` path."""
    completion, chosen, notes = analysis.completion, analysis.sample(sample), []
    # The drawn model's gate selects on the very connections that are freed, which would bias this.
    if completion.is_saturated and (analysis.sample("all") != chosen).any():
        chosen = analysis.sample("all")
        notes.append("in all valid fits, since nobody then fits poorly")
    family = analysis.family(COMPLETED, drawn.scale)
    valid = chosen & np.isfinite(family.values).all(axis=1)
    contrasts = _questions(analysis.cohort.take(valid), analysis, settings)[kind]
    absent, lost = len(completion.absent), int(chosen.sum() - valid.sum())
    invalid = f"the completed model has no valid fit in {lost} of {count(chosen.sum(), 'subject')}"

    reason = ""
    if not analysis.linear:
        reason = _NOT_LINEAR
    elif absent and not completion.freed:
        reason = "no absent path can be freed with the model still identified"
    elif lost > _MOST_LOST * chosen.sum():
        reason = invalid
    if reason:
        return [{"note_completed": reason}] * (len(contrasts) * len(drawn.ends))

    if len(completion.freed) < absent:
        notes.append(f"only {len(completion.freed)} of {absent} absent paths can be freed")
    if lost:
        notes.append(f"{invalid}, who are left out")
    return [
        {
            "p_adjusted_completed": result.p_adjusted,
            "difference_completed": result.estimate,
            "note_completed": result.note or "; ".join(notes),
        }
        for answer in run_family(contrasts, family.values[valid], family.errors[valid], method)
        for result in answer.results
    ]


def _with_omitted_notes(tests: list[Row], analysis: Slice) -> Iterator[Row]:
    regressed = analysis.completion.regressed
    for row in tests:
        if not analysis.linear:
            yield row | {"note": _NOT_LINEAR}
        elif row["note"] or ("path", row["source"], row["target"]) in regressed:
            yield row
        else:
            yield row | {"note": "the pair's residual in the drawn model is tested, not a path"}


def _method(settings: GroupSettings, test: str) -> Method:
    return Method(test, settings.adjust, settings.permutations, settings.permutation.seed)


def _results(
    answer: ContrastResults, family: PathFamily, method: Method, estimate: str
) -> list[Row]:
    shared = {
        "test": method.name(answer.contrast),
        "adjustment": "max_t" if GROUP_TESTS[method.test].family_wise else method.adjustment,
    }
    return [
        {(estimate if name == "estimate" else name): cell for name, cell in vars(result).items()}
        | shared
        | {"source": source, "target": target}
        for (source, target), result in zip(family.ends, answer.results, strict=True)
    ]


def _tests(
    cohort: Cohort, answer: ContrastResults, family: PathFamily, method: Method
) -> Iterator[Row]:
    contrast = answer.contrast
    sides = [family.values[cohort.groups == side] for side in contrast.sides]
    for path, row in enumerate(_results(answer, family, method, "difference")):
        row |= {"term": contrast.term, "n_a": int(contrast.members.sum())}
        for letter, side, values in zip("ab", contrast.sides, sides, strict=False):
            row[f"group_{letter}"], row[f"n_{letter}"] = cohort.names[side], len(values)
            row[f"mean_{letter}"] = values[:, path].mean() if len(values) else nan
        if len(sides) == 2 and not row["note"]:
            row["hedges_g"] = hedges_g(row["difference"], *(values[:, path] for values in sides))
        yield row


def _means(cohort: Cohort, family: PathFamily, settings: GroupSettings) -> Iterator[Row]:
    tests: list[str] = ["student", "weighted"] if "weighted" in settings.tests else ["student"]
    for group, name in enumerate(cohort.names):
        contrast = group_mean(cohort, group)
        values = family.values[contrast.members]
        for method in (_method(settings, test) for test in tests):
            (answer,) = run_family([contrast], family.values, family.errors, method)
            for path_values, row in zip(
                values.T, _results(answer, family, method, "mean"), strict=True
            ):
                if row["note"] and len(path_values) and method.test == "student":
                    row["mean"] = path_values.mean()
                spread = path_values.std(ddof=1) if len(path_values) > 1 else nan
                yield row | {"group": name, "n": len(path_values), "sd": spread}


def _all_groups(cohort: Cohort, contrasts: Sequence[Contrast], family: PathFamily) -> Iterator[Row]:
    # The first group against each of the others spans every difference among them.
    spanning = [contrast.design for contrast in contrasts[: len(cohort.names) - 1]]
    shared = {"test": "anova", "term": ", ".join(cohort.names), "n": len(cohort.groups)}
    for (source, target), values in zip(family.ends, family.values.T, strict=True):
        row = shared | {"source": source, "target": target}
        try:
            designs = [design for design in spanning if isinstance(design, Design)]
            if len(designs) < len(spanning):
                raise next(design for design in spanning if isinstance(design, Untestable))
            if note := untestable_reasons(designs[0], values[:, None])[0]:
                raise Untestable(note)
            anova = welch_anova(designs, values)
        except Untestable as reason:
            yield row | {"note": str(reason)}
        else:
            yield row | vars(anova) | {"p": anova.p}


def _all_paths(answer: ContrastResults) -> Row:
    contrast, permuted = answer.contrast, answer.permuted
    row = {"test": "permutation", "term": contrast.term, "n": int(contrast.members.sum())}
    if permuted is None:
        return row | {"note": answer.results[0].note}
    return row | {"statistic": permuted.sum_of_squares, "p": permuted.p_omnibus}


def _adjusted(rows: list[Row], settings: GroupSettings) -> list[Row]:
    adjusted = adjust(np.array([row.get("p", nan) for row in rows]), settings.adjust)
    return [row | {"p_adjusted": p} for row, p in zip(rows, adjusted, strict=True)]
