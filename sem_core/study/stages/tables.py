"""Tables: one row for every listed participant, and one for every path of every valid fit."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from sem_core.estimate.completed import CompletedPaths
from sem_core.estimate.effects import effects_of
from sem_core.estimate.fitted import Fit
from sem_core.model.completion import completion_of
from sem_core.model.table import Model
from sem_core.study import layout, store
from sem_core.study.columns import fits, shared
from sem_core.study.plan import Job
from sem_core.study.records import Case
from sem_core.study.results import write_result
from sem_core.study.study import Study

Row = dict[str, Any]
_RENAMED = {"rmsea.ci.lower": "rmsea_low", "rmsea.ci.upper": "rmsea_high"}
_RENAMED |= {"fisher.c": "fisher_c", "fisher.df": "fisher_df", "fisher.pvalue": "fisher_p"}


class _Shelf:
    """Rows that arrive by batch and leave in the participants' order.

    They wait on disk, since a model of 50 regions has thousands of effects a subject.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.places: dict[str, list[tuple[Row, int]]] = defaultdict(list)

    def put(self, table: str, who: Row, rows: Iterable[Row]) -> None:
        self.places[table].append((who, self.file.tell()))
        plain = [{k: float(v) if isinstance(v, float) else v for k, v in r.items()} for r in rows]
        pickle.dump(plain, self.file)

    def rows(self, table: str, order: Callable[[Row], Any]) -> Iterator[Row]:
        for who, place in sorted(self.places[table], key=lambda entry: order(entry[0])):
            self.file.seek(place)
            yield from (who | row for row in pickle.load(self.file))


def run(study: Study, job: Job) -> None:
    with TemporaryFile(dir=job.root / layout.WORK) as file:
        _write(study, job, _Shelf(file))


def _write(study: Study, job: Job, shelf: _Shelf) -> None:
    people = {participant.id: participant for participant in study.participants}
    piecewise = study.settings.fit.estimator == "piecewise"
    slices: dict[tuple[str, str, str], int] = {}
    for case in store.each(job.reads("gate")):
        recording = case.recording
        slices.setdefault((case.model, recording.session, recording.condition), len(slices))
        who = {"model": case.model, "session": recording.session, "condition": recording.condition}
        who |= {"subject": recording.subject, "group": people[recording.subject].group}
        shelf.put(layout.SUBJECTS, who, [_subject_row(study, case)])
        if case.fit:
            shelf.put(layout.PATH_DIAGNOSTICS, who, _diagnostic_rows(case.fit))
        if case.fit and case.verdict:
            shelf.put(layout.PATHS, who, _path_rows(case.fit))
        if case.fit and case.completed:
            shelf.put(layout.PATHS_COMPLETED, who, _completed_rows(case.fit.model, case.completed))
            derived = (effect for effect in effects_of(case.fit) if effect.kind != "direct")
            shelf.put(layout.EFFECTS, who, (vars(one) | {"effect": one.kind} for one in derived))

    for analysis, person in product(slices, study.participants):
        if not person.compared:
            reason = "other_group" if person.group else "no_group"
            who = dict(zip(shared.SLICE, analysis, strict=True))
            who |= {"subject": person.id, "group": person.group}
            shelf.put(layout.SUBJECTS, who, [{"status": "not_compared", "reasons": reason}])

    position = {name: index for index, name in enumerate(people)}

    def order(who: Row) -> tuple[int, int]:
        return slices[who["model"], who["session"], who["condition"]], position[who["subject"]]

    columns = fits.SUBJECTS | (fits.PIECEWISE if piecewise else {})
    for table, described in {
        layout.SUBJECTS: columns | study.source.quality_columns,
        layout.PATHS: fits.PATHS,
        layout.EFFECTS: fits.EFFECTS,
        layout.PATH_DIAGNOSTICS: fits.PATH_DIAGNOSTICS,
        layout.PATHS_COMPLETED: fits.PATHS_COMPLETED,
    }.items():
        write_result(table, study, described, shelf.rows(table, order))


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
        "lower_minimum": fit.evidence.lower_minimum,
        "lower_minimum_gain": fit.evidence.lower_minimum_gain,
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


def _completed_rows(model: Model, completed: CompletedPaths) -> Iterator[Row]:
    completion = completion_of(model)
    regressed = completion.regressed
    edges = [(path, "drawn") for path in model.paths]
    edges += [
        (path, "added" if path.cell in regressed else "residual") for path in completion.absent
    ]
    numbers = np.concatenate([completed.drawn, completed.absent]).tolist()
    for (path, edge), values in zip(edges, numbers, strict=True):
        row = dict(zip(("estimate", "se", "standardized", "standardized_se"), values, strict=True))
        yield {"edge": edge, "source": path.source, "target": path.target} | row


def _diagnostic_rows(fit: Fit) -> Iterator[Row]:
    for index, parameter in enumerate(fit.model.parameters):
        if parameter.is_path:
            yield {
                "source": parameter.source,
                "target": parameter.target,
                "spread": round(fit.evidence.spread[index], 6),
                "se_inflation": fit.evidence.inflation[index],
            }
