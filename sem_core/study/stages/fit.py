"""Fit: every subject of a batch at once, from repeated starts."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError
from sem_core.estimate.engine import fit_covariances
from sem_core.estimate.fitted import Fit, FitOptions
from sem_core.model.table import Model
from sem_core.study import layout, store
from sem_core.study.keys import code_key, digest
from sem_core.study.plan import Job
from sem_core.study.records import Case, Moments
from sem_core.study.settings.fit import Fitting
from sem_core.study.study import Study


@dataclass(frozen=True)
class _Task:
    covariance: Floats
    n: float
    seed: int


def run(study: Study, job: Job) -> list[Case]:
    cases: list[Case] = list(store.each(job.reads("covariance")))
    settings = study.settings.fit
    options = FitOptions(settings.estimator, starts=settings.starts, search=settings.search)
    for name, model in study.models.items():
        tasks = {}
        for index, case in enumerate(cases):
            if case.model != name or not case.moments:
                continue
            if (n := sample_size(case.moments, settings)) > len(model.observed):
                tasks[index] = _Task(case.moments.covariance, n, study.seed(case.recording.subject))
            else:
                cause = f"a sample size of {n:.1f} is too small for {len(model.observed)} regions"
                cases[index] = replace(case, fault=InputError(cause, code="too_little_data"))
        shared = digest(code_key(), model, options)
        keys = [digest(shared, task) for task in tasks.values()]
        fits = store.cached(
            Path(layout.CACHE, "fit"), keys, list(tasks.values()), partial(_fit, model, options)
        )
        for index, fit in zip(tasks, fits, strict=True):
            cases[index] = replace(cases[index], fit=fit)
    return cases


def sample_size(moments: Moments, settings: Fitting) -> float:
    """The N that multiplies the fit function."""
    if isinstance(settings.sample_size, float):
        return settings.sample_size
    return float(moments.n_effective if settings.sample_size == "effective" else moments.n_volumes)


def _fit(model: Model, options: FitOptions, tasks: list[_Task]) -> list[Fit]:
    covariances, n = (
        np.array([task.covariance for task in tasks]),
        np.array([task.n for task in tasks]),
    )
    return fit_covariances(model, covariances, n, [task.seed for task in tasks], options)
