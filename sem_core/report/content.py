"""What a report is made from."""

from dataclasses import dataclass

import pandas as pd

from sem_core.model.table import Model

ALPHA = 0.05


@dataclass(frozen=True)
class Analysis:
    """One model in one session and condition, with its rows of the three result tables."""

    title: str
    model: Model
    subjects: pd.DataFrame
    paths: pd.DataFrame
    tests: pd.DataFrame

    def tests_of(self, sample: str, scale: str) -> pd.DataFrame:
        return self.tests[(self.tests["sample"] == sample) & (self.tests["scale"] == scale)]


@dataclass(frozen=True)
class Content:
    """A whole study's results."""

    title: str
    groups: tuple[str, str]
    scale: str
    analyses: tuple[Analysis, ...]
    warnings: tuple[str, ...]
