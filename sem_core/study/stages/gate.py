"""Gate: hold each valid fit to what an acceptable model would give with that subject's series."""

from collections.abc import Iterator
from dataclasses import replace

from sem_core.study.first_level.fitting import gate_subjects, series_of
from sem_core.study.load.study import Study
from sem_core.study.records import Case
from sem_core.study.runner import store
from sem_core.study.runner.cache import cached
from sem_core.study.runner.job_graph import Job
from sem_core.study.stages.series import with_series


def run(study: Study, job: Job) -> store.Parts:
    def compute(cases: list[Case]) -> Iterator[Case]:
        tasks = {
            index: (fit, series_of(case.recording, fit.model), study.seed(case.recording.subject))
            for index, case in enumerate(with_series(cases, job))
            if (fit := case.fit) and not fit.reasons
        }
        settings = study.settings
        gated = iter(gate_subjects(settings.fit, settings.gate_options, [*tasks.values()]))
        for index, case in enumerate(cases):
            fit, verdict = next(gated) if index in tasks else (case.fit, None)
            yield replace(case, fit=fit, verdict=verdict)

    (batch,) = job.reads("fit")
    return {store.WHOLE: cached(job, store.load(batch), compute)}
