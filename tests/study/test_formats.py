"""What users stored with any release must open in this one.

``formats/`` has a folder for each version: a study, and its main tables with their provenance.
"""

import shutil

import pandas as pd
import pytest

from sem_core.study import verify
from sem_core.study.settings.study import Settings
from tests.support import ROOT, run_stages, table

STORED = sorted((ROOT / "tests" / "study" / "formats").iterdir())
FOLLOW_N = ["n_effective", "chisq", "pvalue", "cfi", "tli", "aic", "bic"]
FOLLOW_N += ["rmsea", "rmsea_low", "rmsea_high", "rmsea_cutoff"]
"""The effective sample size was corrected after version 0.1: see docs/reanalysis.md."""


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_stored_study_still_verifies_and_gives_its_values(folder, tmp_path):
    study = shutil.copytree(folder, tmp_path / "study")
    record = verify.read_provenance(study / "stored")
    assert not list(verify.changes(record))
    assert list(Settings.model_validate(record.config).variants) == ["raw"]

    results = run_stages(study / "study.yaml")
    assert set(record.outputs) == {"subjects.tsv", "paths.tsv", "group_tests.tsv"}
    for name in record.outputs:
        then = table(study / "stored" / name).drop(columns=FOLLOW_N, errors="ignore")
        now = table(results / name)
        if "srmr_cutoff" in then:  # of refitted surrogates, which are not run to full precision
            assert list(now["srmr_cutoff"]) == pytest.approx(
                list(then.pop("srmr_cutoff")), rel=1e-4
            )
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6)

    then, now = (table(place / "subjects.tsv") for place in (study / "stored", results))
    assert list(now["n_effective"]) == pytest.approx(list(then["n_effective"]), rel=0.07)
    discrepancy = [list(rows["chisq"] / rows["n_effective"]) for rows in (then, now)]
    assert discrepancy[1] == pytest.approx(discrepancy[0])
    assert set(FOLLOW_N) <= set(now)
