"""What the result of every estimator starts with: its verdict."""

from sem_core.estimate.fit_result import Finding


class Judged:
    """A result's status, from what was found about its fit."""

    _findings: tuple[Finding, ...]

    @property
    def status(self) -> str:
        """``ok``, or ``invalid`` if the estimates should not be interpreted."""
        return "invalid" if self.reasons else "ok"

    @property
    def reasons(self) -> list[str]:
        """The gates that failed, such as ``inadmissible``; empty when the status is ``ok``."""
        return list(dict.fromkeys(found.reason for found in self._findings if found.reason))

    @property
    def notes(self) -> list[str]:
        """The cause of each failed gate in words, and anything else worth knowing."""
        return [finding.text for finding in self._findings]
