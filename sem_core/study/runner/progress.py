"""What a run shows in place of Snakemake's job logs: progress by stage, and every error."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.settings import OutputSettingsLoggerInterface

from sem_core.study.runner.job import BAD_INPUT, failure_in

if TYPE_CHECKING:
    from rich.progress import Progress as Bars

_SECONDS_A_LINE, _LOG_LINES = 30, 20
_OUR_COMMAND = "sem_core.study.runner.job"
_FINDING_RULES = ("result_file", "result_folder")
"""Their outputs are written by earlier jobs, which Snakemake would warn of."""


class Progress(LogHandlerBase):
    """A handler of Snakemake's log events. Their full text still goes to ``.snakemake/log``."""

    writes_to_stream, writes_to_file, needs_rulegraph = True, False, False
    has_filter = has_formatter = True

    def __init__(
        self, settings: OutputSettingsLoggerInterface, rules: Sequence[str], logs: Path, brief: bool
    ) -> None:
        """``rules`` are those to show, in order. Unless ``brief``, only failures are added."""
        super().__init__(settings, None)
        self.rules, self.logs = rules, logs
        self.brief = brief and not (settings.verbose or settings.printshellcmds or settings.quiet)
        self.listeners: dict[LogEvent, Callable[[], None]] = {}
        self.interrupted = False
        self.rule_of: dict[int, str] = {}
        self.total: Counter[str] = Counter()
        self.done: Counter[str] = Counter()
        self.untold: list[str] = []
        self.failures: list[str] = []
        self.began = self.spoke = time.monotonic()
        self.bars: Bars | None = None

    @contextmanager
    def attached(self, logger: logging.Logger) -> Iterator[None]:
        """Listen to the logger. If ``brief``, its own output to the terminal is muted."""
        muted = [
            handler
            for handler in logger.handlers
            if self.brief and getattr(handler, "stream", None) in (sys.stdout, sys.stderr)
        ]
        self.brief = bool(muted)  # with none, a logger plugin has the terminal
        for handler in muted:
            handler.addFilter(_nothing)
        logger.addHandler(self)
        try:
            yield
        finally:
            logger.removeHandler(self)
            for handler in muted:
                handler.removeFilter(_nothing)
            if self.bars:
                self.bars.stop()

    @property
    def blames_input(self) -> bool:
        """Whether jobs failed, and all of them for something that the user can mend."""
        return bool(self.failures) and all(text.startswith(BAD_INPUT) for text in self.failures)

    def emit(self, record: logging.LogRecord) -> None:
        event, fields = getattr(record, "event", None), vars(record)
        if event in self.listeners:
            self.listeners[event]()
        if self.interrupted:
            return
        if event == LogEvent.GROUP_ERROR:
            self._failed(fields["job_error_info"], fields["aux_logs"])
        elif event == LogEvent.JOB_ERROR:
            if not fields["indent"]:  # which marks each member of a group that has failed
                self._failed([fields], [])
        elif not self.brief:
            return
        elif event == LogEvent.RUN_INFO and "stats" in fields:
            self._begin(fields["stats"])
        elif event == LogEvent.JOB_INFO:
            if fields["jobid"] in self.rule_of:
                self.say(f"Trying a job of {fields['rule_name']} again.")
            self.rule_of[fields["jobid"]] = fields["rule_name"]
        elif event == LogEvent.JOB_FINISHED:
            self._finished(self.rule_of.get(fields["job_id"], ""))
        elif record.levelno >= logging.WARNING and not self._is_implied(record, event):
            self.say(record.getMessage())

    def say(self, text: str) -> None:
        self.spoke = time.monotonic()
        print(text, file=sys.stderr, flush=True)

    def _is_implied(self, record: logging.LogRecord, event: LogEvent | None) -> bool:
        """Our jobs' logs say more than their exit status; and a run ends because a job failed."""
        ending = bool(self.failures) and event is None and record.levelno >= logging.ERROR
        names = _FINDING_RULES if record.levelno == logging.WARNING else (_OUR_COMMAND,)
        return ending or any(name in record.getMessage() for name in names)

    def _begin(self, jobs_by_rule: Mapping[str, int]) -> None:
        self.untold = [rule for rule in self.rules if jobs_by_rule.get(rule)]
        self.total.update({rule: jobs_by_rule[rule] for rule in self.untold})
        self.say(f"Jobs to run: {self.total.total()}. Their logs go to {self.logs}")
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self.bars = progress.Progress(
                "{task.description}",
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                console=Console(stderr=True),
                refresh_per_second=2,
            )
            for rule, jobs in self.total.items():
                self.bars.add_task(rule, total=jobs)
            self.bars.start()

    def _finished(self, rule: str) -> None:
        if rule not in self.total:
            return
        self.done[rule] += 1
        if self.bars:
            self.bars.advance(self.bars.task_ids[list(self.total).index(rule)])
            return
        while self.untold and self.done[self.untold[0]] >= self.total[self.untold[0]]:
            self._tell(self.untold.pop(0))
        if time.monotonic() - self.spoke > _SECONDS_A_LINE:
            self._tell(rule)

    def _tell(self, rule: str) -> None:
        minutes, seconds = divmod(round(time.monotonic() - self.began), 60)
        share, state = (
            self.done.total() / self.total.total(),
            f"{self.done[rule]} of {self.total[rule]}",
        )
        self.say(f"{minutes:3}:{seconds:02} {share:4.0%} {rule}: {state} done")

    def _failed(self, jobs: list[dict[str, Any]], more_logs: list[str]) -> None:
        ours = [job for job in jobs if _OUR_COMMAND in (job["shellcmd"] or "")]
        messages = [text for job in ours for log in job["log"] if (text := failure_in(Path(log)))]
        if not messages:
            rules = ", ".join(dict.fromkeys(job["rule_name"] for job in jobs))
            logs = [
                Path(log).absolute() for log in (*(n for j in jobs for n in j["log"]), *more_logs)
            ]
            if len(ours) == len(jobs):
                cause = "it was killed, or ran out of memory, time or disk space"
                lines = [f"A job ({rules}) ended without a message: {cause}."]
            else:
                lines = [f"A job of the rule {rules} failed.", *filter(None, map(_end_of, logs))]
            lines += [job["rule_msg"] for job in jobs if job["rule_msg"]]  # a cluster's account
            if logs:
                lines.append(f"Logs: {', '.join(map(str, logs))}")
            messages = ["\n".join(lines)]
        for text in messages:
            if text not in self.failures:
                self.failures.append(text)
                self.say(text)


def _end_of(log: Path) -> str:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 200 * _LOG_LINES))
        lines = file.read().decode(errors="replace").splitlines()[-_LOG_LINES:]
        return "\n".join(f"  {line}" for line in lines)
    return ""


def _nothing(record: logging.LogRecord) -> bool:
    return False
