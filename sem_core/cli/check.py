"""``fmri-sem check``."""

from collections import Counter

from sem_core.cli.arguments import StudyFile
from sem_core.errors import count


def check(study: StudyFile) -> None:
    """List every problem with a study's config, files and models, running nothing."""
    from sem_core.model.ram import ram_of
    from sem_core.study.study import load_study

    loaded = load_study(study)
    groups = Counter(participant.group or "no group" for participant in loaded.participants)
    sizes = ", ".join(f"{size} {group}" for group, size in groups.items())
    print(f"{count(groups.total(), 'participant')}: {sizes}")
    print(count(sum(map(len, loaded.files.values())), "data file"))
    for name, model in loaded.models.items():
        size = f"{count(len(model.observed), 'region')}, {count(len(model.paths), 'path')}"
        print(f"Model '{name}': {size}, {ram_of(model).df} df, identified")
    for warning in loaded.warnings:
        print(f"Warning: {warning}")
    print(f"The study can run: fmri-sem run {study}")
