"""Where the package meets Snakemake: what the Snakefile calls, and how a command starts it."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sem_core.errors import InputError
from sem_core.study import layout
from sem_core.study.keys import digest
from sem_core.study.models import require_paths
from sem_core.study.plan import Plan, make_plan
from sem_core.study.settings.load import load_settings, validate
from sem_core.study.settings.yaml_file import Document
from sem_core.study.study import build_study
from sem_core.tables.write import write_json

_PACKAGE = Path(__file__).parents[1]
ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent
"""The folder with the Snakefile: inside the package when installed, and beside it in a checkout."""
DEMO = ROOT / "config" / "config.yaml"

_TALKATIVE = {"-n", "--dry-run", "--dryrun", "--verbose", "-p", "--printshellcmds"}
_POINTER, _RECORDED = "fmri_sem_study", "fmri_sem_settings"
"""A command gives Snakemake a config that names the real study file, and perhaps holds settings to
use in place of that file's."""


def plan_for(workflow: Any) -> Plan:
    """The plan of the study that Snakemake was asked to run; the demo if none was named.

    The study file is read here and not by Snakemake, which would merge the demo's keys into it
    and read ids as numbers. A mistake ends the process with one message and status 2.
    """
    with _one_message():
        named = [Path(name) for name in workflow.overwrite_configfiles]
        if len(named) > 1:
            raise InputError("a study is one file, but several were given to --configfile")
        file = Path(workflow.config.get(_POINTER) or (named[0] if named else DEMO))
        if file.resolve() == DEMO.resolve():
            from sem_core.study.demo import simulate_once

            simulate_once(ROOT / "demo")
        if _RECORDED in workflow.config:
            settings = validate(workflow.config[_RECORDED], Document(None, {}), file)
        else:
            settings = load_settings(file, workflow.config_settings.config)
        plan = make_plan(build_study(file.absolute(), settings))
    if workflow.is_main_process and all(job.is_done for job in plan.results):
        print_summary(plan, sys.stderr)
    return plan


def result_files(plan: Plan) -> Callable[[Any], list[str]]:
    """The default rule's input function: everything that a finished run holds."""

    def files(wildcards: Any) -> list[str]:
        with _one_message():
            require_paths(plan.study.models.values())
        return [name for job in plan.results for name in (job.output, *job.products)]

    return files


def batch_inputs(plan: Plan, stage: str) -> Callable[[Any], list[str]]:
    """A rule's input function: the working files that the job of each batch reads."""
    return lambda at: plan.inputs(plan.jobs[stage][layout.work_file(stage, at.batch, at.key)])


def job_command(wildcards: Any) -> list[str]:
    """The words that start a job, in this Python and with this very copy of the package."""
    checkout = ["env", f"PYTHONPATH={ROOT}"] if _PACKAGE.parent == ROOT else []
    return [*checkout, sys.executable, "-P", "-m", "sem_core.study.job"]


def print_summary(plan: Plan, stream: Any = None) -> None:
    """Say what the study found and where its report is, if it has got that far."""
    output = plan.study.output
    if plan.whole("report").is_done:
        summary = (output / layout.SUMMARY).read_text(encoding="utf-8")
        print(f"\n{summary}\nReport: {output / layout.REPORT}\n", file=stream, flush=True)


def run_workflow(file: Path, cores: str, options: Sequence[str] = ()) -> int:
    """Run the Snakefile on a study, and return Snakemake's exit status."""
    return _snakemake(file, _output(file, load_settings(file).output), {}, cores, options)


def run_recorded(file: Path, settings: dict[str, Any], cores: str) -> int:
    """Run a study as its provenance records it, saying nothing unless that fails."""
    output, quiet = Path(settings["output"]), ["--quiet", "all"]
    return _snakemake(file, output, {_RECORDED: settings}, cores, quiet, subprocess.DEVNULL)


def run_search(file: Path, cores: str, options: Sequence[str] = ()) -> int:
    """Run the stages that a search needs, then the search, and print what it proposes."""
    settings = load_settings(file)
    folder = _output(file, settings.output) / layout.SEARCH
    if settings.fit.estimator != "ml":
        raise InputError("a search needs fit.estimator: ml", str(file))
    for location in settings.models.values():
        if _output(file, location).is_relative_to(folder):
            cause = "the study uses this model, which a new search would replace"
            raise InputError(cause, location, "Copy it out of the results folder first.")
    status = _snakemake(file, folder.parent, {}, cores, options, subprocess.DEVNULL, ["search"])
    if not status and (folder / layout.SUMMARY).exists():
        summary = (folder / layout.SUMMARY).read_text(encoding="utf-8")
        print(f"\n{summary}\nModel: {folder / 'model.txt'}")
    return status


@contextmanager
def _one_message() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        os._exit(2)  # Snakemake would wrap any exception, even SystemExit, in a report of its own


def _output(file: Path, location: str) -> Path:
    return (file.absolute().parent / Path(location).expanduser()).resolve()


def _snakemake(
    file: Path,
    output: Path,
    config: dict[str, Any],
    cores: str,
    options: Sequence[str],
    stdout: int | None = None,
    targets: Sequence[str] = (),
) -> int:
    if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
        raise InputError(f"expected a positive whole number or 'all', not '{cores}'", "--cores")
    layout.check_output_folder(output, [])
    pointer = output / ".snakemake" / f"study-{digest(file.absolute())[:8]}.json"
    write_json(pointer, {_POINTER: str(file.absolute())} | config)
    command = [sys.executable, "-P", "-m", "snakemake", *targets]
    command += ["--snakefile", str(ROOT / "Snakefile"), "--configfile", str(pointer)]
    if not _TALKATIVE.intersection(options):
        command += ["--quiet", "rules", "host", "reason"]
    return subprocess.run(
        [*command, "--cores", cores, *options], stdout=stdout, check=False
    ).returncode
