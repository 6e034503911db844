"""Fit: every subject of a batch at once, from repeated starts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from sem_core.errors import InputError
from sem_core.estimate.autocorrelation import Series
from sem_core.estimate.completed import CompletedPaths, complete
from sem_core.estimate.engine import fit_covariances
from sem_core.estimate.fitted import Fit, FitOptions
from sem_core.model.table import Model
from sem_core.study import layout, store, tidy
from sem_core.study.keys import code_key, digest
from sem_core.study.plan import Job
from sem_core.study.records import Case, Moments, Recording
from sem_core.study.settings.fit import Fitting
from sem_core.study.study import Study


@dataclass(frozen=True)
class _Task:
    moments: Moments
    n: float
    seed: int
    runs: tuple[Series, ...]
    """Only for the piecewise estimator, which needs more than the covariance."""


def run(study: Study, job: Job) -> list[Case]:
    cases: list[Case] = list(store.each(job.reads("covariance")))
    settings = study.settings.fit
    piecewise = settings.estimator == "piecewise"
    used: list[str] = []
    for name, model in study.models.items():
        tasks = {}
        for index, case in enumerate(cases):
            if case.model != name or not case.moments:
                continue
            if (n := sample_size(case.moments, settings)) > len(model.observed):
                runs = series_of(case.recording, model) if piecewise else ()
                seed = study.seed(case.recording.subject)
                tasks[index] = _Task(case.moments, n, seed, runs)
            else:
                cause = f"a sample size of {n:.1f} is too small for {len(model.observed)} regions"
                cases[index] = replace(case, fault=InputError(cause, code="too_little_data"))
        text = study.model_texts[name] if piecewise else ""
        shared = digest(code_key(), model, text, settings)
        keys = [digest(shared, task) for task in tasks.values()]
        used += keys
        compute = partial(_fit, model, text, settings)
        fits = store.cached(Path(layout.CACHE, "fit"), keys, list(tasks.values()), compute)
        for index, (fit, completed) in zip(tasks, fits, strict=True):
            if isinstance(fit, InputError):
                cases[index] = replace(cases[index], fault=fit)
            else:
                cases[index] = replace(cases[index], fit=fit, completed=completed)
    tidy.note_used(job, used)
    return cases


def series_of(recording: Recording, model: Model) -> tuple[Series, ...]:
    """The runs behind a fit; none if the study gave covariances."""
    return tuple(
        Series(run.select(model.observed), run.volumes, run.dof, run.removed)
        for run in recording.runs
    )


def sample_size(moments: Moments, settings: Fitting) -> float:
    """The N that multiplies the fit function."""
    if isinstance(settings.sample_size, float):
        return settings.sample_size
    return float(moments.n_effective if settings.sample_size == "effective" else moments.n_volumes)


def _fit(
    model: Model, text: str, settings: Fitting, tasks: list[_Task]
) -> Sequence[tuple[Fit | InputError, CompletedPaths | None]]:
    if settings.estimator == "piecewise":
        return [(fit, None) for fit in _fit_piecewise(text, settings, tasks)]
    options = FitOptions(
        "ml" if settings.estimator == "fiml" else settings.estimator,
        starts=settings.starts,
        search=settings.search,
        standardize=settings.standardize,
    )
    n = np.array([task.n for task in tasks])
    fits: dict[int, Fit] = {}
    if whole := [index for index, task in enumerate(tasks) if not task.moments.incomplete]:
        covariances = np.array([tasks[index].moments.covariance for index in whole])
        found = fit_covariances(
            model, covariances, n[whole], [tasks[i].seed for i in whole], options
        )
        fits |= dict(zip(whole, found, strict=True))
    if gappy := {
        i: task.moments.incomplete for i, task in enumerate(tasks) if task.moments.incomplete
    }:
        from sem_core.estimate.missing.series import fit_incomplete

        seeds = [tasks[index].seed for index in gappy]
        found = fit_incomplete(model, list(gappy.values()), n[list(gappy)], seeds, options)
        fits |= dict(zip(gappy, found, strict=True))
    valid = {index: fit for index, fit in fits.items() if not fit.reasons}
    paths = complete(list(valid.values()), [tasks[index].seed for index in valid])
    completed = dict(zip(valid, paths, strict=True))
    return [(fits[index], completed.get(index)) for index in range(len(tasks))]


def _fit_piecewise(text: str, settings: Fitting, tasks: list[_Task]) -> Iterator[Fit | InputError]:
    """A value outside a family's support is one subject's bad data."""
    from sem_core.piecewise.fitted import Options  # other studies should not pay for these
    from sem_core.piecewise.series import fit_series
    from sem_core.study.piecewise import study_specification

    specification, options = study_specification(text), Options(starts=settings.starts)
    autocorrelated = settings.sample_size == "effective"
    for task in tasks:
        try:
            yield fit_series(specification, task.runs, task.n, options, task.seed, autocorrelated)
        except InputError as fault:
            yield fault
