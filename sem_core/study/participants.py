"""Who took part, and in which group."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sem_core.errors import InputError, listing, raise_all, suggest
from sem_core.study.settings.study import Settings
from sem_core.tables.records import read_records


@dataclass(frozen=True)
class Participant:
    """One row of the participants table."""

    id: str
    group: str | None
    compared: bool


def bare_id(subject: str) -> str:
    """An id without BIDS's prefix: ``sub-01`` and ``01`` are one person."""
    return subject.removeprefix("sub-") or subject


def read_participants(
    paths: Sequence[Path], settings: Settings
) -> tuple[tuple[Participant, ...], list[str]]:
    """Everyone listed, in the tables' order, and warnings about the tables."""
    columns = settings.participants
    rows: dict[str, tuple[str, str | None, str]] = {}
    problems = []
    for path in paths:
        table = read_records(path, [columns.id_column, columns.group_column])
        pairs = zip(table.text(columns.id_column), table.text(columns.group_column), strict=True)
        for index, (subject, group) in enumerate(pairs):
            where = table.where(index)
            if subject is None:
                problems.append(InputError(f"the row has no {columns.id_column}", where))
            elif bare_id(subject) in rows:
                cause = (
                    f"the id '{subject}' is duplicated: it is also at {rows[bare_id(subject)][2]}"
                )
                problems.append(InputError(cause, where, "Keep one row for each participant."))
            else:
                rows[bare_id(subject)] = (subject, group, where)
    raise_all(problems[:20])

    found = Counter(group for _, group, _ in rows.values() if group)
    names = {_fold(group): group for group, _ in reversed(found.most_common())}
    for group in settings.group.compare:
        if _fold(group) not in names:
            cause = f"group.compare names '{group}', but nobody has that {columns.group_column}"
            problems.append(InputError(cause, listing(paths), suggest(group, names.values())))
    raise_all(problems)
    names |= {_fold(group): group for group in settings.group.compare}

    warnings = [
        f"The group '{group}' ({times} listed) was read as '{names[_fold(group)]}'."
        for group, times in found.items()
        if group != names[_fold(group)]
    ]
    groups = [(subject, group and names[_fold(group)]) for subject, group, _ in rows.values()]
    return tuple(Participant(s, g, g in settings.group.compare) for s, g in groups), warnings


def _fold(group: str) -> str:
    """One spelling for ``Control`` and ``control``, and for the codes ``1`` and ``1.0``."""
    whole = group.removesuffix(".0")
    return whole if whole.isdigit() else " ".join(group.casefold().split())
