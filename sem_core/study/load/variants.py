"""Named variants: the study again with some keys changed."""

from sem_core.errors import InputError, raise_all
from sem_core.study.load.models import require_paths
from sem_core.study.load.study import Study, build_study


def load_variants(study: Study) -> dict[str, Study]:
    """Each variant as a study of its own, checked like one."""
    variants, problems = {}, []
    for name, settings in study.settings.variants.items():
        try:
            variants[name] = build_study(study.file, settings)
            require_paths(variants[name].models.values())
        except InputError as problem:
            problems.append(InputError(str(problem), f"the variant '{name}'"))
    raise_all(problems)
    return variants
