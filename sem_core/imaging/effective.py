"""The effective sample size: how many independent volumes the series are worth.

By Bartlett's formula, autocorrelations a and b inflate the variance of two series' covariance by
1 + 2 Σ a_k b_k. We sum to a fifth of a run's length, average over the pairs of regions, and
divide the number of volumes by that.
"""

from collections.abc import Sequence

import numpy as np

from sem_core.arrays import Floats, Ints


def effective_size(series: Sequence[Floats], volumes: Sequence[Ints]) -> float:
    """For runs of kept volumes x regions, with the index of each kept volume in its run.

    Lags count acquired volumes, so a gap is never closed up, and no lag joins two runs. The
    result is fractional, and at most the number of kept volumes.
    """
    kept, regions = sum(map(len, series)), series[0].shape[1]
    spans = [int(times[-1] - times[0]) + 1 for times in volumes]
    lags, size = max(spans) // 5 + 1, 2 * max(spans)
    sums = np.zeros((lags, regions + 1))
    whole = np.zeros(lags)
    for values, times, span in zip(series, volumes, spans, strict=True):
        grid = np.zeros((size, regions + 1))  # the last column counts the pairs at each lag
        grid[times - times[0]] = np.column_stack(
            [values - values.mean(axis=0), np.ones(len(times))]
        )
        sums += np.fft.irfft(np.abs(np.fft.rfft(grid, axis=0)) ** 2, size, axis=0)[:lags]
        whole += (span - np.arange(lags)).clip(0) * len(times) / span

    # A lag's sum has as many terms as there are pairs, and enters Bartlett's formula as often.
    pairs = np.rint(sums[1:, -1])
    weight = np.divide(whole[1:], pairs, out=np.zeros(lags - 1), where=pairs > 0)
    autocorrelation = sums[1:, :-1] / sums[0, :-1]
    products = (autocorrelation.T * weight) @ autocorrelation
    inflation = 1 + 2 * products[np.triu_indices(regions, min(regions - 1, 1))].mean()
    return kept / max(float(inflation), 1.0)
