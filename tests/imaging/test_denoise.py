import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal
from scipy.interpolate import CubicSpline

from sem_core import InputError
from sem_core.arrays import correlation
from sem_core.imaging.bids import read_sidecars
from sem_core.imaging.confounds import read_confounds
from sem_core.imaging.denoise import Band, Cleaning, censored
from sem_core.imaging.events import read_events
from sem_core.imaging.recording import Run
from sem_core.imaging.timing import repetition_time
from sem_core.study.first_level.covariance import moments_of
from sem_core.study.records import Recording
from tests.imaging.lab import MOTION, motion, padding, put

RNG = np.random.default_rng(0)
DATA, NUISANCE = RNG.normal(size=(120, 3)) + 50, RNG.normal(size=(120, 4)).cumsum(axis=0)
ALL = np.arange(120)
KEPT = np.delete(ALL, [0, 1, 30, 31, 32, 60, 87, 119])
BAND = Band(2, 0.01, 0.1)


def residuals(values, regressors):
    design = np.column_stack([np.ones(len(values)), regressors])
    return values - design @ np.linalg.lstsq(design, values)[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("high", "low"), [(None, None), (0.01, None), (None, 0.1), (0.01, 0.1)])
def test_cleaning_agrees_with_nilearn(high, low):
    from nilearn.signal import clean

    theirs = clean(
        DATA,
        confounds=NUISANCE,
        standardize=None,
        t_r=2,
        high_pass=high,
        low_pass=low,
        **padding(120),
    )
    ours = Cleaning(ALL, NUISANCE, True, Band(2, high, low) if high or low else None).apply(DATA)
    assert ours == approx(theirs - theirs.mean(axis=0), abs=1e-9)


def test_censoring_interpolates_then_filters_then_regresses_on_the_kept_volumes():
    both = CubicSpline(KEPT, np.hstack([DATA, NUISANCE])[KEPT])(np.arange(2, 119))
    filter_ = signal.butter(5, [0.01, 0.1], "band", fs=0.5, output="sos")
    both = signal.sosfiltfilt(filter_, signal.detrend(both, axis=0), 0, "even", 116)[KEPT - 2]
    expected = residuals(both[:, :3], both[:, 3:])
    assert Cleaning(KEPT, NUISANCE, True, BAND).apply(DATA) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("band", [None, BAND])
def test_a_censored_volume_leaves_no_trace(band):
    data, nuisance = DATA.copy(), NUISANCE.copy()
    data[np.delete(ALL, KEPT)], nuisance[np.delete(ALL, KEPT)] = 1e6, np.nan
    spoilt = Cleaning(KEPT, nuisance, True, band).apply(data)
    assert spoilt == approx(Cleaning(KEPT, NUISANCE, True, band).apply(DATA))


def test_a_trend_runs_through_the_gaps_and_leaves_no_rounding_noise():
    assert not Cleaning(KEPT, NUISANCE[:, :0], True).apply(0.3 * ALL[:, None]).any()


def test_the_budget_counts_independent_regressors_and_is_itemised():
    spike = np.eye(120)[30]  # on a censored volume
    redundant = np.column_stack([NUISANCE, NUISANCE[:, 0] * 3, np.ones(120), spike])
    assert Cleaning(KEPT, redundant, True, BAND).dof == approx(112 * 0.09 / 0.25 - 4 - 1)
    many = Cleaning(KEPT, RNG.normal(size=(120, 40)), False, BAND)
    assert "120 volumes - 8 dropped or censored - 71.68 for the filter - 40 for" in many.shortfall()
    assert "- 36 for regressors = -6" in Cleaning(ALL[:30], RNG.normal(size=(30, 36))).shortfall()
    assert "120 dropped or censored" in Cleaning(ALL[:0], NUISANCE, True, BAND).shortfall()
    with pytest.raises(InputError, match=r"below 0\.1 Hz"):
        Band(5, None, 0.1)


def test_the_budget_predicts_the_variance_of_a_null_correlation():
    rng = np.random.default_rng(1)
    cleaning = Cleaning(np.arange(300), rng.normal(size=(300, 24)), True, BAND)
    r = np.corrcoef(cleaning.apply(rng.normal(size=(300, 200))).T)[np.triu_indices(200, 1)]
    assert 1 / r.var() == approx(cleaning.dof, rel=0.1)


def test_the_effective_size_sees_through_slow_regressors():
    """Bartlett's plain formula is over 30% too high here."""
    rng = np.random.default_rng(2)
    slow, series = (
        signal.lfilter([1], [1, -memory], rng.normal(size=(300, count)), axis=0)
        for memory, count in ((0.9, 18), (0.6, 150))
    )
    cleaning, names = Cleaning(np.arange(300), slow), tuple(map(str, range(150)))
    values = cleaning.apply(series)
    run = Run("", names, values, cleaning.kept, cleaning.dof, removed=cleaning.removed)
    true = 1 / np.corrcoef(values.T)[np.triu_indices(150, 1)].var()
    assert moments_of(Recording("", "", "", (run,)), names).n_effective == approx(true, rel=0.05)


def test_the_effective_size_of_one_short_block_a_run():
    """Bartlett's plain formula is 50% too high here."""
    noise = np.random.default_rng(3).normal(size=(12, 40, 100))
    blocks, names = (
        signal.lfilter([1], [1, -0.6], noise, axis=1)[:, -9:],
        tuple(map(str, range(90))),
    )
    runs = tuple(Run("", names, block[:, :90], np.arange(9), 9) for block in blocks)
    moments = moments_of(Recording("", "", "", runs), names)
    true = 1 / correlation(moments.covariance)[np.triu_indices(90, 1)].var()
    assert moments.n_effective == approx(true, rel=0.15)


def test_neighbours_are_censored_within_the_run():
    marked = censored(np.array([np.nan, 0.9, 0, 0, 0, 0, 0.5, 0, 0, 0.6]), 0.5, 2, 1)
    assert np.flatnonzero(marked).tolist() == [0, 1, 2, 7, 8, 9]


@pytest.mark.parametrize(
    ("name", "layout", "order", "unit"),
    [
        ("rp_x.txt", None, [0, 1, 2, 3, 4, 5], 1),
        ("x.par", None, [3, 4, 5, 0, 1, 2], 1),
        ("x.1D", "afni", [5, 3, 4, 2, 0, 1], 180 / np.pi),
        ("x.txt", "hcp", [0, 1, 2, 3, 4, 5], 180 / np.pi),
    ],
)
def test_every_motion_file_gives_powers_displacement(tmp_path, name, layout, order, unit):
    true = motion(0)
    np.savetxt(tmp_path / name, (true * np.repeat([1, unit], 3)).iloc[:, order])
    found = read_confounds(tmp_path / name, layout)
    expected = (true.diff().abs() * np.repeat([1, 50], 3)).sum(axis=1)
    assert found.displacement()[1:] == approx(expected[1:])
    assert np.column_stack([found.columns[name] for name in MOTION]) == approx(true.to_numpy())
    assert not found.notes


def test_a_motion_files_order_is_never_guessed(tmp_path):
    np.savetxt(tmp_path / "x.txt", motion(0))
    with pytest.raises(InputError, match="motion_format"):
        read_confounds(tmp_path / "x.txt").require_displacement()
    assert "implausibly large" in read_confounds(tmp_path / "x.txt", "fsl").notes[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("sample", ["test-v21", "sub-03"])
def test_strategies_choose_nilearns_regressors_from_real_tables(public_data, tmp_path, sample):
    from nilearn.interfaces.fmriprep import load_confounds

    for path in (public_data / "side-files").glob(f"fmriprep*/{sample}_*confounds*"):
        shutil.copy(path, tmp_path / f"sub-1_task-a_desc-confounds_timeseries{path.suffix}")
    image = put(tmp_path / "sub-1_task-a_space-X_desc-preproc_bold.nii.gz", "")
    found, about = (
        read_confounds(next(tmp_path.glob("*.tsv"))),
        read_sidecars(tmp_path.glob("*.json")),
    )
    physiology = ("motion", "wm_csf", "global_signal")
    options = {
        "9p": dict.fromkeys(physiology, "basic") | {"strategy": physiology},
        "36p": dict.fromkeys(physiology, "full") | {"strategy": physiology},
        "simple": {"strategy": ("high_pass", "motion", "wm_csf")},
        "compcor": {"strategy": ("high_pass", "motion", "compcor")},
        "acompcor": {
            "strategy": ("high_pass", "compcor"),
            "compcor": "anat_separated",
            "n_compcor": 5,
        },
    }
    for strategy, keys in options.items():
        theirs = load_confounds(str(image), demean=False, **keys)[0]
        ours = pd.DataFrame(found.regressors([strategy], [], about))
        assert sorted(ours) == sorted(theirs), strategy
        assert ours[theirs.columns].to_numpy() == approx(theirs.to_numpy())


def test_our_expansions_and_displacement_are_fmripreps(public_data, tmp_path):
    (path,) = (public_data / "side-files" / "fmriprep-full-run").glob("*.tsv")
    theirs = pd.read_csv(path, sep="\t")
    found = read_confounds(put(tmp_path / "six.tsv", theirs[MOTION]))
    assert found.displacement()[1:] == approx(theirs.framewise_displacement[1:], abs=1e-6)
    ours = pd.DataFrame(found.regressors(["motion24"], [], {}))
    assert ours[1:].to_numpy() == approx(theirs[ours.columns][1:].to_numpy(), abs=1e-9)


def test_real_side_files(public_data):
    folder = public_data / "side-files"
    for name, layout, first in (("fsl/bold_mc.par", "fsl", 3), ("spm/spm_confounds.txt", "spm", 0)):
        found = read_confounds(folder / name, layout)
        assert found.columns["trans_x"] == approx(np.loadtxt(folder / name)[:, first])
        assert not found.notes
    design = read_confounds(folder / "afni/example_design.1D").regressors([], ["*"], {})
    assert approx(np.loadtxt(folder / "afni/example_design.1D")) == np.array([*design.values()]).T
    path = next(folder.glob("bids/ds001/sub-01/func/*run-01_events.tsv"))
    assert read_events(path, "trial_type", 600).onsets == approx(pd.read_csv(path, sep="\t").onset)


@pytest.mark.parametrize("header", [0, 1, 2000])
def test_the_sidecars_tr_wins_and_none_is_assumed(header):
    tr, (note,) = repetition_time({"RepetitionTime": 2}, None, header)
    assert (tr, f"the header says {header}" in note) == (2, True)
    with pytest.raises(InputError, match=r"Set data\.tr"):
        repetition_time({}, None, header)
    with pytest.raises(InputError, match="no repetition time in seconds"):
        repetition_time({"RepetitionTime": 2000}, 2, header)


def test_a_header_in_milliseconds(tmp_path):
    from sem_core.imaging.image_files import open_bold

    image = nib.Nifti1Image(np.zeros((2, 2, 2, 3)), np.eye(4))
    image.header.set_zooms((1, 1, 1, 720))
    image.header.set_xyzt_units("mm", "msec")
    nib.save(image, tmp_path / "x.nii")
    assert open_bold(tmp_path / "x.nii").tr == 0.72


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("duration", [0, 3, 20])
def test_the_evoked_response_is_nilearns(tmp_path, duration):
    from nilearn.glm.first_level import compute_regressor

    onsets, times = np.array([7.3, 60, 131]), ALL * 2.0
    frame = pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": "a"})
    events = read_events(put(tmp_path / "e.tsv", frame), "trial_type", 240)
    theirs = compute_regressor((onsets, np.full(3, duration), np.ones(3)), "spm", times)[0]
    assert np.corrcoef(events.regressors("hrf", times)[:, 0], theirs[:, 0])[0, 1] > 0.999


def test_a_block_is_shifted_by_the_delay_whatever_its_spelling(tmp_path):
    path = put(tmp_path / "e.tsv", "onset,duration,trial_type\n0,6,face\n10,4,house\n20,3,Face")
    events = read_events(path, "trial_type", 240, ["face"])
    assert np.flatnonzero(events.during(["face"], ALL * 2.0, 4)).tolist() == [2, 3, 4, 12, 13]
    assert events.notes == ("The events 'Face' were read as 'face'.",)


def test_only_a_difference_may_lack_its_first_value(tmp_path):
    found = read_confounds(put(tmp_path / "c.tsv", "csf,csf_derivative1\nn/a,n/a\n1.5,2.5\n3,1.5"))
    np.testing.assert_array_equal(
        [v[0] for v in found.regressors([], ["*"], {}).values()], [np.nan, 2.5]
    )


def test_events_in_milliseconds_are_refused(tmp_path):
    path = put(tmp_path / "e.tsv", "onset,duration,trial_type\n0,20000,a\n40000,20000,a")
    with pytest.raises(InputError, match="in seconds"):
        read_events(path, "trial_type", 240)
