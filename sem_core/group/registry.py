"""The group tests. Settings, columns and wording derive from this table."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sem_core.arrays import Floats, Ints
from sem_core.group.design import Design
from sem_core.group.linear import Estimates, student, welch_hc2
from sem_core.group.permutation import Permuted, permute
from sem_core.group.weighted import weighted


@dataclass(frozen=True)
class PathData:
    """What a test is given: one contrast's design, and subjects x paths of values."""

    design: Design
    values: Floats
    errors: Floats
    blocks: Ints | None
    """Who may be shuffled with whom; none if signs are flipped instead."""
    permutations: int
    seed: int


@dataclass(frozen=True)
class PathStatistics:
    """What a test gives back, with one entry a path."""

    estimates: Estimates
    p: Floats | None = None
    """If it is not that of the estimates' t."""
    tau2: Floats | None = None
    permuted: Permuted | None = None


@dataclass(frozen=True)
class GroupTest:
    run: Callable[[PathData], PathStatistics]
    label: str
    """Its name in the report."""
    summary: str
    """A few words for the sidecars and the schema."""
    methods: str
    """Its name in the methods text."""
    assumes_equal_spread: bool = False
    needs_errors: bool = False
    family_wise: bool = False
    """Whether it gives its own adjusted p-values, in ``PathStatistics.permuted``."""


def _weighted(data: PathData) -> PathStatistics:
    estimates, tau2 = weighted(data.design, data.values, data.errors)
    return PathStatistics(estimates, tau2=tau2)


def _permutation(data: PathData) -> PathStatistics:
    permuted = permute(data.design, data.values, data.blocks, data.permutations, data.seed)
    return PathStatistics(welch_hc2(data.design, data.values), p=permuted.p, permuted=permuted)


_WELCH = GroupTest(
    run=lambda data: PathStatistics(welch_hc2(data.design, data.values)),
    label="Welch's t test",
    summary="unequal variances",
    methods="Welch's t test (Welch, 1947)",
)
GROUP_TESTS = {
    "welch": _WELCH,
    "ols": replace(
        _WELCH,
        label="regression with robust errors",
        summary="the same with covariates or a predictor: HC2 errors",
        methods="least squares with HC2 standard errors (MacKinnon and White, 1985) and "
        "Satterthwaite degrees of freedom",
    ),
    "student": GroupTest(
        run=lambda data: PathStatistics(student(data.design, data.values)),
        label="Student's t test",
        summary="equal variances",
        methods="least squares with one residual variance (Student's t test)",
        assumes_equal_spread=True,
    ),
    "weighted": GroupTest(
        run=_weighted,
        label="precision-weighted test",
        summary="REML, Knapp-Hartung",
        methods="a precision-weighted random-effects model, with the variance between subjects by "
        "restricted maximum likelihood and Knapp-Hartung errors (Knapp and Hartung, 2003)",
        assumes_equal_spread=True,
        needs_errors=True,
    ),
    "permutation": GroupTest(
        run=_permutation,
        label="permutation test",
        summary="Freedman-Lane, max-T",
        methods="permutation of a t statistic that allows for unequal variances (Freedman and "
        "Lane, 1983)",
        family_wise=True,
    ),
}
WELCH_OR_OLS = ("welch", "ols")
"""The names of one test, without and with covariates."""
