"""The covariances and sample sizes of ``fit_many``, checked subject by subject."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sem_core.arrays import Floats
from sem_core.errors import InputError
from sem_core.library import frames
from sem_core.model.table import Model


def read_subjects(
    model: Model, covs: Any, names: Sequence[str], n: Any, go_on: bool
) -> list[tuple[Floats, float] | InputError]:
    """Each subject's covariance and size; or if we ``go_on`` past a bad one, its error."""
    labels = frames.labels(names)
    if not (go_on and isinstance(covs, list | tuple)):
        stack = frames.numbers(covs, "covs")
        if stack.shape[1:] != (len(labels), len(labels)):
            expected = f"subjects x {len(labels)} x {len(labels)}, to match the names"
            raise InputError(f"its shape is {stack.shape}, but should be {expected}", "covs")
        covs = covs if isinstance(covs, list | tuple) else stack
    order = frames.positions(model, labels, "names")
    sizes = frames.numbers(n, "n")
    if not (go_on and sizes.shape == (len(covs),)):
        sizes = frames.sample_sizes(n, len(covs))

    def read(matrix: Any, size: float, where: str) -> tuple[Floats, float]:
        if not 2 <= size < float("inf"):
            raise InputError("a sample size must be at least 2", where, code="too_little_data")
        if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.columns, pd.RangeIndex):
            return frames.covariance_of(matrix, model, where), size
        if (values := frames.numbers(matrix, where)).shape != (len(labels), len(labels)):
            cause = f"its shape is {values.shape}, but there are {len(labels)} names"
            raise InputError(cause, where, code="bad_covariance")
        return frames.covariance(values, order, model, where), size

    subjects: list[tuple[Floats, float] | InputError] = []
    for index, (matrix, size) in enumerate(zip(covs, sizes.tolist(), strict=True)):
        try:
            subjects.append(read(matrix, size, f"covs[{index}]"))
        except InputError as error:
            if not go_on:
                fix = f'{error.fix} To fit the others, give on_error="mark".'.strip()
                raise InputError(error.cause, error.where, fix, error.code) from None
            subjects.append(error)
    return subjects
