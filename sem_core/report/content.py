"""What a report is made from."""

from dataclasses import dataclass

import pandas as pd

from sem_core.model.table import Model


@dataclass(frozen=True)
class Analysis:
    """One model in one session and condition, with its rows of the result tables.

    The difference between paired sessions or conditions has tests and means, but no subjects.
    """

    title: str
    model: Model
    subjects: pd.DataFrame
    paths: pd.DataFrame
    tests: pd.DataFrame
    """The rows of the study's first test."""
    means: pd.DataFrame

    def tests_of(self, sample: str, scale: str) -> pd.DataFrame:
        return self.tests[(self.tests["sample"] == sample) & (self.tests["scale"] == scale)]

    @property
    def questions(self) -> list[tuple[str, str]]:
        """Each contrast and term, with the primary ones first."""
        rows = self.tests.sort_values("primary", ascending=False, kind="stable")
        return list(dict.fromkeys(zip(rows["contrast"], rows["term"], strict=True)))


@dataclass(frozen=True)
class Content:
    """A whole study's results."""

    title: str
    groups: tuple[str, ...]
    scale: str
    samples: tuple[str, str]
    """The primary one first."""
    analyses: tuple[Analysis, ...]
    """The one with the primary rows first."""
    warnings: tuple[str, ...]
