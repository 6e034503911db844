"""``previous/``: the last finished answer, kept while its successor is made and afterwards."""

import os
import shutil
from collections.abc import Iterable

from sem_core.study.results import layout
from sem_core.study.results.catalogue import GROUP_TESTS
from sem_core.study.results.ledger import FINAL, SEARCH, Entry, Ledger

ANALYSIS, _SEARCH = "previous.analysis", "previous.search"


def analysis_entries(ledger: Ledger) -> list[str]:
    """Those that make up the study's results: neither a search's, nor earlier results."""
    return [name for name in ledger.names() if name not in (SEARCH, ANALYSIS, _SEARCH)]


def is_finished(ledger: Ledger) -> bool:
    """Whether the folder holds a finished run, and its answer has not been deleted by hand."""
    answer = (layout.PROVENANCE, layout.REPORT, GROUP_TESTS.file)
    entry = ledger.read(FINAL)
    return bool(entry and entry.complete) and any((ledger.root / n).exists() for n in answer)


def keep_analysis(ledger: Ledger) -> list[str]:
    """Copy a finished run to ``previous/``, and only then withdraw its provenance.

    So at every moment one of the two places holds the last answer, and an unfinished run never
    reaches ``previous/``. Returns where edited files were set aside.
    """
    kept = []
    if is_finished(ledger):
        names = (name for name in analysis_entries(ledger) if not name.startswith("export."))
        kept += _copy(ledger, ANALYSIS, filter(None, map(ledger.read, names)))
    return kept + ledger.remove(FINAL)


def keep_search(ledger: Ledger) -> list[str]:
    """Copy a finished search to ``previous/search/``, once the next is ready to replace it."""
    entry = ledger.read(SEARCH)
    return _copy(ledger, _SEARCH, [entry]) if entry and entry.complete else []


def _copy(ledger: Ledger, name: str, entries: Iterable[Entry]) -> list[str]:
    with ledger.staging(name) as staging:
        for entry in entries:
            wanted = {
                file: written
                for file, written in entry.files.items()
                if not layout.is_exported(file) and not os.path.basename(file).startswith(".")
            }
            for file in wanted.keys() - ledger.altered(Entry(entry.key, wanted)):
                (copy := staging / layout.PREVIOUS / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(ledger.root / file, copy)
        return ledger.publish(name, "", staging)
