import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests themselves run in parallel

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets; docs/development.md lists them."""
    if not os.environ.get("FMRI_SEM_DATA"):
        pytest.skip("FMRI_SEM_DATA is not set")
    return Path(os.environ["FMRI_SEM_DATA"]).resolve()
