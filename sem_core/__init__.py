"""Structural equation models for fMRI group studies.

The names in ``__all__`` are the public interface; the subpackages may change freely.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sem_core.errors import InputError

if TYPE_CHECKING:
    from sem_core.library.api import compare, correlations, fit, fit_many

__version__ = "0.2.0"
__all__ = ["InputError", "compare", "correlations", "fit", "fit_many"]

# Imported on first use: every workflow job imports this package, and few need the engine.
_LAZY = dict.fromkeys(("compare", "correlations", "fit", "fit_many"), "sem_core.library.api")


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
