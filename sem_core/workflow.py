"""Where the Snakemake workflow is installed, for a Snakefile of your own to include."""

from pathlib import Path

__all__ = ["SNAKEFILE"]

_PACKAGE = Path(__file__).parent
IN_CHECKOUT = not (_PACKAGE / "_workflow").is_dir()
ROOT = _PACKAGE.parent if IN_CHECKOUT else _PACKAGE / "_workflow"
"""The folder with the Snakefile: beside the package in a checkout, and inside it once installed."""
SNAKEFILE = str(ROOT / "Snakefile")
"""For ``include:``, or for the ``snakefile:`` of a ``module``."""
DEMO = ROOT / "config" / "config.yaml"
