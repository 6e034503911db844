"""A family of tests: some contrasts in some paths, whose p-values are adjusted together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from sem_core.arrays import Floats
from sem_core.group.adjust import adjust
from sem_core.group.contrasts import Contrast
from sem_core.group.design import Design, Untestable
from sem_core.group.permutation import Permuted
from sem_core.group.registry import GROUP_TESTS, WELCH_OR_OLS, PathData


@dataclass(frozen=True)
class Method:
    """How a family is tested."""

    test: str = "welch"
    adjustment: str = "fdr"
    permutations: int = 9999
    seed: int = 0
    fixed_paths: tuple[int, ...] = ()
    """Those that are not tested, because the model imposes the answer."""

    def name(self, contrast: Contrast) -> str:
        if self.test in WELCH_OR_OLS:
            return "ols" if contrast.adjusted else "welch"
        return self.test


@dataclass(frozen=True)
class ContrastResult:
    """One contrast in one path. If there is no test, ``note`` says why."""

    estimate: float = nan
    se: float = nan
    ci_low: float = nan
    ci_high: float = nan
    t: float = nan
    df: float = nan
    p: float = nan
    p_adjusted: float = nan
    tau2: float = nan
    note: str = ""


@dataclass(frozen=True)
class ContrastResults:
    """One contrast in every path."""

    contrast: Contrast
    results: tuple[ContrastResult, ...]
    permuted: Permuted | None = None


def run_family(
    contrasts: Sequence[Contrast], values: Floats, errors: Floats, method: Method
) -> list[ContrastResults]:
    """``values`` and their standard ``errors`` are subjects x paths."""
    answers = [_answer(c, values[c.members], errors[c.members], method) for c in contrasts]
    if GROUP_TESTS[method.test].family_wise:
        # Max-T covers the paths of one contrast, and Bonferroni the contrasts.
        p: Floats = np.array(
            [[result.p_adjusted for result in answer.results] for answer in answers]
        )
        p = np.minimum(1, p * sum(answer.permuted is not None for answer in answers))
    else:
        p = np.array([[result.p for result in answer.results] for answer in answers])
        p = adjust(p.ravel(), method.adjustment).reshape(p.shape)
    return [
        replace(
            answer,
            results=tuple(
                replace(result, p_adjusted=adjusted)
                for result, adjusted in zip(answer.results, by_path, strict=True)
            ),
        )
        for answer, by_path in zip(answers, p.tolist(), strict=True)
    ]


def untestable_reasons(design: Design, values: Floats) -> list[str]:
    """Why each path cannot be tested; empty for those that can."""
    spread = np.abs(design.residuals(values)[design.weights != 0]).max(axis=0)
    return np.select(
        [np.isnan(spread), spread <= 1e-10 * np.abs(values).max(axis=0)],
        ["some subjects have no estimate on this scale", "the path does not vary between subjects"],
        "",
    ).tolist()


def _answer(contrast: Contrast, values: Floats, errors: Floats, method: Method) -> ContrastResults:
    design = contrast.design
    if isinstance(design, Untestable):
        return ContrastResults(contrast, (ContrastResult(note=str(design)),) * values.shape[1])

    notes = untestable_reasons(design, values)
    for path in method.fixed_paths:
        notes[path] = "the model fixes this path"
    test = GROUP_TESTS[method.test]
    if test.needs_errors:
        for path in np.flatnonzero(~(np.isfinite(errors) & (errors > 0)).all(axis=0)).tolist():
            notes[path] = notes[path] or "some subjects have no standard error to be weighted by"
    results = [ContrastResult(note=note) for note in notes]
    if not (tested := [path for path, note in enumerate(notes) if not note]):
        return ContrastResults(contrast, tuple(results))

    statistics = test.run(
        PathData(
            design=design,
            values=values[:, tested],
            errors=errors[:, tested],
            blocks=contrast.blocks,
            permutations=method.permutations,
            seed=method.seed,
        )
    )
    estimates, permuted = statistics.estimates, statistics.permuted
    columns = {
        "estimate": estimates.estimate,
        "se": estimates.se,
        "t": estimates.t,
        "df": estimates.df,
        "p": estimates.p if statistics.p is None else statistics.p,
        "p_adjusted": permuted.p_family if permuted else None,
        "tau2": statistics.tau2,
    }
    columns["ci_low"], columns["ci_high"] = estimates.interval
    given = {name: column.tolist() for name, column in columns.items() if column is not None}
    for place, path in enumerate(tested):
        results[path] = ContrastResult(**{name: column[place] for name, column in given.items()})
    return ContrastResults(contrast, tuple(results), permuted)
