"""Simulated annealing (SciPy's), as a global search for starting values."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import dual_annealing

from sem_core.arrays import Floats
from sem_core.estimate.discrepancy import Discrepancy

_REACH = 3.0
"""Half the width of the box that is searched, in rescaled units."""
_UNDEFINED = 1e6
_TEMPERATURE_STEPS = 150


def anneal(discrepancy: Discrepancy, starts: Floats, seeds: Sequence[int]) -> Floats:
    """Replace each of subjects x starts by the best point of an annealing run from it."""
    ram = discrepancy.problem.ram
    annealed = starts.copy()
    if not ram.n_free:
        return annealed
    for subject, run in np.ndindex(starts.shape[:2]):
        start = starts[subject, run]
        high = np.maximum(np.abs(start) * 1.01, _REACH)
        low = np.where(ram.is_variance[ram.first], np.minimum(1e-3, start), -high)
        annealed[subject, run] = dual_annealing(
            _cost,
            np.column_stack([low, high]),
            args=(discrepancy, np.array([subject])),
            x0=start,
            maxiter=_TEMPERATURE_STEPS,
            no_local_search=True,
            rng=np.random.default_rng([seeds[subject], run]),
        ).x
    return annealed


def _cost(theta: Floats, discrepancy: Discrepancy, subject: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        value = float(discrepancy.value(theta[None], subject)[0])
    return value if value < _UNDEFINED else _UNDEFINED
