"""Permutation tests against complete enumeration; invariances; and the reason for every gap."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sem_core.group.contrasts import Cohort, contrasts_of
from sem_core.group.design import Covariate
from sem_core.group.family import Method, run_family
from sem_core.group.registry import GROUP_TESTS

TESTS = ["welch", "student", "weighted", "permutation"]


def cohort(*sizes, within=None, **covariates):
    columns = tuple(Covariate(name, np.array(values)) for name, values in covariates.items())
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return Cohort(tuple("abc"[: len(sizes)]), groups, columns, within=within)


def run(people, values, test="welch", kind="groups", errors=None, count=999):
    contrasts = contrasts_of(people, paired=kind == "change")[kind]
    errors = np.full(values.shape, 0.3) if errors is None else errors
    return run_family(contrasts, values, errors, Method(test, permutations=count))


def column(answer, name):
    return np.array([getattr(result, name) for result in answer.results])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_step_down_max_t_matches_every_relabelling():
    values = noise(12, 3) + noise(12, 1, seed=1) + np.outer(np.arange(12) < 5, [1, 3, 2])
    splits = np.array([np.isin(np.arange(12), own) for own in combinations(range(12), 5)])
    sides = ([values[own] for own in side] for side in (splits, ~splits))
    p = stats.ttest_ind(*sides, axis=1, equal_var=False).pvalue
    order, expected, floor = np.argsort(p[0]), np.empty(3), 0
    for step, path in enumerate(order):
        floor = expected[path] = max(floor, (p[:, order[step:]].min(axis=1) <= p[0, path]).mean())
    (ours,) = run(cohort(5, 7), values, "permutation", count=40_000)
    assert column(ours, "p") == approx((p <= p[0]).mean(axis=0), abs=0.008)
    assert column(ours, "p_adjusted") == approx(expected, abs=0.008)
    squares = (stats.norm.isf(p / 2) ** 2).sum(axis=1)
    assert ours.permuted.sum_of_squares == approx(squares[0], rel=0.01)
    assert ours.permuted.p_omnibus == approx((squares >= squares[0]).mean(), abs=0.003)


def test_sign_flips_match_scipys_exact_test():
    values = noise(10, 1) + 0.5
    exact = stats.permutation_test([values[:, 0]], np.mean, permutation_type="samples")
    (ours,) = run(cohort(10), values, "permutation", "change", count=40_000)
    assert ours.results[0].p == approx(exact.pvalue, abs=0.005)


def test_subjects_are_shuffled_only_within_their_site():
    # Four sites of one patient and one control allow 16 arrangements, two of them this extreme.
    values = noise(8, 1) + 50 * (np.arange(8) < 4)[:, None]
    sites = list("wxyz") * 2
    (ours,) = run(cohort(4, 4, site=sites, within="site"), values, "permutation", count=9999)
    assert ours.results[0].p == approx(2 / 16, abs=0.01)


@pytest.mark.parametrize("test", TESTS)
def test_units_and_a_covariates_own_effect_change_nothing(test):
    age, values = noise(30, seed=1) + (np.arange(30) < 12), noise(30, 3)
    errors = np.exp(noise(30, 3, seed=2) / 2) / 2
    (plain,) = run(cohort(12, 18, age=age), values, test, errors=errors)
    others = cohort(12, 18, age=1e6 + 1e4 * age, again=age, constant=np.full(30, 0.1))
    (changed,) = run(others, 1e-5 * (values + 7 * age[:, None] + 3), test, errors=1e-5 * errors)
    for name in ("t", "df", "p", "p_adjusted"):
        assert column(changed, name) == approx(column(plain, name), rel=1e-6)


@pytest.mark.parametrize("kind", ["groups", "change"])
def test_someone_alone_at_a_site_changes_nothing(kind):
    values, sites = noise(13, 2), [*"xy" * 6, "z"]
    (with_them,) = run(cohort(6, 7, site=sites), values, kind=kind)
    (without,) = run(cohort(6, 6, site=sites[:-1]), values[:-1], kind=kind)
    assert column(with_them, "p") == approx(column(without, "p"))


@pytest.mark.parametrize(
    ("people", "note"),
    [
        (cohort(1, 7), "a has 1"),
        (cohort(0, 0), "a has 0, b has 0"),
        (cohort(4, 4, site=list("xxxxyyzz")), "'site' is confounded with group"),
        (cohort(4, 4, dose=[0.0] * 4 + [5] * 4), "'dose' is confounded with group"),
        (cohort(4, 4, site=list("xxxyyzzz")), "rests on a single subject"),
        (cohort(2, 2, a=noise(4), b=noise(4, seed=1)), "too few subjects"),
        (cohort(2, 2, name=list("wxyz")), "too few subjects"),
    ],
)
def test_a_question_that_cannot_be_asked_says_why(people, note):
    (result,) = run(people, noise(len(people.groups), 1))[0].results
    assert note in result.note and np.isnan(result.p)


@pytest.mark.parametrize("test", TESTS)
def test_a_path_that_cannot_be_tested_says_why_and_spares_the_rest(test):
    values = np.column_stack([noise(10), np.full(10, 0.7), np.zeros(10), [np.nan, *noise(9)]])
    tested, fixed, zero, lacking = run(cohort(5, 5), values, test)[0].results
    assert tested.p_adjusted == tested.p and not tested.note
    assert "does not vary" in fixed.note and fixed.note == zero.note
    assert "no estimate" in lacking.note


def test_a_group_too_small_spares_the_other_pairs():
    values = noise(13, 2)
    first, second, _ = run(cohort(6, 6, 1), values)
    assert column(first, "p_adjusted") == approx(
        column(run(cohort(6, 6), values[:12])[0], "p_adjusted")
    )
    assert "c has 1" in second.results[0].note


def test_weighting_needs_errors():
    (answer,) = run(cohort(4, 9), noise(13, 1), "weighted", errors=np.zeros((13, 1)))
    assert "no standard error" in answer.results[0].note


def test_every_registered_test_gives_its_own_numbers():
    rng = np.random.default_rng(0)
    contrasts = contrasts_of(Cohort(("a", "b"), np.repeat([0, 1], [7, 15])))["groups"]
    values, errors = rng.normal(size=(22, 1)), rng.uniform(0.2, 1, (22, 1))
    names = GROUP_TESTS.keys() - {"ols"}  # which is welch, under its name with covariates
    p = {run_family(contrasts, values, errors, Method(name))[0].results[0].p for name in names}
    assert len(p) == len(names)
    for unknown in (Method("mann_whitney"), Method(adjustment="bonferroni")):
        with pytest.raises(KeyError):
            run_family(contrasts, values, errors, unknown)
