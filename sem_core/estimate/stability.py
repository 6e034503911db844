"""The stability check of non-recursive models, those with feedback loops.

Feedback settles only if every eigenvalue of the path matrix has a modulus below 1 (Bentler and
Freeman 1983). ``multistart`` prefers stable minima, and ``validity`` refuses a fit that has none.
"""

import numpy as np

from sem_core.arrays import Bools, Floats
from sem_core.model.ram import Ram


def spectral_radius(ram: Ram, values: Floats) -> Floats:
    """The largest modulus among the path matrix's eigenvalues, for points x table rows."""
    return _largest_modulus(_looped_paths(ram, values))


def is_stable(ram: Ram, values: Floats) -> Bools:
    """Whether feedback settles at each point. Where a value is no number, it does not."""
    finite = np.isfinite(values)
    paths = _looped_paths(ram, np.where(finite, values, 0))
    with np.errstate(all="ignore"):  # two bounds settle most points without their eigenvalues
        stable = np.linalg.matrix_power(np.abs(paths), 32).sum(axis=(1, 2)) < 0.5
        if not stable.all():
            doubtful = np.flatnonzero(~stable)
            doubtful = doubtful[~(np.abs(np.linalg.det(paths[doubtful])) > 1.01)]
            stable[doubtful] = _largest_modulus(paths[doubtful]) < 1
    return finite.all(axis=1) & stable


def _looped_paths(ram: Ram, values: Floats) -> Floats:
    """The path matrices among the variables in loops, which hold every nonzero eigenvalue."""
    looped = np.flatnonzero(ram.reaches.diagonal())
    return ram.paths(values)[:, looped[:, None], looped]


def _largest_modulus(paths: Floats) -> Floats:
    return np.asarray(np.abs(np.linalg.eigvals(paths)).max(axis=1, initial=0))
