"""The stability check of non-recursive models, those with feedback loops.

Feedback settles only if every eigenvalue of the path matrix has a modulus below 1 (Bentler and
Freeman 1983). ``multistart`` prefers stable minima, and ``validity`` refuses a fit that has none.
"""

import numpy as np

from sem_core.arrays import Bools, Floats
from sem_core.model.ram import Ram


def spectral_radius(ram: Ram, values: Floats) -> Floats:
    """The largest modulus among the path matrix's eigenvalues, for points x table rows."""
    looped = np.flatnonzero(ram.reaches.diagonal())
    if not looped.size:
        return np.zeros(len(values))
    return np.abs(np.linalg.eigvals(ram.paths(values)[:, looped[:, None], looped])).max(axis=1)


def is_stable(ram: Ram, values: Floats) -> Bools:
    """Whether feedback settles at each point. Where a value is no number, it does not."""
    finite = np.isfinite(values)
    return finite.all(axis=1) & (spectral_radius(ram, np.where(finite, values, 0)) < 1)
