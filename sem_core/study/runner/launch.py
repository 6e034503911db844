"""How a command starts Snakemake: in its own process, which then gets every signal."""

import gc
import io
import shlex
import shutil
import sys
from collections.abc import Sequence
from contextlib import chdir, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sem_core.errors import InputError
from sem_core.study.runner import job, workers
from sem_core.workflow import ROOT, SNAKEFILE

STUDY, RECORDED = "study", "recorded_settings"
"""Keys of Snakemake's config: the study file, and settings to use in place of that file's."""


def run_workflow(file: Path, cores: str, options: Sequence[str] = (), target: str = "") -> int:
    """Run the Snakefile on a study, and return Snakemake's exit status."""
    job.tune_process()
    from sem_core.study.settings.validation import load_settings
    from sem_core.tables.files import locate

    output = locate(file.absolute().parent, load_settings(file).output).resolve()
    return _snakemake(file, output, {}, cores, options, [target] if target else [])


def run_recorded(file: Path, settings: dict[str, Any], cores: str) -> int:
    """Run a study as its provenance records it, saying nothing unless that fails."""
    with redirect_stdout(io.StringIO()):
        output = Path(settings["output"])
        return _snakemake(file, output, {RECORDED: settings}, cores, ["--quiet", "all"], [])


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


def _snakemake(
    file: Path,
    output: Path,
    config: dict[str, Any],
    cores: str,
    options: Sequence[str],
    targets: Sequence[str],
) -> int:
    """Snakemake gets a config file that only names the study's, which it might misread."""
    from sem_core.study.fingerprints import digest
    from sem_core.study.results.ownership import check_output_folder
    from sem_core.tables.write import write_json

    if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
        raise InputError(f"expected a positive whole number or 'all', not '{cores}'", "--cores")
    if "--slurm" in options:
        options = [*_slurm_options(), *(word for word in options if word != "--slurm")]
    check_output_folder(output)
    pointer = output / ".snakemake" / f"study-{digest(file.absolute())[:8]}.json"
    write_json(pointer, {STUDY: str(file.absolute())} | config)
    words = [*targets, "--snakefile", SNAKEFILE, "--configfile", str(pointer)]
    words += ["--scheduler", "greedy"]  # the default starts a solver for every choice of jobs
    if not {"--config", "-C"}.intersection(options):  # which may name another output folder
        words += ["--directory", str(output)]  # or Snakemake's log goes to the current one

    import snakemake.cli

    # The server is forked next, and so shares these imports and those of Snakemake's plugins.
    import sem_core.study.runner.plan  # noqa: F401

    snakemake.cli.get_argument_parser()
    try:
        with chdir("."), workers.forked_server(job.main):
            snakemake.cli.main([*words, "--cores", cores, *options])
    except SystemExit as ending:
        return int(ending.code or 0)
    finally:
        gc.freeze()  # spares a last collection of everything, as Python ends
    return 0
