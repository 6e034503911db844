"""Where the package meets Snakemake: what the Snakefile calls, and how a command starts it."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sem_core.errors import InputError
from sem_core.study import layout
from sem_core.study.keys import digest
from sem_core.study.plan import Plan, make_plan
from sem_core.study.settings.load import load_settings
from sem_core.study.study import load_study
from sem_core.tables.write import write_json

_PACKAGE = Path(__file__).parents[1]
ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent
"""The folder with the Snakefile: inside the package when installed, and beside it in a checkout."""
DEMO = ROOT / "config" / "config.yaml"

_TALKATIVE = {"-n", "--dry-run", "--dryrun", "--verbose", "-p", "--printshellcmds"}
_POINTER = "fmri_sem_study"
"""``fmri-sem run`` gives Snakemake a config with this one key, which names the real study file."""


def plan_for(workflow: Any) -> Plan:
    """The plan of the study that Snakemake was asked to run; the demo if none was named.

    The study file is read here and not by Snakemake, which would merge the demo's keys into it
    and read ids as numbers. A mistake ends the process with one message and status 2.
    """
    try:
        named = [Path(name) for name in workflow.overwrite_configfiles]
        if len(named) > 1:
            raise InputError("a study is one file, but several were given to --configfile")
        file = Path(workflow.config.get(_POINTER) or (named[0] if named else DEMO))
        if file.resolve() == DEMO.resolve():
            from sem_core.study.demo import simulate_once

            simulate_once(ROOT / "demo")
        plan = make_plan(load_study(file, workflow.config_settings.config))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        os._exit(2)  # Snakemake would wrap any exception, even SystemExit, in a report of its own
    if workflow.is_main_process and all(map(plan.is_done, layout.PRODUCTS)):
        print_summary(plan, sys.stderr)
    return plan


def inputs_of(plan: Plan, stage: str) -> Callable[[Any], list[str]]:
    """A rule's input function: the working files that the job of each batch reads."""
    return lambda wildcards: list(plan.jobs[stage][wildcards.get("batch", "all")].inputs)


def job_command(wildcards: Any) -> list[str]:
    """The words that start a job, in this Python and with this very copy of the package."""
    checkout = ["env", f"PYTHONPATH={ROOT}"] if _PACKAGE.parent == ROOT else []
    return [*checkout, sys.executable, "-P", "-m", "sem_core.study.job"]


def print_summary(plan: Plan, stream: Any = None) -> None:
    """Say what the study found and where its report is, if it has got that far."""
    output = plan.study.output
    if plan.is_done("report"):
        summary = (output / layout.SUMMARY).read_text(encoding="utf-8")
        print(f"\n{summary}\nReport: {output / layout.REPORT}\n", file=stream, flush=True)


def run_workflow(file: Path, cores: str, options: Sequence[str] = ()) -> int:
    """Run the Snakefile on a study, and return Snakemake's exit status."""
    if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
        raise InputError(f"expected a positive whole number or 'all', not '{cores}'", "--cores")
    settings, file = load_settings(file), file.absolute()
    output = (file.parent / Path(settings.output).expanduser()).resolve()
    layout.check_output_folder(output, [])
    pointer = output / ".snakemake" / f"study-{digest(file)[:8]}.json"
    write_json(pointer, {_POINTER: str(file)})
    quiet = [] if _TALKATIVE.intersection(options) else ["--quiet", "rules", "host", "reason"]
    command = [
        sys.executable,
        "-P",
        "-m",
        "snakemake",
        "--snakefile",
        str(ROOT / "Snakefile"),
        *quiet,
    ]
    command += ["--configfile", str(pointer), "--cores", cores, *options]
    return subprocess.run(command, check=False).returncode
