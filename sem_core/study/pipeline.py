"""The stages of a study: which each follows, and what it reads of the study.

A stage's fingerprint comes from this table, and its job is given nothing else. So a stage that
reads an undeclared setting fails at once, where it would otherwise go stale in silence.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Stage:
    """``sem_core.study.stages`` has a module of the same name, and ``workflow/rules`` a rule."""

    scope: Literal["batch", "analysis", "study"]
    """One job for each batch of subjects; for the study and for each variant; or one in all."""
    follows: tuple[str, ...]
    reads: tuple[str, ...]
    """Attributes of ``Study``, with dots to go deeper. A property works if its sources are here."""
    across_variants: bool = False
    """Whether it follows the jobs of every variant, and not only those of the study itself."""
    names_software: bool = False
    """Whether its results state versions, so that any upgrade outdates them."""


_MODELS = ("models", "fitted_texts")
_FIT_AND_GATES = ("settings.fit", "settings.gates")
_WHOLE_STUDY = ("file", "settings", "participants", "models", "model_texts", "source", "warnings")

STAGES = {
    "extract": Stage("batch", follows=(), reads=("source", "files")),
    "covariance": Stage("batch", follows=("extract",), reads=(*_MODELS, "settings.fit.method")),
    "fit": Stage("batch", follows=("extract", "covariance"), reads=(*_MODELS, "settings.fit")),
    "gate": Stage("batch", follows=("extract", "fit"), reads=_FIT_AND_GATES),
    "export": Stage(
        "analysis", follows=("extract", "covariance"), reads=("models", "settings.export")
    ),
    "tables": Stage(
        "analysis",
        follows=("gate",),
        reads=(
            "roster",
            "slice_columns",
            "source.folder",
            "source.quality_columns",
            *_FIT_AND_GATES,
        ),
    ),
    "group": Stage(
        "analysis",
        follows=("tables",),
        reads=("participants", "models", "slice_columns", "settings.group", *_FIT_AND_GATES),
    ),
    "diagnose": Stage(
        "study",
        follows=("gate",),
        reads=("models", "slice_columns", "settings.search", *_FIT_AND_GATES),
    ),
    "variants": Stage("study", follows=("group",), reads=("variant_names",), across_variants=True),
    "report": Stage(
        "study",
        follows=("extract", "tables", "group", "diagnose", "variants"),
        reads=(*_WHOLE_STUDY, "files"),
        names_software=True,
    ),
    "provenance": Stage(
        "study",
        follows=("extract", "export", "report"),
        reads=(*_WHOLE_STUDY, "shared_checksums", "variant_models"),
        across_variants=True,
        names_software=True,
    ),
    "search": Stage(
        "study",
        follows=("extract", "covariance"),
        reads=("models", "settings.search", *_FIT_AND_GATES),
    ),
}
"""In an order in which they can run."""

PER_CASE = frozenset({"files", *_MODELS})
"""What enters the key of each subject's entry in a batch, so that the other entries are reused."""


def module_of(stage: str) -> str:
    return f"sem_core.study.stages.{stage}"
