"""Extra paths for single subjects, on top of the model that the group shares (as in gimme)."""

import numpy as np
from scipy import special

from sem_core.estimate.specification_search.edges import edited
from sem_core.estimate.specification_search.subject_pool import SubjectPool
from sem_core.model.ram import ram_of
from sem_core.model.table import Model, Parameter


def extra_paths(pool: SubjectPool, model: Model) -> list[tuple[Parameter, float]]:
    """For a pool of one subject: the paths added in turn, each with its fall in χ².

    A path must be significant at 5% over all the paths tested, keep the fit valid, and leave a
    degree of freedom.
    """
    added: list[tuple[Parameter, float]] = []
    while ram_of(model).df > 1:
        edges, modifications = pool.modifications(model)
        index = np.nan_to_num(modifications.index[0]) * [edge.is_path for edge in edges]
        needed = special.chdtri(1, 0.05 / max(int(np.count_nonzero(index)), 1))
        for best in np.argsort(-index.round(6), kind="stable")[:3]:
            larger = edited(model, edges[best])
            if (
                index[best] > 0
                and (gain := (pool.scores(model).chisq - pool.scores(larger).chisq)[0]) > needed
            ):
                added.append((edges[best], float(gain)))
                model = larger
                break
        else:
            break
    return added
