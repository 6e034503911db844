"""Each subject's paths in the completed model (see ``model.completion``)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sem_core.arrays import Floats, diagonal, inverse, outer, product, total
from sem_core.estimate.engine import fit_samples
from sem_core.estimate.fit_result import Fit, FitOptions, samples_of
from sem_core.model.completion import completion_of
from sem_core.model.ram import Ram, ram_of
from sem_core.model.table import Model

_STARTS = 6
"""For a block that is no regression: enough to replicate a minimum, at a third of the cost."""


@dataclass(frozen=True)
class CompletedPaths:
    """Rows of estimate, se, standardised estimate and its se.

    The errors are the textbook ones at the subject's N, with the variances taken as known. They
    serve only as the weights of the weighted group test.
    """

    drawn: Floats
    """For the model's own paths; NaN if the completed model has no valid fit."""
    absent: Floats
    """For ``Completion.absent``: the path, if it enters a regression. A path into a larger block
    can be erratic or unidentified, so the drawn model's residual covariance stands in for it."""


def complete(fits: Sequence[Fit], seeds: Sequence[int]) -> list[CompletedPaths]:
    """For valid fits of one model. Blocks that gain no path keep their estimates."""
    if not fits:
        return []
    model, completion = fits[0].model, completion_of(fits[0].model)
    ram, n = ram_of(completion.model), np.array([fit.n for fit in fits])
    place = {row.cell: index for index, row in enumerate(completion.model.parameters)}
    sample = np.array([fit.sample for fit in fits])
    estimate, se = np.zeros((2, len(fits), len(place)))
    estimate[:, : len(model.parameters)] = [fit.estimate for fit in fits]
    se[:, : len(model.parameters)] = [fit.se for fit in fits]

    valid = np.ones(len(fits), dtype=bool)
    for block in completion.blocks:
        if block.model is None:
            _regress(ram, model.observed.index(block.members[0]), sample, n, estimate, se)
            continue
        estimated = [k for k, row in enumerate(block.model.parameters) if not row.exogenous]
        rows = [place[block.model.parameters[k].cell] for k in estimated]
        for subject, fit in enumerate(_fit_block(block.model, fits, seeds)):
            if fit.reasons:
                valid[subject] = False
            else:
                estimate[subject, rows], se[subject, rows] = (
                    fit.estimate[estimated],
                    fit.se[estimated],
                )

    deviations = np.sqrt(diagonal(ram.implied(estimate).covariance))
    ratio = deviations[:, ram.column] / deviations[:, ram.row]
    paths = np.stack([estimate, se, estimate * ratio, se * ratio], axis=2)
    drawn = np.where(valid[:, None, None], paths[:, [place[r.cell] for r in model.paths]], np.nan)

    source, target = (
        np.array([model.observed.index(getattr(row, end)) for row in completion.absent], dtype=int)
        for end in ("source", "target")
    )
    deviations = np.sqrt(diagonal(sample))
    ratio = deviations[:, source] / deviations[:, target]
    residual = (sample - [fit.implied for fit in fits]) / outer(deviations)
    value = residual[:, target, source].round(9) / ratio  # rounding noise must not be tested
    error = n[:, None] ** -0.5 / ratio
    regressed = completion.regressed
    for column, row in enumerate(completion.absent):
        if row.cell in regressed:
            value[:, column], error[:, column] = paths[:, place[row.cell], :2].T
    absent = np.stack([value, error, value * ratio, error * ratio], axis=2)
    return [CompletedPaths(*pair) for pair in zip(drawn, absent, strict=True)]


def _regress(
    ram: Ram, target: int, sample: Floats, n: Floats, estimate: Floats, se: Floats
) -> None:
    """Put one region's regression on its parents into subjects x table rows."""
    into = ram.is_path & (ram.row == target)
    free, fixed = (np.flatnonzero(into & kind) for kind in (ram.slot >= 0, ram.slot < 0))
    outcome = np.eye(ram.size)[target]  # the region, less what its fixed paths explain
    outcome[ram.column[fixed]] = -ram.fixed[fixed]
    crossed = product(sample, outcome[: ram.n_observed])
    parents = ram.column[free]
    precision = inverse(sample[:, parents[:, None], parents])
    estimate[:, free] = product(precision, crossed[:, parents])
    variance = total(crossed * outcome[: ram.n_observed]) - total(
        estimate[:, free] * crossed[:, parents]
    )
    se[:, free] = np.sqrt(diagonal(precision) * (variance / n)[:, None].clip(0))
    estimate[:, ram.is_variance & (ram.row == target) & (ram.slot >= 0)] = variance[:, None]


def _fit_block(block: Model, fits: Sequence[Fit], seeds: Sequence[int]) -> list[Fit]:
    """By maximum likelihood, the only fit function that splits over blocks."""
    order = np.array([fits[0].model.observed.index(name) for name in block.observed])
    samples = samples_of(fits)
    samples = replace(samples, covariance=samples.covariance[:, order[:, None], order])
    return fit_samples(block, samples, seeds, FitOptions(starts=_STARTS))
