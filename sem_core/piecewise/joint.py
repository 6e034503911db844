"""The likelihood of several margins joined by a copula."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sem_core.arrays import Floats
from sem_core.piecewise.copula import CopulaEdge, copula_terms
from sem_core.piecewise.margin import Margin


class Joint:
    """Its parameters are those of each margin in turn, then one for each edge."""

    def __init__(self, margins: Sequence[Margin], edges: Sequence[CopulaEdge] = ()) -> None:
        self.margins, self.edges = tuple(margins), tuple(edges)
        ends = np.cumsum([0, *(len(margin.start) for margin in margins)]).tolist()
        self.slots = [slice(*pair) for pair in pairwise(ends)]
        self.copula = slice(ends[-1], ends[-1] + len(edges))
        self.size, self.n = self.copula.stop, len(margins[0].y)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(margin.variable.name for margin in self.margins)

    @property
    def nested(self) -> bool:
        return any(margin.groups for margin in self.margins)

    def rows(
        self, theta: Floats, offsets: Floats | None = None, full: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """Each row's log-likelihood, and its derivatives by each predictor and each parameter.

        ``offsets`` (margins x rows) are the random intercepts. Unless ``full``, the derivatives
        by the parameters are left at zero. Impossible parameters give NaN.
        """
        value, by_predictor = np.zeros(self.n), np.zeros((len(self.margins), self.n))
        by_theta, joined = np.zeros((self.size, self.n)), bool(self.edges)
        terms = [
            m.rows(
                theta[at], offsets[j] if offsets is not None and m.groups else None, joined, full
            )
            for j, (m, at) in enumerate(zip(self.margins, self.slots, strict=True))
        ]
        if joined:
            try:
                value, by_z, by_theta[self.copula] = copula_terms(
                    [rows.scores for rows in terms], self.edges, theta[self.copula]
                )
            except np.linalg.LinAlgError:
                return value + np.nan, by_predictor + np.nan, by_theta
        for j, (margin, rows) in enumerate(zip(self.margins, terms, strict=True)):
            by_margin = (rows.by_scores * by_z[j]).sum(axis=1) if joined else 0 * rows.by_density
            if not (joined and margin.family.discrete):  # or the copula has counted it
                value += rows.density
                by_margin += rows.by_density
            by_predictor[j] = by_margin[0]
            if full:
                part = by_theta[self.slots[j]]
                part[: margin.n_coefficients] = rows.jacobian * by_margin[0]
                part[margin.shape_slots] = by_margin[1:]
        return value, by_predictor, by_theta
