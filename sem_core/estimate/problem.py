"""A model and a stack of covariances, in units in which every variance is near 1.

Fixed values and equalities hold in the user's units, so they are carried over: a fixed value is
rescaled for each subject, and equal parameters become known multiples of one free parameter.
"""

from dataclasses import dataclass

import numpy as np

from sem_core.arrays import Floats, Ints, diagonal, log_determinant, outer
from sem_core.model.ram import Ram


@dataclass(frozen=True)
class Problem:
    """Every array has one entry a subject along its first axis."""

    ram: Ram
    sample: Floats
    """The sample correlations."""
    log_det: Floats
    scale: Floats
    """The unit of each variable, latent ones included."""
    unit: Floats
    """What a table row's rescaled value is multiplied by to return to the user's units."""
    fixed: Floats
    """The rescaled value of each table row that is not free."""
    multiple: Floats
    """Each free row as a multiple of its free parameter: 1, unless it is tied to others."""

    def __len__(self) -> int:
        return len(self.sample)

    def values(self, theta: Floats, subjects: Ints) -> Floats:
        """The rescaled value of every table row, for points x free parameters."""
        values = self.fixed.take(subjects, axis=0)
        if self.ram.has_ties:
            theta = theta.take(self.ram.slot[self.ram.free], axis=1) * self.multiple[subjects]
        values[:, self.ram.free] = theta
        return values

    def theta(self, estimates: Floats) -> Floats:
        """Each subject's free parameters, from its table rows in the user's units."""
        ram = self.ram
        values = (estimates / self.unit).take(ram.free, axis=1) / self.multiple
        return values.take(np.searchsorted(ram.free, ram.first), axis=1)

    def tie_vector(self, by_row: Floats, subjects: Ints) -> Floats:
        """The chain rule from free rows (the last axis) to free parameters."""
        if not self.ram.has_ties:
            return by_row
        multiple = np.expand_dims(self.multiple[subjects], tuple(range(1, by_row.ndim - 1)))
        return self.ram.tie(by_row * multiple)

    def tie_matrix(self, by_row: Floats, subjects: Ints) -> Floats:
        """The chain rule along both axes of a symmetric matrix."""
        if not self.ram.has_ties:
            return by_row
        return self.tie_vector(self.tie_vector(by_row, subjects).mT, subjects)


def rescale(ram: Ram, covariances: Floats) -> Problem:
    """Set up the problem for subjects x observed x observed covariances."""
    deviations = np.sqrt(diagonal(covariances))
    sample = covariances / outer(deviations)
    scale = _scales(ram, deviations)
    first, second = scale.take(ram.row, axis=1), scale.take(ram.column, axis=1)
    unit = np.where(ram.is_path, first / second, first * second)

    fixed = ram.fixed / unit
    fixed[:, ram.exogenous] = sample[:, ram.row[ram.exogenous], ram.column[ram.exogenous]]

    multiple = np.ones((len(sample), len(ram.free)))
    slots = ram.slot[ram.free]
    for slot in np.flatnonzero(np.bincount(slots) > 1):
        units = unit[:, ram.free[slots == slot]]
        multiple[:, slots == slot] = units.min(axis=1, keepdims=True) / units
    return Problem(ram, sample, log_determinant(sample), scale, unit, fixed, multiple)


def _scales(ram: Ram, deviations: Floats) -> Floats:
    """A latent variable takes its unit from a fixed path, else its fixed variance, else 1."""
    scales = dict(enumerate(deviations.T))
    fixed = np.flatnonzero(ram.fixed)
    links = [(ram.row[i], ram.column[i], abs(ram.fixed[i])) for i in fixed if ram.is_path[i]]
    variances = {ram.row[i]: ram.fixed[i] for i in fixed if ram.is_variance[i]}
    while unknown := [index for index in range(ram.size) if index not in scales]:
        if out := [(t, s, value) for t, s, value in links if t in scales and s not in scales]:
            target, source, value = out[0]
            scales[source] = scales[target] / value
        elif into := [(t, s, value) for t, s, value in links if s in scales and t not in scales]:
            target, source, value = into[0]
            scales[target] = scales[source] * value
        else:
            index = next((index for index in unknown if index in variances), unknown[0])
            scales[index] = np.full(len(deviations), np.sqrt(variances.get(index, 1.0)))
    return np.stack([scales[index] for index in range(ram.size)], axis=1)
