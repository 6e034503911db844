"""What a run shows in place of Snakemake's job logs: progress by stage, and every error."""

import logging
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sem_core.study.runner.job import BAD_INPUT, failure_in

if TYPE_CHECKING:
    from rich.progress import Progress as Bars

_SECONDS_A_LINE = 30
_IMPLIED = (
    "Exiting because a job execution failed",
    "At least one job did not complete successfully",
    "CalledProcessError in",
)
"""What Snakemake adds to a job's failure, once that has been shown."""


class Progress(logging.Handler):
    """Listens to Snakemake's log, whose full text still goes to ``.snakemake/log``."""

    def __init__(self, root: Path, brief: bool) -> None:
        super().__init__()
        self.root, self.brief, self.running = root, brief, False
        self.interrupted = False
        self.stage_of: dict[int, str] = {}
        self.total: Counter[str] = Counter()
        self.done: Counter[str] = Counter()
        self.failures: list[str] = []
        self.began = self.spoke = time.monotonic()
        self.bars: Bars | None = None

    @classmethod
    def listen(cls, root: Path, settings: Any) -> "Progress":
        """Take over the terminal, unless Snakemake was told what to show there."""
        logger = logging.getLogger("snakemake.logging")
        usual = [handler for handler in logger.handlers if handler.name == "DefaultStreamHandler"]
        asked = settings.dryrun or settings.verbose or settings.printshellcmds or settings.quiet
        progress = cls(root, brief=bool(usual) and not asked)
        for handler in usual:
            handler.addFilter(lambda record: not progress.replaces(record))
        logger.addHandler(progress)
        return progress

    @property
    def blames_input(self) -> bool:
        """Whether jobs failed, and all of them for something that the user can mend."""
        return bool(self.failures) and all(text.startswith(BAD_INPUT) for text in self.failures)

    def replaces(self, record: logging.LogRecord) -> bool:
        """Commands that run no job, such as ``--lint``, keep their output."""
        self.running |= _event(record) == "workflow_started"
        return self.brief and self.running

    def emit(self, record: logging.LogRecord) -> None:
        event, fields, text = _event(record), vars(record), str(record.msg)
        if text.startswith("Terminating processes on user request"):
            self.interrupted = True
            self._say("Stopping. The next run goes on from here.")
        elif self.interrupted and "error" in event:
            return
        elif event in ("job_error", "group_error"):
            if not fields.get("indent"):  # which marks each member of a group that has failed
                self._failed(fields.get("job_error_info") or [fields], fields.get("aux_logs", []))
        elif not self.replaces(record):
            return
        elif event == "run_info" and "stats" in fields:
            self._begin(fields["stats"])
        elif event == "job_info":
            self.stage_of[fields["jobid"]] = _stage(fields["rule_name"])
        elif event == "job_finished":
            self._finished(self.stage_of.get(fields["job_id"], ""))
        elif record.levelno >= logging.WARNING:
            if not any(words in text for words in _IMPLIED):
                self._say(text)
        elif text.startswith(("Nothing to be done", "Trying to restart", "Will exit")):
            self._say(text)

    def stop(self) -> None:
        """Give the terminal back."""
        if self.bars:
            self.bars.stop()
            self.bars = None

    def close(self) -> None:
        self.stop()
        super().close()

    def _begin(self, jobs_by_rule: dict[str, int]) -> None:
        for rule, jobs in jobs_by_rule.items():
            if rule not in ("all", "total"):
                self.total[_stage(rule)] += jobs
        self._say(f"Jobs to run: {self.total.total()}. Their logs go to {self.root / 'logs'}")
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeElapsedColumn(),
            )
            self.bars = progress.Progress(
                *columns, "{task.description}", console=Console(stderr=True), refresh_per_second=2
            )
            self.bars.add_task("", total=self.total.total())
            self.bars.start()

    def _finished(self, stage: str) -> None:
        if stage not in self.total:
            return
        self.done[stage] += 1
        state = f"{stage}: {self.done[stage]} of {self.total[stage]} done"
        now = time.monotonic()
        if self.bars:
            self.bars.update(self.bars.task_ids[0], advance=1, description=state)
        elif self.done[stage] == self.total[stage] or now - self.spoke > _SECONDS_A_LINE:
            minutes, seconds = divmod(round(now - self.began), 60)
            self._say(
                f"{minutes:3}:{seconds:02} {self.done.total() / self.total.total():4.0%} {state}"
            )

    def _failed(self, jobs: list[dict[str, Any]], more_logs: list[str]) -> None:
        logs = [self.root / name for job in jobs for name in job["log"]]
        if not (messages := [text for log in logs if (text := failure_in(log))]):
            rules = ", ".join(dict.fromkeys(job["rule_name"] for job in jobs))
            cause = "it was killed, or ran out of memory, time or disk space"
            lines = [f"A job ({rules}) ended without a message: {cause}."]
            lines += [job["rule_msg"] for job in jobs if job["rule_msg"]]  # a cluster's account
            messages = ["\n".join([*lines, f"Logs: {', '.join(map(str, [*logs, *more_logs]))}"])]
        for text in messages:
            if text not in self.failures:
                self.failures.append(text)
                self._say(text)

    def _say(self, text: str) -> None:
        self.spoke = time.monotonic()
        print(text, file=sys.stderr, flush=True)


def _event(record: logging.LogRecord) -> str:
    return str(getattr(record, "event", ""))


def _stage(rule: str) -> str:
    """A variant's rule has a suffix."""
    return rule.partition("_")[0]
