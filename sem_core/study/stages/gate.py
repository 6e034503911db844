"""Gate: hold each valid fit to what an acceptable model would give with that subject's series."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

from sem_core.estimate.autocorrelation import Series
from sem_core.estimate.fitted import Fit
from sem_core.estimate.gates import GateOptions, Verdict, gate
from sem_core.study import layout, store, tidy
from sem_core.study.keys import code_key, digest
from sem_core.study.plan import Job
from sem_core.study.records import Case
from sem_core.study.settings.gates import FixedCutoffs
from sem_core.study.settings.study import Settings
from sem_core.study.stages.fit import series_of
from sem_core.study.study import Study

_Task = tuple[Fit, tuple[Series, ...], int]


def run(study: Study, job: Job) -> list[Case]:
    cases: list[Case] = list(store.each(job.reads("fit")))
    options = gate_options(study.settings)
    tasks = {
        index: (
            case.fit,
            series_of(case.recording, case.fit.model),
            study.seed(case.recording.subject),
        )
        for index, case in enumerate(cases)
        if case.fit and not case.fit.reasons
    }

    def judge(missing: list[_Task]) -> Iterator[tuple[Fit, Verdict]]:
        if study.settings.fit.estimator == "piecewise":
            from sem_core.piecewise.series import SeriesFit, gate_series

            return ((fit, gate_series(cast(SeriesFit, fit), options)) for fit, _, _ in missing)
        return (gate(fit, runs, options, seed) for fit, runs, seed in missing)

    shared = {name: digest(code_key(), options, model) for name, model in study.models.items()}
    keys = [
        digest(shared[cases[index].model], vars(fit) | {"model": None}, runs, seed)
        for index, (fit, runs, seed) in tasks.items()
    ]
    tidy.note_used(job, keys)
    judged = store.cached(Path(layout.CACHE, "gate"), keys, list(tasks.values()), judge)
    for index, (fit, verdict) in zip(tasks, judged, strict=True):
        cases[index] = replace(cases[index], fit=fit, verdict=verdict)
    return cases


def gate_options(settings: Settings) -> GateOptions:
    """A study that sets its own sample size gets the textbook errors at that size."""
    gates, cutoffs = settings.gates, settings.gates.cutoffs
    fixed = (cutoffs.srmr, cutoffs.rmsea) if isinstance(cutoffs, FixedCutoffs) else None
    return GateOptions(
        fixed=fixed,
        rate=gates.false_rejection,
        draws=gates.draws,
        autocorrelated_errors=settings.fit.sample_size == "effective",
        tolerance=0.0 if fixed else gates.tolerance,
    )
