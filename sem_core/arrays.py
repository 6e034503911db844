"""Array types, shared arithmetic, and linear algebra on stacks of small matrices.

``numpy.linalg`` raises when one matrix of a stack fails, which would let one bad trial
point stop a whole batch. The functions here mark that matrix with NaN instead.
Each matrix is handled alone, so its result never depends on its neighbours.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

_FEW_MATRICES = 20
"""Up to this many are quicker to try one by one than to screen."""


def inverse(matrices: Floats) -> Floats:
    """Invert each matrix; a singular one gives NaN."""
    try:
        return np.asarray(np.linalg.inv(matrices))
    except np.linalg.LinAlgError:
        singular, safe = _without_singular(matrices)
        return np.where(singular, np.nan, np.linalg.inv(safe))


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solve each system for one right-hand side; a singular one gives NaN."""
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None]))[..., 0]
    except np.linalg.LinAlgError:
        singular, safe = _without_singular(matrices)
        return np.where(singular, np.nan, np.linalg.solve(safe, vectors[..., None]))[..., 0]


def _without_singular(matrices: Floats) -> tuple[Bools, Floats]:
    """Which matrices have a zero pivot, and the stack with identities in their place."""
    with np.errstate(all="ignore"):
        singular = ~np.isfinite(np.linalg.slogdet(matrices).logabsdet)[..., None, None]
    return singular, np.where(singular, np.eye(matrices.shape[-1]), matrices)


def cholesky(matrices: Floats) -> Floats:
    """The lower Cholesky factor of each matrix; NaN unless it is positive definite."""
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.cholesky(matrices))
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    factors, hopeful = np.full(stack.shape, np.nan), np.arange(len(stack))
    if len(stack) > _FEW_MATRICES:
        hopeful = hopeful[~_clearly_indefinite(stack)]
        with suppress(np.linalg.LinAlgError):
            factors[hopeful] = np.linalg.cholesky(stack[hopeful])
            return factors.reshape(matrices.shape)
    for index in hopeful:
        try:
            factors[index] = np.linalg.cholesky(stack[index])
        except np.linalg.LinAlgError:
            continue
    return factors.reshape(matrices.shape)


def _clearly_indefinite(stack: Floats) -> Bools:
    """Whether elimination meets a pivot that is negative beyond rounding, or is no number."""
    lower = np.moveaxis(stack, 0, -1).copy()  # with the stack last, each step is one long loop
    with np.errstate(all="ignore"):
        for k in range(len(lower)):
            lower[k:, k] -= np.einsum("ijn,jn->in", lower[k:, :k], lower[k, :k])
            pivot = lower[k, k] + 1e-9 * np.abs(stack[:, k, k])
            lower[k:, k] /= np.sqrt(pivot)
    return ~np.isfinite(lower[-1, -1])


def log_determinant(matrices: Floats, weights: Floats | None = None) -> Floats:
    """Log-determinant of each symmetric matrix; NaN unless it is positive definite.

    ``weights``, one a row, give the weighted sum over the blocks of a block-diagonal matrix.
    """
    with np.errstate(all="ignore"):
        pivots = np.log(diagonal(cholesky(matrices)))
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
