"""Gate: hold each valid fit to what an acceptable model would give with that subject's series."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from sem_core.study.fingerprints import code_key, digest
from sem_core.study.first_level.fitting import gate_subjects, series_of
from sem_core.study.load.study import Study
from sem_core.study.records import Case
from sem_core.study.results import layout
from sem_core.study.runner import store, tidy
from sem_core.study.runner.plan import Job


def run(study: Study, job: Job) -> list[Case]:
    cases: list[Case] = list(store.each(job.reads("fit")))
    options = study.settings.gate_options
    tasks = {
        index: (fit, series_of(case.recording, fit.model), study.seed(case.recording.subject))
        for index, case in enumerate(cases)
        if (fit := case.fit) and not fit.reasons
    }

    compute = partial(gate_subjects, study.settings.fit, options)
    shared = {name: digest(code_key(), options, model) for name, model in study.models.items()}
    keys = [
        digest(shared[cases[index].model], vars(fitted) | {"model": None}, runs, seed)
        for index, (fitted, runs, seed) in tasks.items()
    ]
    tidy.note_used(job, keys)
    gated = store.cached(Path(layout.CACHE, "gate"), keys, list(tasks.values()), compute)
    for index, (fit, verdict) in zip(tasks, gated, strict=True):
        cases[index] = replace(cases[index], fit=fit, verdict=verdict)
    return cases
