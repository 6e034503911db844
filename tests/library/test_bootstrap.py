"""The bootstrap against fits of its own draws, R's boot, and known sampling errors."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal, special, stats

import sem_core
from sem_core.library.bootstrap.intervals import _corrected, _quantiles
from sem_core.library.bootstrap.replicates import bootstrap_draws
from tests.support import draw, oracle

MODEL = "B ~ a*A; C ~ b*B; D ~ C; ab := a*b"
DATA = draw({"AB": 0.5, "BC": 0.5, "CD": 0.5}, "ABCD", 120) + 50


def spearman(frame):
    return frame.corr("spearman")


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (DATA, {}),
        (DATA, {"estimator": "gls", "intercepts": True}),
        (DATA.assign(g=np.arange(120) // 70), {"group": "g", "equal": "regressions"}),
        (DATA.mask(np.random.default_rng(1).random(DATA.shape) < 0.1), {"estimator": "fiml"}),
        (DATA.assign(B=DATA["B"].round(), C=DATA["C"] > 50), {"ordered": ["B", "C"]}),
        (DATA, {"cov": spearman}),
    ],
)
def test_a_replicate_is_the_fit_of_its_rows(data, options):
    found = sem_core.fit(MODEL, data, **options).bootstrap(3, block=4, seed=7)
    members = list(data.groupby("g").indices.values()) if "g" in data else [np.arange(120)]
    for index, rows in enumerate(bootstrap_draws(members, 3, 4, 7)):
        alone = sem_core.fit(MODEL, data.iloc[rows], **options).parameters
        for standardized, column in enumerate(["estimate", "standardized"]):
            assert found.replicates(standardized)[index] == approx(
                alone[column], rel=1e-4, abs=1e-5
            )


def test_limits_match_the_boot_package():
    fox = oracle("lavaan_fox")
    theirs, sample = fox["intervals"], np.array(fox["serial"]["x"]) ** 3
    draws, z = np.array(theirs["draws"]), special.ndtri([0.05, 0.95])
    assert _quantiles(draws, z) == approx(theirs["percentile"], rel=1e-6)
    left_out = (sample.sum() - sample) / (len(sample) - 1)
    assert _quantiles(draws, _corrected(z, sample.mean(), draws, left_out)) == approx(
        theirs["bca"], rel=2e-5
    )


def test_intervals_of_a_skewed_variance_match_scipys():
    values = np.random.default_rng(0).exponential(size=60)
    found = sem_core.fit("A ~~ A", pd.DataFrame({"A": values})).bootstrap(4000)
    draws = found.replicates()[:, 0]
    given = type("Earlier", (), {"bootstrap_distribution": draws})
    for kind in ("percentile", "bca"):
        theirs = stats.bootstrap(
            [values], np.var, n_resamples=0, method=kind, bootstrap_result=given
        )
        ours = found.intervals(kind).iloc[0]
        assert [ours["ci_low"], ours["ci_high"]] == approx(
            list(theirs.confidence_interval), rel=0.05 if kind == "bca" else 0.01
        )
    normal, centre = found.intervals("normal").iloc[0], 2 * values.var() - draws.mean()
    assert [normal["ci_low"], normal["ci_high"]] == approx(
        stats.norm.interval(0.95, centre, theirs.standard_error)
    )


def test_blocks_give_the_error_of_an_autocorrelated_series():
    noise = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(3000, 2)), axis=0)
    result = sem_core.fit("A -> B", pd.DataFrame(noise, columns=["A", "B"]))
    plain, blocks = (result.bootstrap(400, block=k).intervals()["se"][0] for k in (1, 40))
    assert plain == approx(3000**-0.5, rel=0.15)
    assert blocks == approx(((1 + 0.49) / (1 - 0.49) / 3000) ** 0.5, rel=0.15)  # Bartlett's


def test_failures_are_counted_and_left_out():
    rare = DATA[:30].assign(A=np.arange(30) == 0)  # 36% of the draws lack the only True
    found = sem_core.fit("A -> B", rare).bootstrap(300)
    lacking = sum(0 not in rows for rows in bootstrap_draws([np.arange(30)], 300, 1, 0))
    assert found.outcomes == {"ok": 300 - lacking, "unusable": lacking}
    assert found.failed == lacking > 80
    assert (found.intervals()["replicates"] == 300 - lacking).all()


def test_a_factors_sign_stays_that_of_the_fit():
    data = draw({"FA": 0.1, "FB": 1, "FC": 1, "FD": 1}, "ABCDF", 150)
    found = sem_core.fit("f =~ NA*A + B + C + D; f ~~ 1*f", data).bootstrap(200).replicates()
    assert np.ptp(np.sign(found[:, 0])) == 2 and np.ptp(np.sign(found[:, 1])) == 0


def test_too_few_replicates_give_no_limit_and_the_seed_decides():
    result = sem_core.fit(MODEL, DATA)
    assert np.isnan(result.bootstrap(20).intervals()["ci_low"][0])
    assert result.bootstrap(5).replicates() == approx(result.bootstrap(9).replicates()[:5])
    assert result.bootstrap(5, seed=1).replicates() != approx(result.bootstrap(5).replicates())


def test_a_terminal_shows_progress(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    sem_core.fit(MODEL, DATA).bootstrap(5)
    assert "Bootstrap" in capsys.readouterr().err


def test_mistakes_are_named():
    with pytest.raises(sem_core.InputError, match="needs a fit to the data"):
        sem_core.fit(MODEL, cov=DATA.cov(), n=120).bootstrap()
    with pytest.raises(sem_core.InputError, match="block must be a whole number from 1 to 60"):
        sem_core.fit(MODEL, DATA).bootstrap(block=100)
    with pytest.raises(sem_core.InputError, match="between 0 and 1"):
        sem_core.fit(MODEL, DATA).bootstrap(5).intervals(level=95)
