"""Fit: every subject of a batch at once, from repeated starts."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from sem_core.errors import InputError
from sem_core.study.fingerprints import code_key, digest
from sem_core.study.first_level.fitting import FitTask, fit_subjects, sample_size, series_of
from sem_core.study.load.study import Study
from sem_core.study.records import Case
from sem_core.study.results import layout
from sem_core.study.runner import store, tidy
from sem_core.study.runner.plan import Job


def run(study: Study, job: Job) -> list[Case]:
    cases: list[Case] = list(store.each(job.reads("covariance")))
    settings = study.settings.fit
    piecewise = not settings.method.implies_covariance
    used: list[str] = []
    for name, model in study.models.items():
        tasks = {}
        for index, case in enumerate(cases):
            if case.model != name or not case.moments:
                continue
            if (n := sample_size(case.moments, settings)) > len(model.observed):
                runs = series_of(case.recording, model) if piecewise else ()
                seed = study.seed(case.recording.subject)
                tasks[index] = FitTask(case.moments, n, seed, runs)
            else:
                cause = f"a sample size of {n:.1f} is too small for {len(model.observed)} regions"
                cases[index] = replace(case, fault=InputError(cause, code="too_little_data"))
        text = study.model_texts[name] if piecewise else ""
        shared = digest(code_key(), model, text, settings)
        keys = [digest(shared, task) for task in tasks.values()]
        used += keys
        compute = partial(fit_subjects, model, text, settings)
        fits = store.cached(Path(layout.CACHE, "fit"), keys, list(tasks.values()), compute)
        for index, (fit, completed) in zip(tasks, fits, strict=True):
            if isinstance(fit, InputError):
                cases[index] = replace(cases[index], fault=fit)
            else:
                cases[index] = replace(cases[index], fit=fit, completed=completed)
    tidy.note_used(job, used)
    return cases
