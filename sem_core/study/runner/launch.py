"""Where the package meets Snakemake: what the Snakefile calls, and how a command starts it."""

import atexit
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

from sem_core.errors import InputError, listing
from sem_core.study.fingerprints import digest
from sem_core.study.load.models import require_paths
from sem_core.study.load.study import Study, build_study
from sem_core.study.results import layout
from sem_core.study.runner import lock, store, tidy
from sem_core.study.runner.job import refusal
from sem_core.study.runner.plan import Plan, make_plan
from sem_core.study.runner.progress import Progress
from sem_core.study.settings.validation import load_settings, validate
from sem_core.study.settings.yaml_file import Document
from sem_core.tables.files import locate
from sem_core.tables.write import write_json

_PACKAGE = Path(__file__).parents[2]
ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent
"""The folder with the Snakefile: inside the package when installed, and beside it in a checkout."""
DEMO = ROOT / "config" / "config.yaml"
ENVIRONMENT = str(ROOT / "environment.yml")
"""What every rule needs. Jobs use the Python that runs the workflow, so nothing deploys it."""

_POINTER, _RECORDED = "fmri_sem_study", "fmri_sem_settings"
"""A command gives Snakemake a config that names the real study file, and perhaps holds settings to
use in place of that file's."""


def plan_for(workflow: Any) -> Plan:
    """The plan of the study that Snakemake was asked to run; the demo if none was named.

    A mistake ends the process with one message and status 2.
    """
    with _one_message():
        if not workflow.is_main_process and lock.FOLDER in os.environ:  # on a cluster's node
            lock.join(Path(os.environ[lock.FOLDER]))
            return store.load(Path(os.environ[lock.FOLDER], layout.PLAN))
        if workflow.deployment_settings.deployment_method:
            cause = "jobs run in the environment that runs the workflow"
            raise InputError(cause, "--software-deployment-method", "Leave it out.")
        plan = make_plan(_study_for(workflow))
        root, elsewhere = plan.study.output, workflow.overwrite_workdir
        if elsewhere and Path.cwd() != root:
            raise InputError("a study runs in its 'output' folder", "--directory", "Leave it out.")
        if workflow.is_main_process and not workflow.output_settings.dryrun and lock.claim(root):
            tidy.after_a_kill(root)
            if altered := tidy.forget_altered(plan):
                names = listing(altered)
                print(f"Changed since the last run, so made again: {names}", file=sys.stderr)
    if workflow.is_main_process and all(job.is_done for job in plan.results):
        print_summary(plan, sys.stderr)
    return plan


def progress_for(workflow: Any, plan: Plan) -> Progress | None:
    """Show progress in place of job logs. A cluster's nodes keep their full logs."""
    if not workflow.is_main_process:
        return None
    return Progress.listen(plan.study.output, workflow.output_settings)


def start(plan: Plan) -> None:
    """Before the first job."""
    with _one_message():
        plan.start()


def succeed(plan: Plan, progress: Progress) -> None:
    """After the last job."""
    progress.stop()
    if all(job.is_done for job in plan.results):
        tidy.prune(plan)
    print_summary(plan)


def fail(progress: Progress) -> None:
    """Bad input ends in status 2, once Snakemake has cleared up."""
    progress.stop()
    if progress.blames_input:
        atexit.register(os._exit, 2)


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
    # python and python3 must count as one, or Snakemake would see changed jobs.
    python = Path(sys.executable).with_name("python")
    same = python.exists() and python.samefile(sys.executable)
    interpreter = str(python) if same else sys.executable
    return [*checkout, interpreter, "-P", "-m", "sem_core.study.runner.job"]


def print_summary(plan: Plan, stream: TextIO | None = None) -> None:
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


def _study_for(workflow: Any) -> Study:
    """Read here and not by Snakemake, which would merge in the demo and read ids as numbers."""
    named = [Path(name) for name in workflow.overwrite_configfiles]
    if len(named) > 1:
        raise InputError("a study is one file, but several were given to --configfile")
    file = Path(workflow.config.get(_POINTER) or (named[0] if named else DEMO))
    if file.resolve() == DEMO.resolve():
        if _PACKAGE.parent != ROOT:
            fix = "Name one with --configfile, or run: fmri-sem demo FOLDER"
            raise InputError("no study was named", fix=fix)
        from sem_core.study.demo import simulate_once

        simulate_once(ROOT / "demo")
    if _RECORDED in workflow.config:
        settings = validate(workflow.config[_RECORDED], Document(None, {}), file)
    else:
        settings = load_settings(file, workflow.config_settings.config)
    return build_study(file, settings)


@contextmanager
def _one_message() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        os._exit(2)  # Snakemake would wrap any exception, even SystemExit, in a report of its own
    except OSError as error:
        print(refusal(error), file=sys.stderr, flush=True)
        os._exit(1)


def _slurm_options() -> list[str]:
    """Snakemake's options for the profile that comes with the package."""
    if not find_spec("snakemake_executor_plugin_slurm"):
        fix = "Install it: pip install snakemake-executor-plugin-slurm"
        raise InputError("Snakemake's plugin for Slurm is missing", "--slurm", fix)
    if shlex.quote(sys.executable) != sys.executable:  # Snakemake hands it to a shell as it is
        cause = "Slurm jobs cannot start from a path with spaces or signs"
        raise InputError(cause, sys.executable, "Install fmri-sem in a plainly named folder.")
    if not shutil.which("sbatch"):
        raise InputError("there is no sbatch here", "--slurm", "Run this on a login node.")
    return ["--profile", str(ROOT / "workflow" / "profiles" / "slurm")]


def _output(file: Path, location: str) -> Path:
    return locate(file.absolute().parent, location).resolve()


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
    if "--slurm" in options:
        options = [*_slurm_options(), *(word for word in options if word != "--slurm")]
    layout.check_output_folder(output, [])
    pointer = output / ".snakemake" / f"study-{digest(file.absolute())[:8]}.json"
    write_json(pointer, {_POINTER: str(file.absolute())} | config)
    command = [sys.executable, "-P", "-m", "snakemake", *targets]
    command += ["--snakefile", str(ROOT / "Snakefile"), "--configfile", str(pointer)]
    command += ["--scheduler", "greedy"]  # the default starts a solver for every choice of jobs
    if not {"--config", "-C"}.intersection(options):  # which may name another output folder
        command += ["--directory", str(output)]  # or Snakemake's log goes to the current one
    with subprocess.Popen([*command, "--cores", cores, *options], stdout=stdout) as process:
        while True:
            with suppress(KeyboardInterrupt):  # Snakemake hears it too, and cancels its jobs
                return process.wait()
