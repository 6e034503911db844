"""Standard errors that allow for each residual's own autocorrelation."""

from dataclasses import replace

import numpy as np

from sem_core.arrays import inverse
from sem_core.estimate.autocorrelation import size_left
from sem_core.estimate.dependence import Dependence
from sem_core.estimate.discrepancy import Discrepancy
from sem_core.estimate.fitted import Fit
from sem_core.estimate.precision import delta_errors, gradient_weights, standardise
from sem_core.estimate.problem import rescale
from sem_core.model.ram import ram_of

_ONE = np.array([0])


def with_autocorrelated_errors(fit: Fit, dependence: Dependence) -> Fit:
    """The fit with sandwich errors: information^-1 x variance of the gradient x information^-1.

    The gradient is linear in the covariances of the independent components, whose variances
    ``dependence`` holds. As in regression, each loses the degrees of freedom of the paths fitted.
    """
    ram = ram_of(fit.model)
    p, problem = ram.n_observed, rescale(ram, fit.sample[None])
    discrepancy, theta = Discrepancy(problem, fit.options.estimator), problem.theta(fit.estimate)
    values = problem.values(theta, _ONE)
    implied = ram.implied(values)

    weighted = gradient_weights(discrepancy, implied, fit.options.standardize)[0]
    mixing = dependence.mixing / problem.scale[0, :p, None]
    slopes = problem.tie_vector((mixing.T @ weighted @ mixing).reshape(-1, p * p).T[None], _ONE)[0]

    parents = np.bincount(ram.row[ram.is_path & (ram.slot >= 0)], minlength=p)[:p]
    size = size_left(1 / dependence.variance, np.maximum.outer(parents, parents)).ravel()
    influence = slopes @ inverse(discrepancy(theta, _ONE).curvature)[0]
    covariance = 2 * (influence.T / size) @ influence

    by_free = problem.tie_vector(standardise(ram, values, implied)[1], _ONE)
    unit = (problem.unit[0, ram.free] * problem.multiple[0])[np.searchsorted(ram.free, ram.first)]
    return replace(
        fit,
        covariance=covariance * np.outer(unit, unit),
        se=np.append(np.sqrt(covariance.diagonal()) * unit, np.nan)[ram.slot],
        standardized_se=delta_errors(by_free, covariance[None])[0],
    )
