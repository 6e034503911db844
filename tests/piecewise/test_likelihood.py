"""Densities and derivatives, against SciPy, statsmodels, R's mvtnorm and finite differences."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.distributions.copula import api as copulas

from sem_core.piecewise.archimedean import PAIRS
from sem_core.piecewise.bfgs import likelihood_of
from sem_core.piecewise.copula import CopulaEdge, copula_terms
from sem_core.piecewise.families import FAMILIES
from sem_core.piecewise.gaussian import gaussian_terms
from sem_core.piecewise.joint import Joint
from sem_core.piecewise.margin import build_margin
from sem_core.piecewise.sample import Sample
from sem_core.piecewise.specification import specify
from tests.support import oracle

SCIPY = {
    "normal": (3.0, (2.0,), stats.norm(3, 2)),
    "student_t": (3.0, (2.0, 4.5), stats.t(4.5, 3, 2)),
    "lognormal": (3.0, (0.5,), stats.lognorm(0.5, scale=3 * np.exp(-0.125))),
    "gamma": (3.0, (70.0,), stats.gamma(70, scale=3 / 70)),
    "beta": (0.3, (10.0,), stats.beta(3, 7)),
    "poisson": (30.0, (), stats.poisson(30)),
    "negative_binomial": (3.0, (2.0,), stats.nbinom(2, 0.4)),
    "binomial": (0.3, (), stats.binom(40, 0.3)),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_scipys_far_into_both_tails(name):
    family, (mean, shape, known) = FAMILIES[name], SCIPY[name]
    y = np.array([*known.ppf([1e-12, 0.01, 0.3, 0.8]), known.isf(1e-12)])
    trials = np.full(5, 40.0 if name == "binomial" else 1.0)
    given = (np.full(5, mean), shape, trials)
    density = known.logpmf(y) if family.discrete else known.logpdf(y)
    z = np.where(known.cdf(y) < 0.5, special.ndtri(known.cdf(y)), -special.ndtri(known.sf(y)))
    assert known.mean() / trials[0] == pytest.approx(mean)
    assert family.log_density(y, *given) == pytest.approx(density, rel=1e-9)
    assert family.normal_score(y, *given) == pytest.approx(z, rel=1e-6)
    assert family.variance(*given) == pytest.approx(known.var() / trials**2)


@pytest.mark.parametrize(
    ("name", "theta"), [("clayton", 2.5), ("gumbel", 1.8), ("frank", 6.0), ("frank", -3.0)]
)
def test_a_pair_copula_is_statsmodels(name, theta):
    pair, known = PAIRS[name], getattr(copulas, f"{name.title()}Copula")(theta)
    u = np.random.default_rng(0).uniform(0.01, 0.99, (30, 2))
    step = np.array([1e-6, 0])
    conditional = (known.cdf(u + step) - known.cdf(u - step)) / 2e-6
    assert pair.cdf(*np.log(u.T), theta) == pytest.approx(known.cdf(u))
    assert pair.log_density(*np.log(u.T), theta) == pytest.approx(np.log(known.pdf(u)))
    assert np.exp(pair.log_conditional(*np.log(u.T), theta)) == pytest.approx(conditional, abs=1e-7)
    assert pair.tau(theta) == pytest.approx(np.sign(theta) * known.tau(abs(theta)))


@pytest.mark.parametrize("case", oracle("piecewise_boxes"), ids=lambda case: len(case["low"][0]))
def test_the_probability_of_discrete_values_is_mvtnorms(case):
    matrix, bounds = np.array(case["correlation"]), np.array([case["low"], case["high"]], float)
    edges = np.transpose(np.triu_indices(len(matrix), 1))
    found = gaussian_terms(list(bounds.transpose(2, 0, 1)), edges, matrix[tuple(edges.T)])[0]
    # Beyond four variables the rule is quasi-random, and loses digits on improbable boxes.
    tolerance = {2: 2e-5, 3: 2e-4, 4: 1e-3}.get(len(matrix), np.where(found > -14, 5e-3, 0.1))
    assert (np.abs(found - case["log_p"]) < tolerance).all()


@pytest.mark.parametrize("kind", ["gaussian", *PAIRS])
def test_the_probabilities_of_all_outcomes_add_up_to_one(kind):
    cuts = np.array([[-37, -0.5, 1.0], [-0.5, 1.0, 37]])
    first, second = (cuts[:, list(at)] for at in zip(*product(range(3), repeat=2), strict=True))
    edge, raw = [CopulaEdge(0, 1, kind)], np.array([0.7])
    with np.errstate(all="ignore"):
        both = np.exp(copula_terms([first, second], edge, raw)[0]).reshape(3, 3)
        mixed = np.exp(copula_terms([cuts, np.full((1, 3), 0.8)], edge, raw)[0])
    assert both.sum(axis=0) == pytest.approx(np.diff(special.ndtr(cuts), axis=0)[0], abs=1e-5)
    assert mixed.sum() == pytest.approx(1)
    assert mixed[2] > special.ndtr(-1.0)


@pytest.mark.parametrize("name", PAIRS)
def test_a_small_box_far_in_the_tails_keeps_its_digits(name):
    pair, centres = PAIRS[name], np.array([[[6.0, -5.0, 6.0]], [[6.5, 5.0, -4.0]]])
    with np.errstate(all="ignore"):
        box = pair.log_likelihood(*(centres + np.array([[-5e-4], [5e-4]])), 0.8)
    density = pair.log_likelihood(*centres, 0.8) + stats.norm.logpdf(centres).sum(axis=(0, 1))
    assert box == pytest.approx(density + 2 * np.log(1e-3), abs=1e-4)


def joint_of(declarations, edges, n=60):
    """Margins that depend on X, with simulated values that every family of their kind allows."""
    generator = np.random.default_rng(1)
    values = {name: generator.beta(3, 4, n) for name in "XABC"}
    values |= {name: generator.binomial(6, 0.4, n) * 1.0 for name in "KLM"}
    groups = {("g",): np.arange(n) % 5, ("g", "h"): np.arange(n) % 10, ("h",): np.arange(n) // 15}
    names = sorted({name for name in "ABCKLM" if f" {name} =" in declarations})
    model = specify("".join(f"X -> {name}\n" for name in names) + declarations)
    variables = [model.variables[name] for name in names]
    margins = [build_margin(v, v.choices[0], Sample(values, groups)) for v in variables]
    joint = Joint(margins, [CopulaEdge(*edge) for edge in edges])
    return joint, np.concatenate([*(m.start + 0.05 for m in margins), [0.3] * len(edges)])


BINOMIAL = "family: K = binomial; trials: K = 6; "
COUNTS = BINOMIAL + "family: L = poisson; mean: L = power; family: M = negative_binomial; "


@pytest.mark.parametrize(
    ("declarations", "edges"),
    [
        ("family: A = beta; family: B = t; family: C = lognormal", [(0, 1), (1, 2)]),
        (COUNTS + "family: A = gamma; mean: A = ricker", [(0, 1), (1, 2), (2, 3), (0, 3)]),
        (BINOMIAL + "link: K = cloglog; link: A = inverse", [(0, 1, "gumbel")]),
        (BINOMIAL + "link: K = probit; family: L = poisson; link: L = sqrt", [(0, 1, "frank")]),
        (BINOMIAL + "family: A = beta; link: B = log", [(0, 1, "clayton"), (0, 2), (1, 2)]),
        ("family: L = poisson; random: L = g", []),
        ("family: A = gamma; mean: A = power; random: A = g / h", []),
        (BINOMIAL + "random: K = g; family: A = t; random: A = g, h", [(0, 1)]),
    ],
)
def test_the_gradient_is_that_of_finite_differences(declarations, edges):
    with np.errstate(all="ignore"):
        joint, theta = joint_of(declarations, edges)
        evaluate = likelihood_of(joint).evaluate
        steps = 1e-4 * np.eye(len(theta))
        expected = [(evaluate(theta + s)[0] - evaluate(theta - s)[0]) / 2e-4 for s in steps]
        tolerance = 1e-3 if joint.nested else 1e-5
        assert evaluate(theta)[1].sum(axis=1) == pytest.approx(
            expected, rel=tolerance, abs=tolerance
        )


def test_nested_normal_margins_with_a_copula_are_one_multivariate_normal():
    joint, theta = joint_of("random: A = g / h; random: B = h", [(0, 1)])
    parts = [(m, theta[at]) for m, at in zip(joint.margins, joint.slots, strict=True)]
    sd = [m.shape(part)[0] for m, part in parts]
    covariance = np.kron(np.outer(sd, sd) * [[1, 0.3], [0.3, 1]], np.eye(60))
    for corner, (m, part) in zip(np.eye(2), parts, strict=True):
        for codes, spread in zip(m.groups, part[3:] * m.unit, strict=True):
            covariance += np.kron(np.diag(corner), spread**2 * (codes[:, None] == codes))
    residuals = np.concatenate([m.y - m.mean(part) for m, part in parts])
    expected = stats.multivariate_normal(cov=covariance).logpdf(residuals)
    assert likelihood_of(joint).evaluate(theta)[0] == pytest.approx(expected, abs=1e-7)


def test_the_saturated_model_contains_a_pair_copula():
    scores = list(np.random.default_rng(2).normal(size=(3, 1, 20)))
    pair = CopulaEdge(0, 1, "clayton")
    alone = copula_terms(scores[:2], [pair], np.array([1.2]))[0]
    joined = copula_terms(
        scores, [pair, CopulaEdge(0, 2), CopulaEdge(1, 2)], np.array([1.2, 0, 0])
    )[0]
    assert joined == pytest.approx(alone)
