"""What the engine is asked for, and what it gives back for one subject."""

from dataclasses import dataclass
from typing import Literal

from sem_core.arrays import Floats
from sem_core.estimate.discrepancy import FitFunction
from sem_core.model.table import Model

Likelihood = Literal["normal", "wishart"]
Search = Literal["starts", "annealing"]


@dataclass(frozen=True)
class FitOptions:
    """How to fit."""

    estimator: FitFunction = "ml"
    likelihood: Likelihood = "normal"
    starts: int = 20
    search: Search = "starts"


@dataclass(frozen=True)
class Finding:
    """Something to know about a fit. With a ``reason``, it is a failed gate."""

    text: str
    reason: str = ""


@dataclass(frozen=True)
class Evidence:
    """How firmly the search and the data pin a solution down."""

    start_chisq: Floats
    """N times the minimum that each start reached; NaN where it did not converge."""
    replications: int
    """The starts that reached the reported solution's minimum, discarded twins aside."""
    gradient: float
    condition: float
    spectral_radius: float
    spread: Floats
    """The range of each table row among equally good starts, in rescaled units."""
    inflation: Floats
    """Each table row's error, over what it would be if all other parameters were known."""


@dataclass(frozen=True)
class Fit:
    """One subject's fit. Vectors follow the model's parameter table, in the user's units."""

    model: Model
    options: FitOptions
    n: float
    estimate: Floats
    se: Floats
    standardized: Floats
    standardized_se: Floats
    covariance: Floats
    """Of the free parameters' estimates, in the order of ``Ram.first``."""
    sample: Floats
    """The covariance that was fitted: under the normal likelihood, with divisor N."""
    implied: Floats
    indices: dict[str, float]
    evidence: Evidence
    findings: tuple[Finding, ...]

    @property
    def reasons(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(found.reason for found in self.findings if found.reason))
