"""The Clayton, Gumbel and Frank copulas, which join two variables (Nelsen 2006).

They take log u and log v, so that the tails keep their digits. A discrete margin needs the
conditional distribution, which statsmodels' copulas lack; the tests compare the rest with those.
"""

import numpy as np
from scipy import special

from sem_core.arrays import Floats

_NEAR_LIMIT = 1e-8


class ArchimedeanCopula:
    """An exchangeable copula, whose parameter comes from a raw number that is 0 at independence."""

    name: str
    positive_only = True

    def parameter(self, raw: float) -> float:
        raise NotImplementedError

    def start(self, tau: float) -> float:
        """A raw value with about this Kendall's tau."""
        raise NotImplementedError

    def tau(self, theta: float) -> float:
        raise NotImplementedError

    def cdf(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        raise NotImplementedError

    def log_conditional(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        """log P(V ≤ v | U = u)."""
        raise NotImplementedError

    def log_density(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        raise NotImplementedError

    def log_likelihood(self, first: Floats, second: Floats, raw: float) -> Floats:
        """Each argument is normal scores: one row if continuous, or two bounds if discrete.

        A discrete variable's own probability is part of the result.
        """
        theta = self.parameter(raw)
        u, v = sorted((special.log_ndtr(first), special.log_ndtr(second)), key=len)
        if len(v) == 1:
            return self.log_density(u[0], v[0], theta)
        if len(u) == 1:
            return _log_between(*self.log_conditional(u, v, theta))
        corners = self.cdf(u[:, None], v[None], theta)
        mass = corners[1, 1] - corners[1, 0] - corners[0, 1] + corners[0, 0]
        result = np.log(mass)
        if (lost := ~(mass > 1e-6 * corners[1, 1])).any():
            # The corners cancel, so average the conditional probability over u instead.
            u, v, (nodes, weights) = u[:, lost], v[:, None, lost], special.roots_sh_legendre(12)
            at = u[1] + np.log1p(nodes[:, None] * np.expm1(u[0] - u[1]))
            inner = _log_between(*self.log_conditional(at, v, theta))
            result[lost] = _log_between(*u) + special.logsumexp(inner, 0, weights[:, None])
        return result

    def innovation(self, first: Floats, second: Floats, raw: float) -> Floats:
        """The second score given the first: standard normal, and independent of it."""
        lu, lv = special.log_ndtr(first), special.log_ndtr(second)
        return special.ndtri_exp(
            self.log_conditional(lu, lv, self.parameter(raw)).clip(max=-1e-300)
        )


def _log_between(low: Floats, high: Floats) -> Floats:
    """log(b - a), from log a and log b."""
    return high + np.log(-np.expm1(low - high))


class Clayton(ArchimedeanCopula):
    name = "clayton"

    def parameter(self, raw: float) -> float:
        return _NEAR_LIMIT + raw**2

    def start(self, tau: float) -> float:
        return np.sqrt(max(2 * tau / (1 - tau), 0.05))

    def tau(self, theta: float) -> float:
        return theta / (theta + 2)

    def _excess(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        """log u - log C."""
        return np.logaddexp(0, theta * (lu - lv) + np.log(-np.expm1(theta * lv))) / theta

    def cdf(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        return np.exp(lu - self._excess(lu, lv, theta))

    def log_conditional(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        return -(1 + theta) * self._excess(lu, lv, theta)

    def log_density(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        log_cdf = lu - self._excess(lu, lv, theta)
        return np.log1p(theta) - (1 + theta) * (lu + lv) + (1 + 2 * theta) * log_cdf


class Gumbel(ArchimedeanCopula):
    name = "gumbel"

    def parameter(self, raw: float) -> float:
        return 1 + raw**2

    def start(self, tau: float) -> float:
        return np.sqrt(max(tau / (1 - tau), 0.05))

    def tau(self, theta: float) -> float:
        return 1 - 1 / theta

    def _stretch(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        """log(log C / log u)."""
        return np.logaddexp(0, theta * (np.log(-lv) - np.log(-lu))) / theta

    def cdf(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        return np.exp(lu * np.exp(self._stretch(lu, lv, theta)))

    def log_conditional(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        stretch = self._stretch(lu, lv, theta)
        return lu * np.expm1(stretch) - (theta - 1) * stretch

    def log_density(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        total = -lu * np.exp(self._stretch(lu, lv, theta))
        shares = np.log(-lu / total) + np.log(-lv / total)
        return -total - lu - lv + (theta - 1) * shares + np.log1p((theta - 1) / total)


class Frank(ArchimedeanCopula):
    name, positive_only = "frank", False

    def parameter(self, raw: float) -> float:
        return 5 * raw or _NEAR_LIMIT

    def start(self, tau: float) -> float:
        return 1.8 * tau / (1 - tau**2)

    def tau(self, theta: float) -> float:
        if (size := abs(theta)) < 1e-2:
            return theta / 9
        integral = np.pi**2 / 6 + size * np.log(rest := -np.expm1(-size)) - special.spence(rest)
        return np.sign(theta) * (1 - 4 / size * (1 - integral / size))

    def _parts(self, lu: Floats, lv: Floats, theta: float) -> tuple[Floats, Floats]:
        """In the ratio of P(V ≤ v | u) to P(V > v | u)."""
        u, v = np.exp(lu), np.exp(lv)
        below = np.exp(-theta * u) * np.expm1(-theta * v)
        return below, np.exp(-theta * v) * np.expm1(theta * np.expm1(lv))

    def cdf(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        whole = np.expm1(-theta)
        small = np.expm1(-theta * np.exp(lu)) * np.expm1(-theta * np.exp(lv)) / whole
        large = np.add(*self._parts(lu, lv, theta)) / whole
        return -np.where(small > -0.5, np.log1p(small.clip(-0.5)), np.log(large)) / theta

    def log_conditional(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        below, above = self._parts(lu, lv, theta)
        return -np.logaddexp(0, np.log(np.abs(above)) - np.log(np.abs(below)))

    def log_density(self, lu: Floats, lv: Floats, theta: float) -> Floats:
        total = np.abs(np.add(*self._parts(lu, lv, theta)))
        scale = np.log(-theta * np.expm1(-theta))
        return scale - theta * (np.exp(lu) + np.exp(lv)) - 2 * np.log(total)


PAIRS: dict[str, ArchimedeanCopula] = {kind.name: kind() for kind in (Clayton, Gumbel, Frank)}
