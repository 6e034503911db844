"""Whether the models, sessions, conditions and columns that ``group`` names are in the study."""

from collections.abc import Collection, Mapping

from sem_core.errors import InputError, raise_all, suggest
from sem_core.study.settings.group import GroupSettings


def check_slices(group: GroupSettings, known: Mapping[str, Collection[str]]) -> None:
    """``known`` holds the study's names for any of ``model``, ``session`` and ``condition``."""
    problems = []
    for column, names in known.items():
        paired = group.paired if group.paired and group.paired.column == column else None
        wanted = dict.fromkeys(paired.levels if paired else (), "paired")
        if (name := getattr(group.primary, column)) and not (paired and name == paired.label):
            wanted.setdefault(name, "primary")
        for name, key in wanted.items():
            if name not in names:
                fix = suggest(name, filter(None, names)) or "It has none: remove the key."
                cause = f"the study has no {column} '{name}'"
                problems.append(InputError(cause, f"group.{key}.{column}", fix))
    raise_all(problems)


def check_columns(group: GroupSettings, columns: Collection[str]) -> None:
    """``columns`` are those of subjects.tsv and of the participants tables."""
    fix = "Add it to the participants table, or give data that it can be measured from."
    raise_all(
        [
            InputError(f"this study does not measure '{name}'", f"group.{key}", fix)
            for key in ("covariates", "predictors")
            for name in getattr(group, key)
            if name not in columns
        ]
    )
