"""Who took part, and in which group."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from unicodedata import normalize

from sem_core.errors import InputError, listing, raise_all, suggest
from sem_core.study.load.covariates import check_design, fold, read_covariates
from sem_core.study.load.group_names import check_slices
from sem_core.study.participant import Participant, bare_id
from sem_core.study.settings.study import Settings
from sem_core.tables.text_table import read_records


def read_participants(
    paths: Sequence[Path], settings: Settings
) -> tuple[tuple[Participant, ...], list[str]]:
    """Everyone listed, in the tables' order, and warnings about the tables."""
    check_slices(settings.group, {"model": settings.models, "condition": settings.task.conditions})
    columns = settings.participants
    rows: dict[str, tuple[str, str | None, str]] = {}
    problems = []
    tables = [read_records(path, [columns.id_column, columns.group_column]) for path in paths]
    for table in tables:
        written = table.text(columns.group_column, settings.group.compare)
        pairs = zip(table.text(columns.id_column), written, strict=True)
        for index, (subject, group) in enumerate(pairs):
            where = table.where(index)
            if subject is None:
                problems.append(InputError(f"the row has no {columns.id_column}", where))
            elif bare_id(subject) in rows:
                earlier = rows[bare_id(subject)][2]
                cause = f"the id '{subject}' is duplicated: it is also at {earlier}"
                problems.append(InputError(cause, where, "Keep one row for each participant."))
            else:
                rows[bare_id(subject)] = (subject, group, where)
    raise_all(problems[:20])

    sizes = Counter(group for _, group, _ in rows.values() if group)
    names = {fold(group): group for group, _ in reversed(sizes.most_common())}
    for group in settings.group.compare:
        if fold(group) not in names:
            cause = f"group.compare names '{group}', but nobody has that {columns.group_column}"
            problems.append(InputError(cause, listing(paths), suggest(group, names.values())))
    raise_all(problems)
    names |= {fold(group): group for group in settings.group.compare}

    warnings = [
        f"The group '{group}' ({times} listed) was read as '{names[fold(group)]}'."
        for group, times in sizes.items()
        if group != names[fold(group)]
    ]
    if ungrouped := [subject for subject, group, _ in rows.values() if not group]:
        warnings.append(f"Left out, for want of a {columns.group_column}: {listing(ungrouped)}.")
    warnings += _near_misses(sizes, settings.group.compare)
    groups = [(subject, group and names[fold(group)]) for subject, group, _ in rows.values()]
    compared = [group in settings.group.compare for _, group in groups]
    covariates, remarks = read_covariates(tables, compared, settings)
    people = [pair for pair, chosen in zip(groups, compared, strict=True) if chosen]
    warnings += remarks + check_design(people, covariates, settings, listing(paths))
    values = {
        subject: {column.name: column.values[row].item() for column in covariates}
        for row, (subject, _) in enumerate(people)
    }
    return tuple(Participant(s, g, s in values, values.get(s, {})) for s, g in groups), warnings


def _near_misses(sizes: Mapping[str, int], compared: Sequence[str]) -> Iterator[str]:
    """Groups that are left out, although spelt nearly like one that is compared."""
    wanted = {fold(group): group for group in compared}
    for group, size in sizes.items():
        if (name := fold(group)) in wanted or name.isdigit():
            continue
        shortened = [other for other in wanted if other.startswith(name) or name.startswith(other)]
        if (
            close := get_close_matches(normalize("NFKC", name), wanted, n=1, cutoff=0.7)
            or shortened
        ):
            yield (
                f"The group '{group}' ({size} listed) is not compared, and is left out. "
                f"Did you mean '{wanted[close[0]]}'?"
            )
