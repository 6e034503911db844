"""Tables that parse, but are not what they were given as."""

import numpy as np
import pytest

from sem_core.tables import plausibility
from sem_core.tables.plausibility import StrayRow, stray_row

DATA = np.random.default_rng(0).normal(size=(60, 4))
R = np.corrcoef(DATA.T)


@pytest.mark.parametrize(
    "matrix", [R, R.round(2), np.tril(R), np.where(np.tri(4), np.nan, R), np.cov(DATA.T) * 1e-9]
)
def test_a_matrix_is_told_from_rows(matrix):
    assert plausibility.is_symmetric_matrix(matrix)
    assert not plausibility.is_symmetric_matrix(DATA[:4] * np.nanmax(matrix))
    assert not plausibility.is_symmetric_matrix(matrix[:3])


@pytest.mark.parametrize(
    ("row", "kind"),
    [
        (DATA.sum(axis=0).round(4), "totals"),
        (DATA.mean(axis=0), "means"),
        ([53, 17, 18, 2], "codes"),
        ([20.5, 31.2, 18.1, 25.7], "outlier"),
    ],
)
def test_a_stray_row_at_either_end(row, kind):
    assert stray_row(np.vstack([DATA, row])) == StrayRow(60, kind)
    assert stray_row(np.vstack([row, DATA])) == StrayRow(0, kind)


def test_true_observations_raise_no_alarm():
    rng = np.random.default_rng(1)
    for _ in range(300):
        shape = rng.integers(20, 200), rng.integers(2, 6)
        normal = rng.normal(size=shape)
        for values in (normal.round(2), normal - normal.mean(axis=0), rng.poisson(2, shape) * 1.0):
            assert stray_row(values) is None
            assert not plausibility.are_labels(values[0], values[1:])
            assert not plausibility.are_labels(values[:, 0], values[:, 1:])
            assert not plausibility.zeroed_rows(values).any()


def test_fishers_z_is_known_by_its_diagonal():
    def z(diagonal):
        return np.arctanh(R - np.diag(R.diagonal())) + np.diag(np.broadcast_to(diagonal, 4))

    for diagonal in (np.inf, 3.9998, np.arctanh(0.99999), [18.715, np.inf, 18.3684, np.inf]):
        assert plausibility.is_fisher_z(z(diagonal))
    assert not plausibility.is_fisher_z(z(4)) and plausibility.may_be_fisher_z(z(4))
    for covariance in (R, R * 60 / 59, R * 100, np.cov(DATA.T) * 8):
        assert not plausibility.is_fisher_z(covariance)
        assert not plausibility.may_be_fisher_z(covariance)
