"""One bad matrix in a stack gives NaN, and changes no bit of its neighbours' results."""

import numpy as np
import pytest

from sem_core.arrays import cholesky, inverse, solve


@pytest.mark.parametrize("count", [4, 200])
@pytest.mark.parametrize(
    ("ours", "numpys"),
    [
        (inverse, np.linalg.inv),
        (cholesky, np.linalg.cholesky),
        (lambda stack: solve(stack, np.ones(4)), lambda one: np.linalg.solve(one, np.ones(4))),
    ],
)
def test_each_matrix_is_handled_alone(ours, numpys, count):
    factors = np.random.default_rng(0).normal(size=(count, 4, 6))
    stack = factors @ factors.mT
    stack[0], stack[1], stack[2] = 0, 1, np.nan
    stack[3::3] -= np.eye(4)
    for matrix, result in zip(stack, ours(stack), strict=True):
        try:
            np.testing.assert_array_equal(result[-1], numpys(matrix)[-1])
        except np.linalg.LinAlgError:
            assert np.isnan(result).all()
