"""How often each edge comes back when the search is repeated on resampled subjects."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from sem_core.arrays import Ints
from sem_core.estimate.specification_search.stepwise import SpecificationSearch
from sem_core.model.table import Model


def resampled_models(
    search: SpecificationSearch, owner: Ints, count: int, seed: int, cores: int = 1
) -> list[Model]:
    """The model that each bootstrap sample ends with. A sample depends on its number alone.

    ``owner`` numbers the subject of each entry of the pool, as a subject may have several.
    """
    repeat = partial(_repeat, search, owner, seed)
    if cores == 1 or count < 2:
        return repeat(range(count))
    with ProcessPoolExecutor(min(cores, count)) as executor:
        shares = executor.map(repeat, [range(first, count, cores) for first in range(cores)])
        return [model for share in shares for model in share]


def _repeat(
    search: SpecificationSearch, owner: Ints, seed: int, numbers: Sequence[int]
) -> list[Model]:
    models, subjects = [], int(owner.max()) + 1
    for number in numbers:
        drawn = np.random.default_rng([seed, number]).integers(subjects, size=subjects)
        weights = search.weights * np.bincount(drawn, minlength=subjects)[owner]
        steps = SpecificationSearch(search.pool, search.start, search.support, weights).steps()
        models.append([search.start, *(step.model for step in steps)][-1])
    return models
