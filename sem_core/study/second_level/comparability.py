"""Are the groups comparable? Their sizes, covariates and data quality, with tests."""

from collections.abc import Iterator
from math import nan

import numpy as np
from scipy.stats import chi2_contingency, fisher_exact

from sem_core.arrays import Floats, Ints
from sem_core.group.anova import welch_anova
from sem_core.group.contrasts import Cohort, contrasts_of
from sem_core.group.design import MIN_GROUP, Covariate, Design, Untestable
from sem_core.study.second_level.slices import Slice
from sem_core.tables.write import Row

_QUALITY = ("mean_fd", "kept_volumes", "n_effective")
_LEAST_EXPECTED = 1
"""With a smaller expected count in some cell, Pearson's χ² is no test (Cochran 1954)."""


def comparability(analysis: Slice) -> Iterator[Row]:
    """The rows of group_sample.tsv, for the subjects who are tested in each sample."""
    for sample in ("gated", "all"):
        chosen = analysis.sample(sample)
        cohort, place = analysis.cohort.take(chosen), analysis.keys | {"sample": sample}
        for index, group in enumerate(cohort.names):
            size = int((cohort.groups == index).sum())
            yield place | {"measure": "subjects", "role": "size", "group": group, "n": size}
        measures = {
            name: ("quality", Covariate(name, analysis.subjects[name].to_numpy(float)[chosen]))
            for name in _QUALITY
            if name in analysis.subjects
        }
        if "kept_volumes" in measures and any(c.name == "n_volumes" for c in cohort.covariates):
            measures["kept_volumes"] = ("covariate", measures["kept_volumes"][1])
        asked = {each.name: ("predictor", each) for each in cohort.predictors}
        asked |= {each.name: ("covariate", each) for each in cohort.covariates}
        for name, (role, measure) in (asked | measures | asked).items():
            describe = _categories if measure.categorical else _numbers
            rows = describe(cohort.names, cohort.groups[measure.known], measure.take(measure.known))
            yield from (place | {"measure": name, "role": role} | row for row in rows)


def _numbers(names: tuple[str, ...], groups: Ints, measure: Covariate) -> Iterator[Row]:
    test = _test_of_means(names, groups, measure.values)
    for index, group in enumerate(names):
        values = measure.values[groups == index]
        mean = values.mean() if len(values) else nan
        sd = values.std(ddof=1) if len(values) > 1 else nan
        yield {"group": group, "n": len(values), "mean": mean, "sd": sd} | test


def _test_of_means(names: tuple[str, ...], groups: Ints, values: Floats) -> Row:
    """With two groups, Welch's analysis of variance is his t test."""
    if note := _too_few(names, groups):
        return {"note": note}
    test = {"test": "welch" if len(names) == 2 else "anova"}
    if not np.ptp(values):
        return test | {"note": "it is the same in every subject"}
    constant = [values[groups == index] for index in range(len(names))]
    constant = [members[0] for members in constant if not np.ptp(members)]
    if len(set(constant)) > 1:
        return test | {"p": 0.0, "note": "it is constant within groups, and differs between them"}
    # Groups that share one constant value are one group to this test, which needs their variances.
    merged = np.array([-1 if not np.ptp(values[groups == g]) else g for g in range(len(names))])
    labels, groups = np.unique(merged[groups], return_inverse=True)
    pairs = contrasts_of(Cohort(tuple(map(str, labels)), groups))["groups"][: len(labels) - 1]
    try:
        designs = [pair.design for pair in pairs if isinstance(pair.design, Design)]
        return test | {"p": welch_anova(designs, values).p}
    except Untestable:
        return test | {"note": "it hardly varies within the groups"}


def _categories(names: tuple[str, ...], groups: Ints, measure: Covariate) -> Iterator[Row]:
    categories, codes = np.unique(measure.values, return_inverse=True)
    counts = np.zeros((len(names), len(categories)), dtype=int)
    np.add.at(counts, (groups, codes), 1)
    test = {"note": note} if (note := _too_few(names, groups)) else _test_of_counts(counts)
    for category, column in zip(categories.tolist(), counts.T.tolist(), strict=True):
        for group, n, size in zip(names, column, counts.sum(axis=1), strict=True):
            share = n / size if size else nan
            yield {"category": category, "group": group, "n": n, "mean": share} | test


def _test_of_counts(counts: Ints) -> Row:
    if counts.shape[1] == 1:
        return {"note": "it is the same in every subject"}
    if counts.shape == (2, 2):
        return {"test": "fisher", "p": float(fisher_exact(counts).pvalue)}
    result = chi2_contingency(counts, correction=False)
    if result.expected_freq.min() < _LEAST_EXPECTED:
        return {"test": "chi_square", "note": "some categories are too rare to test"}
    return {"test": "chi_square", "p": float(result.pvalue)}


def _too_few(names: tuple[str, ...], groups: Ints) -> str:
    if len(names) == 1:
        return "there is only one group"
    if np.bincount(groups, minlength=len(names)).min() < MIN_GROUP:
        return f"too few subjects to test: a group needs {MIN_GROUP}"
    return ""
