"""The dependence among the errors of some variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sem_core.arrays import Floats
from sem_core.piecewise.archimedean import PAIRS
from sem_core.piecewise.gaussian import Terms, gaussian_terms

_STEP = 1e-5


@dataclass(frozen=True)
class Edge:
    """A two-headed arrow, which has one parameter. Its ends are positions among the margins."""

    first: int
    second: int
    kind: str = "gaussian"


def copula_terms(scores: Sequence[Floats], edges: Sequence[Edge], raw: Floats) -> Terms:
    """The likelihood of normal scores, laid out as for ``gaussian_terms``.

    Both kinds of edge meet only in the saturated model. There each Clayton, Gumbel or Frank
    pair is turned into two independent normal scores (Rosenblatt's transformation), which the
    Gaussian copula joins to the rest. With those correlations at zero it is the user's model.
    """
    scores, n = list(scores), scores[0].shape[1]
    value, by_raw = np.zeros(n), np.zeros((len(edges), n))
    by_scores = [np.zeros(z.shape) for z in scores]
    gaussian = [k for k, edge in enumerate(edges) if edge.kind not in PAIRS]
    bridges = []
    for k, edge in enumerate(edges):
        if pair := PAIRS.get(edge.kind):
            at = scores[edge.first], scores[edge.second], raw[k]
            own, by_scores[edge.first], by_scores[edge.second], by_raw[k] = _with_slopes(
                pair.log_likelihood, *at
            )
            value += own
            if gaussian:
                scores[edge.second], *slopes = _with_slopes(pair.innovation, *at)
                bridges.append((k, edge, slopes))
    if gaussian:
        ends = np.array([(edges[k].first, edges[k].second) for k in gaussian])
        joined, pulls, by_raw[gaussian] = gaussian_terms(scores, ends, raw[gaussian])
        for k, edge, (by_first, by_second, by_own) in bridges:
            pull = pulls[edge.second]
            pulls[edge.first] = pulls[edge.first] + pull * by_first
            pulls[edge.second] = pull * by_second
            by_raw[k] += (pull * by_own)[0]
        value += joined
        by_scores = [own + pull for own, pull in zip(by_scores, pulls, strict=True)]
    return value, by_scores, by_raw


def _with_slopes(
    function: Callable[[Floats, Floats, float], Floats], first: Floats, second: Floats, raw: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """A function of each row, and its central differences by each argument."""

    def slope(a: Floats | float, b: Floats | float, c: float) -> Floats:
        more, less = (
            function(first + a, second + b, raw + c),
            function(first - a, second - b, raw - c),
        )
        return (more - less) / (2 * _STEP)

    return (
        function(first, second, raw),
        np.vstack([slope(step[:, None], 0, 0) for step in _STEP * np.eye(len(first))]),
        np.vstack([slope(0, step[:, None], 0) for step in _STEP * np.eye(len(second))]),
        slope(0, 0, _STEP),
    )
