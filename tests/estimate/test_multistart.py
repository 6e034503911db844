"""Two regressions with correlated errors can have two minima (Drton and Richardson 2004)."""

import numpy as np
import pandas as pd
from pytest import approx

import sem_core
from tests.support import draw

MODEL = "A -> C; B -> D; C <-> D; A <-> B"
COV = np.array(
    [[1, 0.3, -0.5, 0.9], [0.3, 1, -0.8, 0.4], [-0.5, -0.8, 1, -0.7], [0.9, 0.4, -0.7, 1]]
)


def fit(**options):
    return sem_core.fit(MODEL, cov=pd.DataFrame(COV, columns=list("ABCD")), n=100, **options)


def lowest_on_a_grid():
    """Given the two paths, the best residual covariance is the sample's, so a grid will do."""
    a, b = np.meshgrid(*[np.linspace(-3, 3, 1201)] * 2)
    c, d = 1 - 2 * a * COV[0, 2] + a**2, 1 - 2 * b * COV[1, 3] + b**2
    both = COV[2, 3] - a * COV[0, 3] - b * COV[1, 2] + a * b * COV[0, 1]
    return 100 * np.log((c * d - both**2).min() * np.linalg.det(COV[:2, :2]) / np.linalg.det(COV))


def test_repeated_starts_and_annealing_find_what_one_start_misses():
    lowest = lowest_on_a_grid()
    assert fit(starts=1).indices["chisq"] > lowest + 50
    assert fit().indices["chisq"] == approx(lowest, abs=0.02)
    assert fit(starts=1, search="annealing").indices["chisq"] == approx(lowest, abs=0.02)


def test_annealing_serves_latent_models_too():
    data, model = draw({"AB": 0.8, "AC": 0.7, "AD": 0.9}, "ABCD", 300), "f =~ B + C + D + A"
    annealed = sem_core.fit(model, data, starts=1, search="annealing")
    assert annealed.indices == approx(sem_core.fit(model, data).indices, abs=1e-6)
