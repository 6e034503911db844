"""The questions that a cohort is asked: groups, slopes, change, its interaction, or a mean."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Literal

import numpy as np

from sem_core.arrays import Bools, Floats, Ints
from sem_core.errors import listing
from sem_core.group.design import (
    MIN_GROUP,
    Covariate,
    Design,
    Untestable,
    group_design,
    slope_design,
)

Kind = Literal["groups", "slope", "change", "interaction", "mean"]


@dataclass(frozen=True)
class Cohort:
    """Subjects, with all that the second level knows about them apart from their paths."""

    names: tuple[str, ...]
    groups: Ints
    """Each subject's index into ``names``."""
    covariates: tuple[Covariate, ...] = ()
    predictors: tuple[Covariate, ...] = ()
    within: str | None = None
    """The covariate inside whose categories subjects may be shuffled."""

    def take(self, subjects: Bools) -> "Cohort":
        return replace(
            self,
            groups=self.groups[subjects],
            covariates=tuple(each.take(subjects) for each in self.covariates),
            predictors=tuple(each.take(subjects) for each in self.predictors),
        )

    def blocks(self, strata: Ints) -> Ints:
        """Subjects with the same number here may be shuffled."""
        sites = next((each.values for each in self.covariates if each.name == self.within), None)
        if sites is None:
            return strata
        return np.unique(sites, return_inverse=True)[1] * len(self.names) + strata


@dataclass(frozen=True)
class Contrast:
    """One question, with its design or the reason why it has none."""

    term: str
    members: Bools
    """The subjects of the cohort that the design holds."""
    design: Design | Untestable
    adjusted: bool
    """Whether the model holds more than the groups' means."""
    sides: tuple[int, ...] = ()
    """The groups that it sets against each other."""
    blocks: Ints | None = None
    """Who may be shuffled with whom; none if signs are flipped instead."""


def contrasts_of(
    cohort: Cohort, paired: bool = False, mean: bool = False
) -> dict[Kind, list[Contrast]]:
    """Every question, by kind.

    If ``paired``, the values are differences within subjects. A study of one group with nothing
    else to ask tests its ``mean``, at the average of the covariates.
    """
    if mean:
        return {"mean": [replace(_change(cohort), sides=(0,))]}
    pairs = [_pair(cohort, *sides) for sides in combinations(range(len(cohort.names)), 2)]
    by_kind: dict[Kind, list[Contrast]] = {
        "interaction" if paired else "groups": pairs,
        "change": [_change(cohort)] if paired else [],
        "slope": [_slope(cohort, predictor) for predictor in cohort.predictors],
    }
    return {kind: contrasts for kind, contrasts in by_kind.items() if contrasts}


def group_mean(cohort: Cohort, group: int) -> Contrast:
    """One group's plain mean against zero."""
    members = cohort.groups == group
    alone = Cohort((cohort.names[group],), np.zeros(members.sum(), np.intp))
    return Contrast(cohort.names[group], members, _means(alone, np.ones(1)), False)


def _pair(cohort: Cohort, a: int, b: int) -> Contrast:
    contrast = np.zeros(len(cohort.names))
    contrast[[a, b]] = 1, -1
    return Contrast(
        f"{cohort.names[a]} - {cohort.names[b]}",
        np.ones(len(cohort.groups), bool),
        _means(cohort, contrast),
        bool(cohort.covariates),
        (a, b),
        cohort.blocks(np.where(cohort.groups == b, a, cohort.groups)),
    )


def _change(cohort: Cohort) -> Contrast:
    """Groups weigh equally, so that the answer does not depend on how many each one recruited."""
    design = _means(cohort, np.full(len(cohort.names), 1 / len(cohort.names)))
    everyone = np.ones(len(cohort.groups), bool)
    return Contrast(", ".join(cohort.names), everyone, design, bool(cohort.covariates))


def _slope(cohort: Cohort, predictor: Covariate) -> Contrast:
    scored = cohort.take(predictor.known)
    design = _attempt(
        partial(slope_design, scored.groups, predictor.take(predictor.known), scored.covariates)
    )
    return Contrast(
        predictor.name, predictor.known, design, True, blocks=scored.blocks(scored.groups)
    )


def _means(cohort: Cohort, contrast: Floats) -> Design | Untestable:
    sizes = np.bincount(cohort.groups, minlength=len(contrast))
    short: Iterable[int] = np.flatnonzero((contrast != 0) & (sizes < MIN_GROUP)).tolist()
    if named := listing(f"{cohort.names[group]} has {sizes[group]}" for group in short):
        return Untestable(f"too few subjects to test: a group needs {MIN_GROUP}, and {named}")
    return _attempt(partial(group_design, cohort.groups, contrast, cohort.covariates))


def _attempt(build: Callable[[], Design]) -> Design | Untestable:
    try:
        return build()
    except Untestable as reason:
        return reason
