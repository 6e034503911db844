"""Group: test every path, on both scales, in the gated sample and among all valid fits."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sem_core.group.adjust import adjust
from sem_core.group.two_sample import welch
from sem_core.study import layout
from sem_core.study.columns.group import GROUP_TESTS
from sem_core.study.plan import Job
from sem_core.study.results import read_result, slice_columns, write_result
from sem_core.study.study import Study

_SCALES = {"standardized": "standardized", "raw": "estimate"}


def run(study: Study, job: Job) -> None:
    subjects, keys = read_result(Path(layout.SUBJECTS)), slice_columns(study)
    paths = read_result(Path(layout.PATHS)).merge(subjects[[*keys, "subject", "status"]])
    rows = []
    for analysis in subjects[keys].drop_duplicates().to_dict("records"):
        own = paths[(paths[keys] == pd.Series(analysis)).all(axis=1)]
        rows += [analysis | row for row in _tests(study, analysis["model"], own)]
    write_result(layout.GROUP_TESTS, study, GROUP_TESTS, rows)


def _tests(study: Study, model: str, paths: pd.DataFrame) -> Iterator[dict[str, Any]]:
    groups = study.settings.group.compare
    ends = [(path.source, path.target) for path in study.models[model].paths]
    for sample, scale in product(("gated", "all"), _SCALES):
        chosen = paths[paths["status"] == "included"] if sample == "gated" else paths
        values = {
            key: part.to_numpy()
            for key, part in chosen.groupby(["source", "target", "group"])[_SCALES[scale]]
        }
        tests = [
            welch(*(values.get((*path, group), np.empty(0)) for group in groups)) for path in ends
        ]
        shared = {
            "sample": sample,
            "scale": scale,
            "test": "welch",
            "group_a": groups[0],
            "group_b": groups[1],
        }
        for (source, target), test, p in zip(
            ends, tests, adjust(np.array([t.p for t in tests])), strict=True
        ):
            yield shared | asdict(test) | {"source": source, "target": target, "p_adjusted": p}
