"""The likelihood with random intercepts integrated out.

Each intercept is its standard deviation times a standard normal effect, so that a deviation of
zero is an ordinary point. One grouping in one margin is integrated by adaptive Gauss-Hermite
quadrature, and anything more by Laplace's approximation, which is exact for linear normal margins.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from sem_core.arrays import Floats, Ints, inverse, log_determinant
from sem_core.errors import InputError, listing
from sem_core.piecewise.joint import Joint

NODES = 25
_MOST_CELLS = 10_000_000
_STEP, _REACH = 1e-3, 0.02


def independent_blocks(groups: Sequence[Ints]) -> Ints:
    """Number the sets of rows that share no group with any other row."""
    ends = np.cumsum([0, *(codes.max() + 1 for codes in groups)])
    nodes = np.array(groups) + ends[:-1, None]
    links = (np.ones(nodes.size), (np.tile(nodes[0], len(nodes)), nodes.ravel()))
    graph = sparse.coo_array(links, shape=(ends[-1], ends[-1]))
    return connected_components(graph, directed=False)[1][nodes[0]].astype(np.intp)


class MarginalLikelihood:
    """Effects are held as blocks x places, and a row has one place for each of its intercepts."""

    def __init__(self, joint: Joint, laplace: bool = False) -> None:
        self.joint = joint
        terms = [
            (j, at.stop - len(margin.groups) + k, margin.unit, codes)
            for j, (margin, at) in enumerate(zip(joint.margins, joint.slots, strict=True))
            for k, codes in enumerate(margin.groups)
        ]
        self.margin, self.slot, self.unit, groups = map(np.array, zip(*terms, strict=True))
        self.block = independent_blocks(list(groups))
        used = np.zeros(self.block.max() + 1, dtype=np.intp)
        self.place = np.zeros(groups.shape, dtype=np.intp)
        for t, codes in enumerate(groups):
            keys, rank = np.unique(self.block * joint.n + codes, return_inverse=True)
            counts = np.bincount(keys // joint.n, minlength=len(used))
            self.place[t] = rank + (used - counts.cumsum() + counts)[self.block]
            used += counts
        if len(used) * used.max() ** 2 > _MOST_CELLS:
            cause = f"the groupings of {listing(joint.names)} tie {used.max():,} random intercepts"
            raise InputError(f"{cause} together, which is too many", fix="Drop a crossed grouping.")
        self.effects = np.zeros((len(used), used.max()))
        self.flat = self.block * used.max() + self.place
        self.cells = self.flat[:, None] * used.max() + self.place
        self.quadrature = len(terms) == 1 and not laplace and not _linear_normal(joint)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and parameters x rows that add up to its gradient."""
        mode = self._mode(theta, self.effects) if self.effects.any() else None
        mode = mode or self._mode(theta, self._first_effects(theta))
        if mode is None:
            return np.nan, np.full((len(theta), 1), np.nan)
        return (self._hermite if self.quadrature else self._laplace)(theta, *mode)

    def intercepts(self, theta: Floats) -> Floats:
        """The most likely sum of each row's intercepts, as margins x rows."""
        self(theta)
        return self._offsets(theta, self.effects.take(self.flat))

    def _first_effects(self, theta: Floats) -> Floats:
        """Without its intercept a row can lie too far out for a copula, so the margins lead."""
        if not self.joint.edges:
            return np.zeros(self.effects.shape)
        alone = MarginalLikelihood(Joint(self.joint.margins))
        alone._mode(theta[: self.joint.copula.start], alone.effects)
        return alone.effects

    def _offsets(self, theta: Floats, effects: Floats) -> Floats:
        """Margins x rows, from the effects as terms x rows."""
        spread = np.eye(len(self.joint.margins))[:, self.margin] * (theta[self.slot] * self.unit)
        return spread @ effects

    def _rows(self, theta: Floats, effects: Floats, full: bool = True) -> tuple[Floats, ...]:
        """As ``Joint.rows``, with derivatives by each row's effects in the middle."""
        value, by_predictor, by_theta = self.joint.rows(theta, self._offsets(theta, effects), full)
        by_intercept = by_predictor[self.margin] * self.unit[:, None]
        by_theta[self.slot] = by_intercept * effects
        return value, by_intercept * theta[self.slot, None], by_theta

    def _gather(self, by_row: Floats) -> Floats:
        sums = np.bincount(self.flat.ravel(), by_row.ravel(), self.effects.size)
        return sums.reshape(self.effects.shape).astype(float)

    def _information(self, theta: Floats, effects: Floats) -> Floats:
        """Minus the second derivatives by the effects, for each block."""
        offsets, d = self._offsets(theta, effects.take(self.flat)), len(self.joint.margins)
        weights = np.zeros((d, d, self.joint.n))
        for j, unit in dict(zip(self.margin, self.unit, strict=True)).items():
            step = _STEP * unit * np.eye(d)[:, j, None]
            more, less = (self.joint.rows(theta, offsets + s, False)[1] for s in (step, -step))
            weights[j] = (less - more) / (2 * _STEP * unit)
        sd, width = theta[self.slot] * self.unit, effects.shape[1]
        cells = weights[self.margin][:, self.margin] * np.outer(sd, sd)[:, :, None]
        sums = np.bincount(self.cells.ravel(), cells.ravel(), effects.size * width)
        matrices = sums.reshape(-1, width, width)
        return (matrices + matrices.mT) / 2 + np.eye(width)

    def _mode(self, theta: Floats, effects: Floats) -> tuple[Floats, Floats] | None:
        """The most likely effects and the information there, by Newton steps from these."""

        def at(effects: Floats) -> tuple[Floats, Floats]:
            value, by_effects, _ = self._rows(theta, effects.take(self.flat), False)
            value = np.bincount(self.block, value) - (effects**2).sum(axis=1) / 2
            return value, self._gather(by_effects) - effects

        value, gradient = at(effects)
        for attempt in range(50):
            information = self._information(theta, effects)
            if not np.isfinite(value.sum() + gradient.sum() + information.sum()):
                return None
            sizes, axes = np.linalg.eigh(information)
            step = (axes @ (axes.mT @ gradient[:, :, None] / np.abs(sizes)[:, :, None]))[:, :, 0]
            # A search that lasts has met the rounding of a copula's derivatives.
            if (step * gradient).sum(axis=1).max() < (1e-15 if attempt < 4 else 1e-10):
                self.effects = effects
                return effects, information
            for _ in range(30):
                reached, gradient = at(effects + step)
                if not (worse := ~(reached >= value - 1e-8)).any():
                    break
                step[worse] /= 2
            else:
                return None
            effects, value = effects + step, reached
        return None

    def _laplace(self, theta: Floats, effects: Floats, information: Floats) -> tuple[float, Floats]:
        mode, covariance = effects.take(self.flat), inverse(information)
        rows, gradient, scores = self._rows(theta, mode)
        value = rows.sum() - (effects**2).sum() / 2 - log_determinant(information).sum() / 2
        if not np.isfinite(value):
            return np.nan, scores
        # The log-determinant's gradient is half the second derivative of the rows' gradients,
        # summed over the axes of the effects' posterior.
        sizes, axes = np.linalg.eigh(covariance.take(self.cells).transpose(2, 0, 1))
        extra, by_effects = np.zeros(scores.shape), np.zeros(gradient.shape)
        for axis in _REACH * (axes * np.sqrt(sizes.clip(0))[:, None]).transpose(2, 1, 0):
            more, less = self._rows(theta, mode + axis), self._rows(theta, mode - axis)
            by_effects += (more[1] + less[1] - 2 * gradient) / (2 * _REACH**2)
            extra += (more[2] + less[2] - 2 * scores) / (2 * _REACH**2)
        # It also changes because the mode moves with the parameters.
        move = _STEP * (covariance @ self._gather(by_effects)[:, :, None]).take(self.flat)
        extra += (self._rows(theta, mode + move)[2] - self._rows(theta, mode - move)[2]) / (
            2 * _STEP
        )
        return value, scores + extra

    def _hermite(self, theta: Floats, effects: Floats, information: Floats) -> tuple[float, Floats]:
        nodes, weights = special.roots_hermitenorm(NODES)
        width = information[:, 0, 0] ** -0.5
        points = effects[:, 0] + nodes[:, None] * width
        at_nodes = [self._rows(theta, point[self.block][None]) for point in points]
        logs = np.array([np.bincount(self.block, rows[0]) for rows in at_nodes]) - points**2 / 2
        logs += (np.log(weights / weights.sum()) + nodes**2 / 2)[:, None] + np.log(width)
        logs[np.isnan(logs)] = -np.inf  # such an intercept would put the mean out of range
        blocks = special.logsumexp(logs, axis=0)
        shares = np.exp(logs - blocks)[:, self.block]
        scores = np.nan_to_num(np.array([rows[2] for rows in at_nodes]))
        return blocks.sum(), (shares[:, None] * scores).sum(axis=0)


def _linear_normal(joint: Joint) -> bool:
    normal = all(m.family.name == "normal" and m.link.name == "identity" for m in joint.margins)
    return normal and all(edge.kind == "gaussian" for edge in joint.edges)
