"""Group: test every path and effect, on both scales, in the gated sample and in all valid fits."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from sem_core.study.load.study import Study
from sem_core.study.results import catalogue
from sem_core.study.results.tsv import read_result, result_parts, write_result
from sem_core.study.runner.job_graph import Job
from sem_core.study.second_level import gating
from sem_core.study.second_level.comparability import comparability
from sem_core.study.second_level.inference import GroupRows, add_slice
from sem_core.study.second_level.slices import COMPLETED, OMITTED, Slice, make_slices, primary_slice
from sem_core.tables.write import without


def run(study: Study, job: Job) -> None:
    slices = read_slices(study, job.root / job.folder)
    primary, rows = primary_slice(study, slices), GroupRows()
    for analysis in slices:
        add_slice(rows, analysis, study.settings.group, analysis is primary)
    unpaired = [analysis for analysis in slices if not analysis.paired]
    for table, its_rows in (
        (catalogue.GROUP_TESTS, without(rows.tests, "effect")),
        (catalogue.GROUP_OMITTED, without(rows.omitted, "effect")),
        (catalogue.GROUP_SAMPLE, chain.from_iterable(map(comparability, unpaired))),
        (catalogue.GROUP_EFFECTS, without(rows.effects, "primary")),
        (catalogue.GROUP_MEANS, rows.means),
        (catalogue.GROUP_OMNIBUS, without(rows.omnibus, "effect")),
        (catalogue.GROUP_LEFT_OUT, chain.from_iterable(map(Slice.left_out, slices))),
        (catalogue.GATING_COUNTS, chain.from_iterable(map(gating.counts, unpaired))),
        (catalogue.GATING_TESTS, chain.from_iterable(map(gating.associations, slices))),
        (catalogue.GATING_CONCLUSIONS, gating.conclusions(rows.every_test, study.slice_columns)),
    ):
        write_result(table, study.slice_columns, its_rows)


def read_slices(study: Study, folder: Path = Path()) -> list[Slice]:
    """Each analysis, from the first level's tables in this folder."""
    subjects = read_result(folder / catalogue.SUBJECTS.file)
    return make_slices(study, subjects, partial(_estimates, folder))


def _estimates(folder: Path) -> Iterator[pd.DataFrame]:
    yield from (
        part.assign(effect="direct") for part in result_parts(folder / catalogue.PATHS.file)
    )
    yield from result_parts(folder / catalogue.EFFECTS.file)
    for part in result_parts(folder / catalogue.PATHS_COMPLETED.file):
        yield part.assign(effect=np.where(part["edge"] == "drawn", COMPLETED, OMITTED))
