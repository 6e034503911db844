import numpy as np
import pytest
from pytest import approx

import sem_core
from sem_core.study.load.study import load_study
from tests.support import CHAIN, edit_study, run_stages, table, write_study


def test_a_study_can_choose_fiml(tmp_path):
    study = write_study(tmp_path, subjects=6)
    gappy = table(tmp_path / "series" / "s02.tsv")
    gappy.loc[gappy["A"] > 0.5, "B"] = np.nan
    gappy.to_csv(tmp_path / "series" / "s02.tsv", sep="\t", index=False)
    complete = table(run_stages(study) / "paths.tsv")
    assert "s02" not in set(complete["subject"])

    results = run_stages(edit_study(study, fit={"estimator": "fiml"}), until="diagnose")
    paths = table(results / "paths.tsv")
    expected = sem_core.fit(CHAIN, gappy, estimator="fiml").parameters["estimate"][:3]
    assert list(paths.query("subject == 's02'")["estimate"]) == approx(list(expected), abs=1e-5)
    assert list(paths.query("subject != 's02'")["estimate"]) == list(complete["estimate"])
    row = table(results / "subjects.tsv").set_index("subject").loc["s02"]
    assert (row["calibration"], row["p_calibrated"]) == ("chi_square", row["pvalue"])
    assert "FIML" in row["details"]

    with pytest.raises(sem_core.InputError, match="cannot be denoised"):
        load_study(edit_study(study, denoise={"detrend": True}))
