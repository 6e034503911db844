"""Gate: hold each valid fit to the study's cut-offs."""

from dataclasses import replace

from sem_core.estimate.gates import fixed_gate
from sem_core.study import store
from sem_core.study.plan import Job
from sem_core.study.records import Case
from sem_core.study.study import Study


def run(study: Study, job: Job) -> list[Case]:
    cutoffs = study.settings.gates.cutoffs
    return [
        replace(case, verdict=fixed_gate(case.fit, cutoffs.srmr, cutoffs.rmsea))
        if case.fit and not case.fit.reasons
        else case
        for case in store.each(job.reads("fit"))
    ]
