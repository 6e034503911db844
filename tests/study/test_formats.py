"""What users stored with any release must open in this one.

``formats/`` has a folder for each version: a study, and its main tables with their provenance.
"""

import shutil

import pytest

from sem_core.study import verify
from sem_core.study.settings.study import Settings
from tests.support import ROOT, run_stages, table

STORED = sorted((ROOT / "tests" / "study" / "formats").iterdir())


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_stored_study_still_verifies_and_gives_its_paths_and_columns(folder, tmp_path):
    study = shutil.copytree(folder, tmp_path / "study")
    record = verify.read_record(study / "stored")
    assert not list(verify.changes(record))
    assert list(Settings.model_validate(record.config).variants) == ["raw"]

    results = run_stages(study / "study.yaml")
    for name in record.outputs:
        assert set(table(study / "stored" / name)) <= set(table(results / name))
    then, now = (
        table(place / "paths.tsv")["standardized"] for place in (study / "stored", results)
    )
    assert list(now) == pytest.approx(list(then))
