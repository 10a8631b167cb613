"""How far the mean of an autocorrelated series can be trusted: the core of every test and band.

The series is projected on its slowest cosines. The coefficients are nearly independent and have
the long-run variance, so the usual t and F laws apply to them (Lazarus, Lewis, Stock and Watson
2018). Their number falls as the memory of the series grows.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, stats

from skprob._data.time import row_times
from skprob._data.validation import FloatArray, IntArray
from skprob.distributions import Forecast, shared_index

# With fewer rows there is no telling memory from chance.
MIN_ROWS = 10


def index_times(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The valid times in an index, if there is one and it has any."""
    return None if index is None else row_times(index)


def time_steps(index: pd.Index | None, n_rows: int) -> IntArray:
    """Each row's place in time: by its timestamp if it has one, else by its position."""
    times = index_times(index)
    return np.arange(n_rows) if times is None else times.factorize(sort=True)[0]


def forecast_steps(y_true: Any, forecast: Forecast) -> IntArray:
    """`time_steps` of a forecast, which may take its index from the observations."""
    return time_steps(shared_index(y_true, forecast), len(forecast))


def along_time(values: FloatArray, steps: IntArray) -> FloatArray:
    """``(n, k)`` values as a series with one row for each step, and the same mean."""
    if (np.diff(steps) > 0).all():
        return values
    mean = values.mean(axis=0)
    totals = pd.DataFrame(values - mean).groupby(steps).sum().to_numpy()
    return mean + totals * (len(totals) / len(values))


def independent_pieces(series: FloatArray) -> int:
    """How many slow cosines, or long blocks, of ``(n, k)`` series count as independent."""
    n_rows = len(series)
    spectrum = np.abs(fft.rfft(series - series.mean(axis=0), 2 * n_rows, axis=0)) ** 2
    covariances = fft.irfft(spectrum.sum(axis=1))[1:n_rows]
    # The mean lag of the first run of positive covariances. Unlike the correlation at lag 1, it
    # is not fooled by noise on top of a slow signal.
    run = covariances[: np.argmax(covariances <= 0)]
    memory = np.average(np.arange(1, len(run) + 1), weights=run) if len(run) else 1.0
    return max(3, int(min(0.4 * n_rows ** (2 / 3), n_rows / (10 * memory))))


def covariance_of_mean(series: FloatArray) -> tuple[FloatArray, int]:
    """The ``(k, k)`` covariance of the means of ``(n, k)`` series, and its degrees of freedom."""
    dof = independent_pieces(series)
    slow = fft.dct(series - series.mean(axis=0), axis=0, norm="ortho")[1 : dof + 1]
    return slow.T @ slow / (dof * len(series)), dof


def zero_mean_test(series: FloatArray) -> tuple[float, float]:
    """Whether ``(n, k)`` series all have mean 0: the F statistic and its p-value.

    The sum of squared means is divided by its expectation, with Huynh and Feldt's degrees of
    freedom for columns that are correlated.
    """
    covariance, dof = covariance_of_mean(series)
    squares, expected = np.sum(series.mean(axis=0) ** 2), np.trace(covariance)
    if expected < 1e-24:
        return (0.0, 1.0) if squares < 1e-24 else (np.inf, 0.0)
    raw = expected**2 / np.sum(covariance**2)
    rank = np.clip(((dof + 1) * raw - 2) / max(dof - raw, 1e-9), 1, series.shape[1] - 1)
    return float(squares / expected), float(stats.f.sf(squares / expected, rank, rank * dof))


def consistency_band(
    series: FloatArray, expected: FloatArray, confidence: float
) -> tuple[FloatArray, FloatArray]:
    """Where the means of ``(n, k)`` series of events fall if their chances are `expected`."""
    if len(series) < MIN_ROWS:
        return np.zeros_like(expected), np.ones_like(expected)
    covariance, dof = covariance_of_mean(series)
    shares = series.mean(axis=0)
    single, variance = shares * (1 - shares), np.diag(covariance)
    # As many independent trials as would give this variance. An event that was seldom seen
    # says little about its own, and leans on the others.
    overall = single.sum() / variance.sum() if variance.sum() > 1e-24 else len(series)
    prior = expected * (1 - expected) / 4
    trials = np.clip(np.round((single + prior) / (variance + prior / overall)), 1, 1e9)
    # The tail is thinned as t is to the normal law, because the variance is an estimate.
    tail = max(stats.norm.cdf(stats.t.ppf((1 - confidence) / 2, dof)), 1e-12)
    lower, upper = stats.binom.interval(1 - 2 * tail, trials, expected)
    return lower / trials, upper / trials
