import numpy as np
from pytest import approx

from sem_core.group.adjust import adjust
from sem_core.group.two_sample import welch
from tests.support import oracle

R = oracle("group_tests")


def test_welch_agrees_with_r_and_metafor():
    ours = welch(np.array(R["a"]), np.array(R["b"]))
    assert {name: getattr(ours, name) for name in R["welch"]} == approx(R["welch"])


def test_adjustment_skips_untested_paths_as_r_does():
    assert adjust(np.array(R["p"], dtype=float)) == approx(
        np.array(R["bh"], dtype=float), nan_ok=True
    )


def test_no_test_comes_with_a_reason():
    assert "too few" in welch(np.array([1.0]), np.array([1.0, 2])).note
    assert "does not vary" in welch(np.ones(3), np.ones(3)).note
