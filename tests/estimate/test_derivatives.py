"""Analytic derivatives against finite differences."""

import numpy as np
import pytest
from pytest import approx

from sem_core.estimate.discrepancy import Discrepancy
from sem_core.estimate.precision import standardise
from sem_core.estimate.problem import rescale
from sem_core.estimate.starts import draw_starts
from sem_core.model.ram import ram_of
from sem_core.model.syntax import parse_model

MODELS = [
    "A -> B; B -> C; C -> D; D -> B; A <-> C; D -> E",
    "A -> B, p; B -> C, p; C -> D, NA, 0.4; D -> E; A <-> A, v; E <-> E, v",
    "latent: X, Y; X -> A, NA, 1; X -> B; X -> C; Y -> D, NA, 2; Y -> E; X -> Y; B <-> E",
]
ONE = np.array([0])


def differences(function, theta, step=1e-6):
    shifts = np.eye(len(theta)) * step
    return np.stack(
        [(function(theta + s) - function(theta - s)) / (2 * step) for s in shifts], axis=-1
    )


@pytest.fixture(params=MODELS)
def point(request):
    rng = np.random.default_rng(3)
    data = rng.normal(size=(60, 5)) @ (np.eye(5) + 0.3) * [1, 2, 0.7, 1.5, 1]
    problem = rescale(ram_of(parse_model(request.param)), np.cov(data.T)[None])
    return problem, draw_starts(problem, [1], 3)[0, 2]


@pytest.mark.parametrize("function", ["ml", "gls", "uls"])
def test_gradient_and_hessian(point, function):
    problem, theta = point
    discrepancy = Discrepancy(problem, function)
    exact = discrepancy(theta[None], ONE, exact=True)
    assert exact.gradient[0] == approx(
        differences(lambda t: discrepancy.value(t[None], ONE)[0], theta), abs=1e-6
    )
    assert exact.curvature[0] == approx(
        differences(lambda t: discrepancy(t[None], ONE).gradient[0], theta), abs=1e-5
    )


def test_jacobians_of_the_moments_and_the_standardised_values(point):
    problem, theta = point
    ram = problem.ram

    def both(t):
        values = problem.values(t[None], ONE)
        implied = ram.implied(values)
        moments = implied.covariance[0][np.triu_indices(5)]
        return np.concatenate([moments, standardise(ram, values, implied)[0][0]])

    values = problem.values(theta[None], ONE)
    implied = ram.implied(values)
    analytic = np.concatenate([ram.jacobian(implied), standardise(ram, values, implied)[1]], axis=1)
    assert problem.tie_vector(analytic, ONE)[0] == approx(differences(both, theta), abs=1e-6)


def test_an_indefinite_point_is_nan_and_spares_its_neighbours(point):
    problem, theta = point
    bad = np.where(problem.ram.is_variance[problem.ram.first], -5.0, theta)
    values = Discrepancy(problem).value(np.stack([bad, theta]), np.array([0, 0]))
    assert np.isnan(values[0])
    assert values[1] == Discrepancy(problem).value(theta[None], ONE)[0]
