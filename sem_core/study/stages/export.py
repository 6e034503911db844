"""Export: each subject's series and covariance, as files that a user can read."""

from pathlib import Path

from sem_core.study import layout, store
from sem_core.study.plan import Job
from sem_core.study.records import Case, Recording
from sem_core.study.study import Study
from sem_core.tables.write import write_json, write_table


def run(study: Study, job: Job) -> None:
    for folder in (layout.TIMESERIES, layout.COVARIANCE):
        Path(folder).mkdir(exist_ok=True)
    for extraction in store.each(job.reads("extract")):
        for recording in extraction.recordings:
            _write_series(recording)
    for case in store.each(job.reads("covariance")):
        _write_covariance(case, study.models[case.model].observed)


def _write_series(recording: Recording) -> None:
    for run in recording.runs:
        entities = {"ses": recording.session, "cond": recording.condition, "run": run.label}
        path = layout.subject_file(
            layout.TIMESERIES, recording.subject, "timeseries.tsv", **entities
        )
        write_table(path, run.regions, run.values.tolist())
        if run.quality:
            regions = {
                q.region: {
                    "Voxels": q.voxels,
                    "Coverage": q.coverage,
                    "ExplainedVariance": q.explained,
                }
                for q in run.quality
            }
            write_json(path.with_suffix(".json"), regions)


def _write_covariance(case: Case, regions: tuple[str, ...]) -> None:
    if not case.moments:
        return
    recording = case.recording
    entities = {"ses": recording.session, "cond": recording.condition, "model": case.model}
    path = layout.subject_file(layout.COVARIANCE, recording.subject, "covariance.tsv", **entities)
    rows = zip(regions, case.moments.covariance.tolist(), strict=True)
    write_table(path, ["region", *regions], ([name, *row] for name, row in rows))
    write_json(
        path.with_suffix(".json"),
        {"n_volumes": case.moments.n_volumes, "n_effective": case.moments.n_effective},
    )
