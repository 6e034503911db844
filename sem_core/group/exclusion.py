"""Whether two groups lose different shares of their subjects."""

import math


def fisher_exact(lost_a: int, n_a: int, lost_b: int, n_b: int) -> float:
    """The two-sided p-value, in whole numbers, which spares a job the import of scipy.stats."""
    lost = lost_a + lost_b
    ways = [math.comb(n_a, own) * math.comb(n_b, lost - own) for own in range(lost + 1)]
    return sum(way for way in ways if way <= ways[lost_a]) / sum(ways)
