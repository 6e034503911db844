"""A family of tests: some contrasts in some paths, adjusted together. A gap has its reason."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Literal

import numpy as np

from sem_core.arrays import Floats
from sem_core.group.adjust import Adjustment, adjust
from sem_core.group.contrasts import Contrast
from sem_core.group.design import Design, Untestable
from sem_core.group.linear import robust, student
from sem_core.group.permutation import Permuted, permute
from sem_core.group.weighted import weighted

Test = Literal["welch", "ols", "student", "weighted", "permutation"]
ROBUST = ("welch", "ols")
"""The names of one test, without and with covariates."""


@dataclass(frozen=True)
class Method:
    """How a family is tested."""

    test: Test = "welch"
    adjustment: Adjustment = "fdr"
    permutations: int = 9999
    seed: int = 0

    def name(self, contrast: Contrast) -> str:
        if self.test in ROBUST:
            return "ols" if contrast.adjusted else "welch"
        return self.test


@dataclass(frozen=True)
class Result:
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
class Answer:
    """One contrast in every path."""

    contrast: Contrast
    results: tuple[Result, ...]
    permuted: Permuted | None = None


def run_family(
    contrasts: Sequence[Contrast], values: Floats, errors: Floats, method: Method
) -> list[Answer]:
    """``values`` and their standard ``errors`` are subjects x paths."""
    answers = [_answer(c, values[c.members], errors[c.members], method) for c in contrasts]
    if method.test == "permutation":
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
                replace(result, p_adjusted=one)
                for result, one in zip(answer.results, own, strict=True)
            ),
        )
        for answer, own in zip(answers, p.tolist(), strict=True)
    ]


def obstacles(design: Design, values: Floats) -> list[str]:
    """Why each path cannot be tested; empty for those that can."""
    spread = np.abs(design.residuals(values)[design.weights != 0]).max(axis=0)
    return np.select(
        [np.isnan(spread), spread <= 1e-10 * np.abs(values).max(axis=0)],
        ["some subjects have no estimate on this scale", "the path does not vary between subjects"],
        "",
    ).tolist()


def _answer(contrast: Contrast, values: Floats, errors: Floats, method: Method) -> Answer:
    design = contrast.design
    if isinstance(design, Untestable):
        return Answer(contrast, (Result(note=str(design)),) * values.shape[1])

    notes = obstacles(design, values)
    if method.test == "weighted":
        for path in np.flatnonzero(~(np.isfinite(errors) & (errors > 0)).all(axis=0)).tolist():
            notes[path] = notes[path] or "some subjects have no standard error to be weighted by"
    results = [Result(note=note) for note in notes]
    if not (tested := [path for path, note in enumerate(notes) if not note]):
        return Answer(contrast, tuple(results))

    values, permuted = values[:, tested], None
    tau2 = p_family = np.full(len(tested), nan)
    if method.test == "weighted":
        found, tau2 = weighted(design, values, errors[:, tested])
    else:
        found = (student if method.test == "student" else robust)(design, values)
    p = found.p
    if method.test == "permutation":
        permuted = permute(design, values, contrast.blocks, method.permutations, method.seed)
        p, p_family = permuted.p, permuted.p_family
    columns = (found.estimate, found.se, *found.interval, found.t, found.df, p, p_family, tau2)
    for path, numbers in zip(tested, np.transpose(columns).tolist(), strict=True):
        results[path] = Result(*numbers)
    return Answer(contrast, tuple(results), permuted)
