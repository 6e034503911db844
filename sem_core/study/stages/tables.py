"""Tables: one row for every listed participant, and one for every path of every valid fit."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from sem_core.estimate.effects import effects_of
from sem_core.estimate.fitted import Fit
from sem_core.study import layout, store
from sem_core.study.columns import fits, shared
from sem_core.study.plan import Job
from sem_core.study.records import Case
from sem_core.study.results import write_result
from sem_core.study.study import Study

Row = dict[str, Any]
_RENAMED = {"rmsea.ci.lower": "rmsea_low", "rmsea.ci.upper": "rmsea_high"}
_RENAMED |= {"fisher.c": "fisher_c", "fisher.df": "fisher_df", "fisher.pvalue": "fisher_p"}


def run(study: Study, job: Job) -> None:
    people = {participant.id: participant for participant in study.participants}
    subjects: list[Row] = []
    paths: list[Row] = []
    effects: list[Row] = []
    diagnostics: list[Row] = []
    for case in store.each(job.reads("gate")):
        recording = case.recording
        who = {"model": case.model, "session": recording.session, "condition": recording.condition}
        who |= {"subject": recording.subject, "group": people[recording.subject].group}
        subjects.append(who | _subject_row(study, case))
        if case.fit:
            diagnostics += (who | row for row in _diagnostic_rows(case.fit))
        if case.fit and case.verdict:
            paths += (who | row for row in _path_rows(case.fit))
        if case.fit and case.verdict and study.settings.fit.estimator != "piecewise":
            derived = (effect for effect in effects_of(case.fit) if effect.kind != "direct")
            effects += (who | vars(effect) | {"effect": effect.kind} for effect in derived)

    slices = dict.fromkeys((row["model"], row["session"], row["condition"]) for row in subjects)
    for analysis, person in product(slices, study.participants):
        if not person.compared:
            reason = "other_group" if person.group else "no_group"
            who = dict(zip(shared.SLICE, analysis, strict=True)) | {
                "subject": person.id,
                "group": person.group,
            }
            subjects.append(who | {"status": "not_compared", "reasons": reason})

    position = {name: index for index, name in enumerate(people)}
    order = {analysis: index for index, analysis in enumerate(slices)}
    for rows in (subjects, paths, effects, diagnostics):
        rows.sort(
            key=lambda row: (
                order[row["model"], row["session"], row["condition"]],
                position[row["subject"]],
            )
        )
    columns = fits.SUBJECTS | (
        fits.PIECEWISE if study.settings.fit.estimator == "piecewise" else {}
    )
    write_result(layout.SUBJECTS, study, columns | study.source.quality_columns, subjects)
    write_result(layout.PATHS, study, fits.PATHS, paths)
    write_result(layout.EFFECTS, study, fits.EFFECTS, effects)
    write_result(layout.PATH_DIAGNOSTICS, study, fits.PATH_DIAGNOSTICS, diagnostics)


def _subject_row(study: Study, case: Case) -> Row:
    row: Row = dict(case.recording.quality)
    notes = list(dict.fromkeys(note for run in case.recording.runs for note in run.notes))
    if case.moments:
        row |= {"n_volumes": case.moments.n_volumes, "n_effective": case.moments.n_effective}
    if not case.fit:
        assert case.fault
        reasons = f"{case.fault.code}: {study.portable(case.fault)}"
        return row | {"status": "unusable", "reasons": reasons, "details": " ".join(notes)}

    fit, verdict = case.fit, case.verdict
    findings = (*fit.findings, *(verdict.failures if verdict else ()))
    reasons = ";".join(dict.fromkeys(finding.reason for finding in findings if finding.reason))
    row |= {_RENAMED.get(name, name): value for name, value in fit.indices.items()}
    if verdict:
        row |= {"srmr_cutoff": verdict.srmr_cutoff, "rmsea_cutoff": verdict.rmsea_cutoff}
        row |= {"p_calibrated": verdict.p, "false_rejection": verdict.false_rejection}
        row |= {"calibration": verdict.calibration}
    return row | {
        "status": "invalid" if not verdict else "poor_fit" if reasons else "included",
        "reasons": reasons,
        "starts_converged": int(np.isfinite(fit.evidence.start_chisq).sum()),
        "starts_at_best": fit.evidence.replications,
        "spectral_radius": fit.evidence.spectral_radius,
        "condition_number": fit.evidence.condition,
        "details": " ".join([*(finding.text for finding in findings), *notes]),
    }


def _path_rows(fit: Fit) -> Iterator[Row]:
    for index, parameter in enumerate(fit.model.parameters):
        if parameter.is_path:
            yield {
                "source": parameter.source,
                "target": parameter.target,
                "estimate": fit.estimate[index],
                "se": fit.se[index],
                "standardized": fit.standardized[index],
                "standardized_se": fit.standardized_se[index],
            }


def _diagnostic_rows(fit: Fit) -> Iterator[Row]:
    for index, parameter in enumerate(fit.model.parameters):
        if parameter.is_path:
            yield {
                "source": parameter.source,
                "target": parameter.target,
                "spread": round(fit.evidence.spread[index], 6),
                "se_inflation": fit.evidence.inflation[index],
            }
