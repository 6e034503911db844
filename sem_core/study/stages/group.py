"""Group: test every path and effect, on both scales, in the gated sample and in all valid fits."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sem_core.study import layout
from sem_core.study.columns import group as columns
from sem_core.study.plan import Job
from sem_core.study.results import read_result, result_parts, slice_columns, write_result
from sem_core.study.second_level import gating
from sem_core.study.second_level.comparability import comparability
from sem_core.study.second_level.inference import Rows, add_slice
from sem_core.study.second_level.slices import COMPLETED, OMITTED, Slice, make_slices, primary_slice
from sem_core.study.study import Study


def run(study: Study, job: Job) -> None:
    slices = read_slices(study)
    primary, rows = primary_slice(study, slices), Rows([], [], [], [])
    for own in slices:
        add_slice(rows, own, study.settings.group, own is primary)

    paths = [row for row in rows.tests if row["effect"] == "direct"]
    effects = [row for row in rows.tests if row["effect"] != "direct"]
    sample = [row for own in slices if not own.paired for row in comparability(own)]
    left_out = [row for own in slices for row in own.left_out()]
    counts = [row for own in slices if not own.paired for row in gating.counts(own)]
    associations = [row for own in slices for row in gating.associations(own)]
    conclusions = gating.conclusions(rows.tests, slice_columns(study))
    write_result(layout.GROUP_TESTS, study, columns.GROUP_TESTS, paths)
    write_result(layout.GROUP_OMITTED, study, columns.GROUP_OMITTED, rows.omitted)
    write_result(layout.GROUP_SAMPLE, study, columns.GROUP_SAMPLE, sample)
    write_result(layout.GROUP_EFFECTS, study, columns.GROUP_EFFECTS, effects)
    write_result(layout.GROUP_MEANS, study, columns.GROUP_MEANS, rows.means)
    write_result(layout.GROUP_OMNIBUS, study, columns.GROUP_OMNIBUS, rows.omnibus)
    write_result(layout.GROUP_LEFT_OUT, study, columns.GROUP_LEFT_OUT, left_out)
    write_result(layout.GATING_COUNTS, study, columns.GATING_COUNTS, counts)
    write_result(layout.GATING_TESTS, study, columns.GATING_TESTS, associations)
    write_result(layout.GATING_CONCLUSIONS, study, columns.GATING_CONCLUSIONS, conclusions)


def read_slices(study: Study) -> list[Slice]:
    """Each analysis, from the first level's tables in the current folder."""
    return make_slices(study, read_result(Path(layout.SUBJECTS)), _estimates)


def _estimates() -> Iterator[pd.DataFrame]:
    yield from (part.assign(effect="direct") for part in result_parts(Path(layout.PATHS)))
    yield from result_parts(Path(layout.EFFECTS))
    for part in result_parts(Path(layout.PATHS_COMPLETED)):
        yield part.assign(effect=np.where(part["edge"] == "drawn", COMPLETED, OMITTED))
