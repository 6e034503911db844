"""Array types, shared arithmetic, and linear algebra on stacks of small matrices.

``numpy.linalg`` raises when one matrix of a stack fails, which would let one bad trial
point stop a whole batch. The routines underneath it mark that matrix with NaN instead.
Each matrix is handled alone, so its result never depends on its neighbours.
"""

import math

import numpy as np
from numpy.linalg import _umath_linalg as _lapack
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def inverse(matrices: Floats) -> Floats:
    """Invert each matrix; a singular one gives NaN."""
    with np.errstate(all="ignore"):
        return _lapack.inv(matrices, signature="d->d")


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solve each system for one right-hand side; a singular one gives NaN."""
    with np.errstate(all="ignore"):
        return _lapack.solve1(matrices, vectors, signature="dd->d")


def log_determinant(matrices: Floats, weights: Floats | None = None) -> Floats:
    """Log-determinant of each symmetric matrix; NaN unless it is positive definite.

    ``weights``, one a row, give the weighted sum over the blocks of a block-diagonal matrix.
    """
    with np.errstate(all="ignore"):
        pivots = np.log(diagonal(_lapack.cholesky_lo(matrices, signature="d->d")))
    return 2 * total(pivots if weights is None else pivots * weights)


def diagonal(matrices: Floats) -> Floats:
    """A view of each matrix's diagonal."""
    return np.einsum("...ii->...i", matrices)


def product(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return total(matrices * vectors[..., None, :])


def total(values: Floats, axes: int = 1) -> Floats:
    """Sum over the last ``axes`` axes, in an order that the size of the stack cannot change."""
    lead, tail = values.shape[: values.ndim - axes], values.shape[values.ndim - axes :]
    return np.ascontiguousarray(values).reshape(*lead, math.prod(tail)).sum(axis=-1)


def outer(vectors: Floats) -> Floats:
    """Each vector's outer product with itself."""
    return vectors[..., :, None] * vectors[..., None, :]


def correlation(matrices: Floats) -> Floats:
    """Scale each symmetric matrix to a unit diagonal; a zero on it stays zero."""
    scale = np.sqrt(np.abs(diagonal(matrices)))
    return matrices / outer(np.where(scale > 0, scale, 1.0))


def normal_density(z: Floats) -> Floats:
    """Of the standard normal distribution, without the cost of importing ``scipy.stats``."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
