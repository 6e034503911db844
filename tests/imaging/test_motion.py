"""Motion files are read by their own layout, and never by their first six columns."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from sem_core import InputError
from sem_core.imaging.confounds import read_confounds
from tests.imaging.lab import MOTION, motion, put

TRUE = motion(0)
SIX = TRUE.to_numpy()
AFNI = np.column_stack([np.degrees(SIX[:, [5, 3, 4]]), SIX[:, [2, 0, 1]]])
NOISE = np.random.default_rng(1).normal(500, 5, (80, 3))
FD = (TRUE.diff().abs() * np.repeat([1, 50], 3)).sum(axis=1).to_numpy()
OLD = ["CSF", "WhiteMatter", "GlobalSignal", "X", "Y", "Z", "RotX", "RotY", "RotZ"]


def matrices():
    turns = Rotation.from_euler("yxz", SIX[:, [4, 3, 5]]).as_matrix()
    return np.concatenate([turns, SIX[:, :3, None]], axis=2).reshape(80, 12)


@pytest.mark.parametrize(
    ("layout", "columns", "header"),
    [
        ("afni", [np.arange(80), AFNI, NOISE[:, :2]], None),
        ("afni", [matrices()], None),
        ("afni", [NOISE[:, 0], AFNI], ["rms", "roll", "pitch", "yaw", "dS", "dL", "dP"]),
        ("spm", [np.arange(80) + 1, SIX], None),
        ("spm", [SIX, TRUE.diff().fillna(0), SIX**2], None),
        ("spm", [np.eye(80)[:, [7, 9]], SIX, FD], None),
        ("spm", [SIX], [f"V{n}" for n in range(1, 7)]),
        ("spm", [NOISE, SIX], OLD),
        (None, [NOISE, SIX], OLD),
    ],
)
def test_each_layout_gives_the_same_parameters(tmp_path, layout, columns, header):
    path = tmp_path / "motion.txt"
    np.savetxt(path, np.column_stack(columns), header=" ".join(header or ()), comments="")
    confounds = read_confounds(path, layout)
    assert np.column_stack([confounds.columns[name] for name in MOTION]) == approx(SIX, abs=1e-9)
    assert confounds.displacement()[1:] == approx(FD[1:])
    assert not confounds.notes


@pytest.mark.parametrize(
    ("layout", "columns", "header", "message"),
    [
        ("spm", [NOISE, SIX], None, "six columns, but this has 9"),
        ("fsl", [np.arange(80), AFNI, NOISE[:, :2]], None, "set data.motion_format to afni"),
        ("spm", [NOISE, NOISE], [*"abcdef"], r"header \(a, b.*does not name"),
        ("spm", [NOISE, NOISE], None, "has the head move"),
        (None, [NOISE, NOISE], [*"abcdef"], "Call the motion parameters trans_x"),
    ],
)
def test_other_columns_are_never_taken_for_motion(tmp_path, layout, columns, header, message):
    path = tmp_path / "motion.txt"
    np.savetxt(path, np.column_stack(columns), header=" ".join(header or ()), comments="")
    with pytest.raises(InputError, match=message):
        read_confounds(path, layout).require_displacement()


def test_radians_that_are_read_as_degrees_are_noted(tmp_path):
    np.savetxt(tmp_path / "motion.txt", SIX)
    assert "implausibly small" in read_confounds(tmp_path / "motion.txt", "hcp").notes[0]


def test_old_fmriprep_columns_answer_to_both_names(tmp_path):
    old = pd.DataFrame(np.column_stack([NOISE, SIX]), columns=OLD)
    old = old.assign(Cosine00=SIX[:, 0] ** 2, NonSteadyStateOutlier00=np.eye(80)[0])
    confounds = read_confounds(put(tmp_path / "c.tsv", old))
    chosen = confounds.regressors(["wm_csf", "cosine"], ["Global*", "RotX_power2"], {})
    expected = [old.WhiteMatter, old.CSF, old.Cosine00, old.GlobalSignal, old.RotX**2]
    assert np.array([*chosen.values()]) == approx(np.array(expected))
    assert confounds.unsteady() == 1


def test_spms_file_of_regressors(tmp_path):
    savemat(tmp_path / "r.mat", {"R": SIX[:, ::-1], "names": np.array(MOTION[::-1], dtype=object)})
    assert read_confounds(tmp_path / "r.mat").displacement()[1:] == approx(FD[1:])
