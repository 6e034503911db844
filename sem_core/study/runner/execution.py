"""What surrounds Snakemake's execution of a plan: the lock, the last answer, signals, the summary.

The hooks ``onstart`` and ``onsuccess`` cannot do this. They are skipped in a ``module`` and under
``--no-hooks``, a user's own would replace them, and ``onstart`` comes after the jobs are chosen.
Nor can the Snakefile's text, which ``--summary`` and ``--dag`` also run. So three methods of
Snakemake's ``Workflow`` are wrapped, and ``pyproject.toml`` admits only versions that were tested.
"""

import logging
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from snakemake.exceptions import WorkflowError
from snakemake.logging import logger
from snakemake_interface_logger_plugins.common import LogEvent

from sem_core.errors import InputError
from sem_core.study.load.models import require_paths
from sem_core.study.results import changes, layout, previous
from sem_core.study.results.ledger import SEARCH
from sem_core.study.results.ownership import open_ledger, refuse_foreign_files
from sem_core.study.runner import cache, lock, tidy, workers
from sem_core.study.runner.job import refusal
from sem_core.study.runner.plan import Plan
from sem_core.study.runner.progress import Progress

_STOPPING = (signal.SIGINT, signal.SIGTERM)


class Execution:
    """Stands between a ``Workflow`` and its callers, when it runs, reports or deletes."""

    def __init__(self, workflow: Any, plan: Plan, prefix: str, command: list[str], brief: bool):
        """``prefix`` leads from Snakemake's folder to the results; ``command`` starts a job."""
        self.workflow, self.plan, self.prefix = workflow, plan, prefix
        self.command, self.brief = command, brief
        self.stages_run: set[str] = set()
        self._has_jobs = self.is_reporting = self.is_deleting = False
        workflow.create_report = partial(self._create_report, workflow.create_report)
        workflow.execute = partial(self._execute, workflow.execute)
        workflow.delete_output = partial(self._delete_output, workflow.delete_output)

    def _execute(self, execute: Callable[..., Any], executor_plugin: Any, **settings: Any) -> Any:
        executor = executor_plugin.common_settings
        run = partial(execute, executor_plugin, **settings)
        with one_message(), ExitStack() as stack:
            self._refuse_options(executor)
            if executor.dryrun_exec:
                return run()
            stack.enter_context(self._owning_the_folder())
            tidy.withdraw_outdated(self.plan)
            logs = self.plan.root / layout.LOGS
            progress = Progress(self.workflow.output_settings, self._rules(), logs, self.brief)
            progress.listeners = {
                LogEvent.RUN_INFO: partial(self._before_jobs, stack, progress, executor.local_exec),
                LogEvent.JOB_STARTED: partial(refuse_foreign_files, self.plan.root),
            }
            try:
                with progress.attached(logger):
                    outcome = run()
            except WorkflowError:
                if not (progress.failures or progress.interrupted):
                    raise
                self._tell_of_previous()
                sys.exit(2 if progress.blames_input else 1)
            if progress.brief and not self._has_jobs:
                progress.say("Nothing to be done: the results are up to date.")
            self._conclude()
            return outcome

    def _create_report(self, create: Callable[..., None], **settings: Any) -> None:
        """Snakemake would warn of each figure, having no notes on a job that made it."""
        self.is_reporting, figures = True, f"{self.prefix}{layout.FIGURES}/"
        logger.addFilter(lambda r: r.levelno != logging.WARNING or figures not in r.getMessage())
        create(**settings)

    def _delete_output(self, delete: Callable[..., None], **options: bool) -> None:
        """``--delete-all-output`` takes all our results, also those that are no rule's outputs."""
        self.is_deleting = True
        if any(options.values()):  # a dry run, or temporary files alone
            return delete(**options)
        with one_message(), self._owning_the_folder():
            ledger = open_ledger(self.plan.root)
            tidy.withdraw(ledger, previous.analysis_entries(ledger))
            if self._is_search:
                tidy.tell_of_edited(previous.keep_search(ledger) + ledger.remove(SEARCH))
            return delete(**options)

    @property
    def _is_search(self) -> bool:
        names = [rule.name for rule in self.workflow.rules if _stage_of(rule) == "search"]
        return any(name in self.workflow.dag_settings.targets for name in names)

    def _refuse_options(self, executor: Any) -> None:
        storage, study = self.workflow.storage_settings, self.plan.study
        for given, option, cause in (
            (executor.touch_exec, "--touch", "it would pass off outdated results as current"),
            (storage.all_temp, "--all-temp", "it would delete the results"),
            (storage.default_storage_provider, "--default-storage-provider", "results are local"),
        ):
            if given:
                raise InputError(f"{cause}, so nothing was done", option, "Leave it out.")
        if not self._is_search:
            require_paths(study.models.values())
            return
        if study.settings.fit.estimator != "ml":
            raise InputError("a search needs fit.estimator: ml", str(study.file))
        replaced = {study.output / above / layout.SEARCH for above in ("", layout.PREVIOUS)}
        for location in study.settings.models.values():
            if replaced.intersection(study.source.path(location).resolve().parents):
                cause = "the study uses this model, which a new search would replace"
                raise InputError(cause, location, "Copy it out of the results folder first.")

    @contextmanager
    def _owning_the_folder(self) -> Iterator[None]:
        with lock.claim(self.plan.root) as is_alone:
            refuse_foreign_files(self.plan.root)
            if is_alone:
                tidy.after_a_kill(self.plan)
                tidy.forget_dead_run(self.plan, self.prefix)
            yield

    def _rules(self) -> list[str]:
        """Those that run something: ours in the order of the pipeline, then the user's."""
        place = {stage: number for number, stage in enumerate(self.plan.jobs)}
        rules = (rule for rule in self.workflow.rules if not rule.norun)
        return [r.name for r in sorted(rules, key=lambda r: place.get(_stage_of(r), len(place)))]

    def _before_jobs(self, stack: ExitStack, progress: Progress, is_local: bool) -> None:
        """Snakemake has chosen the jobs, and has deleted nothing yet."""
        if self._has_jobs:
            return
        self._has_jobs = True
        outputs = {str(name) for job in self.workflow.dag.needrun_jobs() for name in job.output}
        jobs = [job for job in self.plan if self.prefix + job.output in outputs]
        self.stages_run = {job.stage for job in jobs}
        tidy.before_repeating(self.plan, [job for job in jobs if job.is_done])
        self.plan.hand_over(jobs)
        asked = self.workflow.dag_settings
        if asked.forceall or asked.forcerun or asked.forcetargets:
            os.environ[cache.FORCED] = "1"
            stack.callback(os.environ.pop, cache.FORCED, None)
        if jobs and is_local:
            stack.enter_context(workers.delegating(self.command))
        stop = partial(_stop, progress, set(psutil.Process().children()) if is_local else None)
        with suppress(ValueError):  # only the main thread has signals
            for number in _STOPPING:  # after Snakemake's own, which lets the jobs run to their end
                stack.callback(signal.signal, number, signal.signal(number, stop))

    def _conclude(self) -> None:
        """Say what the study found, or what the search proposes, if it has got that far."""
        root, lines = self.plan.root, []
        if self.stages_run and all(job.is_done for job in self.plan.results):
            tidy.prune(self.plan)
        if self._is_search:
            if self.plan.whole("search").is_done:
                folder = root / layout.SEARCH
                lines += [_summary(folder), f"Model: {folder / 'model.txt'}"]
        elif self.plan.whole("report").is_done:
            lines.append(_summary(root))
            if "provenance" in self.stages_run and (said := changes.since_previous(root)):
                lines += [*said, ""]
            lines.append(f"Report: {root / layout.REPORT}\n")
        if lines:
            print("", *lines, sep="\n", flush=True)

    def _tell_of_previous(self) -> None:
        earlier = self.plan.root / layout.PREVIOUS
        if (earlier / layout.PROVENANCE).exists() and not self.plan.whole("provenance").is_done:
            print(f"The last finished results are in {earlier}", file=sys.stderr)


@contextmanager
def one_message() -> Iterator[None]:
    """Bad input ends the process with one message and status 2, not with Snakemake's traceback."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        sys.exit(2)
    except OSError as error:
        print(refusal(error), file=sys.stderr, flush=True)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(1)


def _stop(progress: Progress, bystanders: set[psutil.Process] | None, *_: object) -> None:
    """Stop as a terminal's Ctrl-C does, which reaches the jobs too. A cluster's are cancelled."""
    if not progress.interrupted:
        progress.interrupted = True
        progress.say("Stopping. The next run goes on from here.")
    if bystanders is not None:
        for child in set(psutil.Process().children()) - bystanders:
            with suppress(psutil.Error):
                for process in (child, *child.children(recursive=True)):
                    with suppress(psutil.Error):
                        process.terminate()
    raise KeyboardInterrupt


def _stage_of(rule: Any) -> str:
    """By the module that a rule runs, since a ``module`` may rename it. Empty for a user's rule."""
    named = re.search(r"sem_core\.study\.stages\.(\w+)", rule.shellcmd or "")
    return named[1] if named else ""


def _summary(folder: Path) -> str:
    return (folder / layout.SUMMARY).read_text(encoding="utf-8")
