"""Covariates and predictors from the participants tables, checked before any job."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError, count, listing, raise_all, suggest
from sem_core.group.contrasts import Cohort, contrasts_of
from sem_core.group.design import Confounded, Covariate, Design
from sem_core.group.registry import GROUP_TESTS
from sem_core.study.results.catalogue import TEXT_COLUMNS
from sem_core.study.results.columns import fits
from sem_core.study.settings.study import Settings
from sem_core.tables.text_table import Records

_MISSING_CODE = re.compile(r"-[1-9]|-?(6{2,}|7{2,}|8{2,}|9+[6-9])")
_FAR_OUT = 10
"""Robust standard deviations from the median."""
_UNBALANCED = 1.25
_NEARLY_CONFOUNDED = 5
"""How many times the covariates may multiply a contrast's variance without a warning."""


def fold(category: str) -> str:
    """One spelling for ``Control`` and ``control``, and for the codes ``1`` and ``1.0``."""
    whole = category.removesuffix(".0")
    return whole if whole.isdigit() else " ".join(category.casefold().split())


def measured_columns(settings: Settings) -> list[str]:
    """The columns of subjects.tsv that can be covariates too."""
    names = [name for name in fits.SUBJECTS if name not in TEXT_COLUMNS]
    if not settings.data.covariance:
        names += ["kept_volumes", "kept_share", "temporal_dof"]
    has_motion = settings.data.has_confounds or settings.exclude.motion_column(False)
    return [*names, "mean_fd"] if has_motion else names


def read_covariates(
    tables: Sequence[Records], compared: Sequence[bool], settings: Settings
) -> tuple[list[Covariate], list[str]]:
    """The compared participants' values in the columns that the study names, and warnings."""
    group, covariates, problems = settings.group, [], []
    warnings: list[str] = []
    available = dict.fromkeys(name for table in tables for name in table.columns)
    for name in dict.fromkeys((*group.covariates, *group.predictors)):
        key = "group.predictors" if name in group.predictors else "group.covariates"
        any_case = name.casefold() in map(str.casefold, available)
        if name in available or (any_case and name not in measured_columns(settings)):
            try:
                covariates.append(_column(name, tables, compared, settings))
            except InputError as problem:
                problems.append(problem)
                continue
            warnings += _covariate_warnings(covariates[-1], settings)
        elif name not in measured_columns(settings):
            cause = f"{key} names '{name}', but there is no such column here or in subjects.tsv"
            where = listing(table.path for table in tables)
            fix = suggest(name, [*available, *measured_columns(settings)])
            if name == "mean_fd":
                fix = "It is measured only when the data come with confounds."
            problems.append(InputError(cause, where, fix))
        elif name in group.categories:
            problems.append(InputError(f"'{name}' is a measurement, not a category", key))
    raise_all(problems)
    return covariates, warnings


def check_design(
    people: Sequence[tuple[str, str | None]],
    columns: Sequence[Covariate],
    settings: Settings,
    where: str,
) -> list[str]:
    """Refuse a design that no data could test, and warn of one that is weak or loses subjects."""
    group, ids = settings.group, np.array([subject for subject, _ in people])
    cohort = Cohort(
        group.compare,
        np.array([group.compare.index(name) for _, name in people]),
        tuple(column for column in columns if column.name in group.covariates),
        tuple(column for column in columns if column.name in group.predictors),
    )
    warnings, complete = [], np.ones(len(ids), bool)
    for column in columns:
        tests = "the group tests" if column.name in group.covariates else "its slope"
        if len(lacking := ids[~column.known]):
            warnings.append(
                f"'{column.name}' is missing for {count(len(lacking), 'participant')}, "
                f"left out of {tests}: {listing(lacking)}."
            )
        if column.name in group.covariates:
            complete &= column.known
            for index, name in enumerate(group.compare):
                if not column.known[cohort.groups == index].any():
                    fix = "Fill it in, or remove it. A score of one group can go under predictors."
                    cause = f"nobody in {name} has the covariate '{column.name}'"
                    raise InputError(cause, where, fix)

    cohort = cohort.take(complete)
    sizes = np.bincount(cohort.groups, minlength=len(group.compare))
    if GROUP_TESTS[group.tests[0]].assumes_equal_spread and sizes.max() > _UNBALANCED * sizes.min():
        warnings.append(
            f"The primary test, {group.tests[0]}, assumes that subjects vary alike in all groups. "
            f"With groups of {listing(sizes)}, its p-values are too small if a small group varies "
            "more. The tests welch and permutation do not assume this."
        )
    mean, names = "mean" in group.contrasts, listing(column.name for column in cohort.covariates)
    plain = contrasts_of(replace(cohort, covariates=()), mean=mean)
    for kind, contrasts in contrasts_of(cohort, mean=mean).items():
        for contrast, bare in zip(contrasts, plain[kind], strict=True):
            design = contrast.design
            if isinstance(design, Confounded):
                fix = "No test can tell the two apart: remove it from the study's group section."
                raise InputError(str(design), where, fix)
            if not isinstance(design, Design):
                warnings.append(f"{contrast.term} cannot be tested ({design}).")
            elif isinstance(bare.design, Design):
                ratio = (design.weights**2).sum() / (bare.design.weights**2).sum()
                if ratio > _NEARLY_CONFOUNDED:
                    warnings.append(
                        f"The covariates ({names}) are nearly confounded with {contrast.term}: "
                        f"they widen its interval about {np.sqrt(ratio):.1f} times."
                    )
    return warnings


def _column(
    name: str, tables: Sequence[Records], compared: Sequence[bool], settings: Settings
) -> Covariate:
    flags, parts = iter(compared), []
    for table in tables:
        chosen = [next(flags) for _ in table.lines]
        spelt = [column for column in table.columns if column.casefold() == name.casefold()]
        if name not in spelt and spelt[1:]:
            cause = f"'{name}' could be any of the columns {listing(spelt)}"
            raise InputError(cause, str(table.path), "Spell it as the one you mean.")
        heading = name if name in spelt or not spelt else spelt[0]
        cells = table.columns.get(heading, [""] * len(table))
        lines = [*compress(table.lines, chosen)]
        parts.append(Records(table.path, {name: [*compress(cells, chosen)]}, lines))
    texts = [text for part in parts for text in part.text(name)]
    predictor = name in settings.group.predictors
    if not any(texts):
        where = listing(table.path for table in tables)
        raise InputError(f"no compared participant has a value for '{name}'", where)
    # One number makes a column numeric, so that a slip like '12y' cannot turn ages into categories.
    if name in settings.group.categories or not (predictor or any(map(_is_number, set(texts)))):
        return Covariate(name, np.array([fold(text or "") for text in texts]))

    fix = "Correct it, or write n/a."
    fix += " A predictor must be numeric." if predictor else " Codes go under group.categorical."
    numbers = []
    for part in parts:
        try:
            numbers.append(part.numbers(name))
        except InputError as error:
            raise InputError(error.cause, error.where, error.fix or fix) from None
        if len(endless := np.flatnonzero(np.isinf(numbers[-1]))):
            raise InputError(f"'{name}' is infinite", part.where(int(endless[0])), fix)
    return Covariate(name, np.concatenate(numbers))


def _is_number(text: str | None) -> bool:
    with suppress(ValueError):
        return text is not None and bool(np.isfinite(float(text.replace(",", "."))))
    return False


def _covariate_warnings(covariate: Covariate, settings: Settings) -> Iterator[str]:
    name, sizes = covariate.name, Counter(covariate.values[covariate.known].tolist())
    listed_motion = settings.exclude.motion_column(settings.data.has_confounds)
    if name in measured_columns(settings) and name != listed_motion:
        yield f"'{name}' is taken from the participants table, and not from subjects.tsv."
    if len(sizes) == 1:
        yield f"'{name}' is the same for everyone, and so explains nothing."
    elif covariate.categorical:
        if alone := [level for level, size in sizes.items() if size == 1]:
            yield f"A participant alone in a category of '{name}' adds nothing: {listing(alone)}."
    else:
        for value in _suspect_values(covariate.values[covariate.known])[:5]:
            yield f"'{name}' holds {value:g}, which was read as a number. If missing, write n/a."
        codes = sorted(sizes) in ([*range(len(sizes))], [*range(1, len(sizes) + 1)])
        if codes and 2 < len(sizes) < sizes.total() / 2 and name not in settings.group.predictors:
            yield f"'{name}' was read as a quantity. Codes belong in group.categorical."


def _suspect_values(values: Floats) -> list[float]:
    """Values far outside the rest; and codes such as 99 or -9, which need not be so far out."""
    distinct = np.unique(values).tolist()
    codes = [value for value in distinct if _MISSING_CODE.fullmatch(f"{value:g}")]
    centre = np.median(values)
    spread = 1.4826 * np.median(np.abs(values - centre))
    far = [value for value in distinct if abs(value - centre) > _FAR_OUT * spread > 0]
    if not (rest := sorted(set(distinct) - {*codes, *far})):
        return []
    low, high = rest[0], rest[-1]
    width = high - low or abs(high)

    def is_suspect(value: float) -> bool:
        gap = max(value - high, low - value)
        if value not in codes:
            return len(rest) > 3 and gap > 2 * width
        # -1 is also a level of a contrast, so it takes a few other values to make it a code.
        return (gap > width or value < 0 <= low) and (
            len(rest) > 2 or abs(value) > 2 * max(high, 1)
        )

    return [value for value in sorted({*codes, *far}) if is_suspect(value)]
