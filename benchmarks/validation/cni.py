"""The public CNI series, from the folder that FMRI_SEM_DATA names."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "config" / "examples"


def cni_series(regions: Sequence[str]) -> list[np.ndarray]:
    """Each child's volumes x regions."""
    folder = Path(os.environ["FMRI_SEM_DATA"], "cni-adhd")
    header, *lines = (
        line.split("\t") for line in (folder / "aal116_names.tsv").read_text().splitlines()
    )
    names = [line[header.index("name")] for line in lines]
    rows = [names.index(region) for region in regions]
    files = sorted(folder.glob("*/*/timeseries_aal.csv"))
    return [np.loadtxt(file, delimiter=",")[rows].T for file in files]
