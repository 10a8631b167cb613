"""Reliability, sharpness and the PIT histogram."""

from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_scalar

from skprob._data.validation import (
    DECILES,
    PERCENTILES,
    FloatArray,
    IntArray,
    check_enough_rows,
    check_levels,
    check_same_order,
    check_share,
)
from skprob.distributions import Forecast, Samples, check_forecast
from skprob.metrics._averaging import average, pool, pooled_weights
from skprob.metrics._long_run import (
    MIN_ROWS,
    along_time,
    consistency_band,
    forecast_steps,
    zero_mean_test,
)

_LEVELS = PERCENTILES[4::5]


def reliability_curve(
    y_true: ArrayLike,
    forecast: Forecast,
    levels: ArrayLike | None = None,
    *,
    confidence: float = 0.9,
    sample_weight: ArrayLike | None = None,
) -> pd.DataFrame:
    """The share of observations below each quantile (Gensler 2019, equation 5.8).

    An observation on a point mass counts by the part of the mass below the level.

    Parameters
    ----------
    y_true, forecast, sample_weight
        As in :func:`crps`. The outputs of `Scenarios` are pooled.
    levels : array-like, optional
        By default 0.05, 0.1, ..., 0.95.
    confidence : float, default=0.9
        How often a calibrated forecast stays in the consistency band, at each level.

    Returns
    -------
    DataFrame
        For each level the ``observed`` share, and the ``lower`` and ``upper`` end of the band.
        The band allows for autocorrelation: rows go by their timestamps, else as given.

    See Also
    --------
    skprob.plotting.plot_reliability : Draws it.
    pit_test : Tests the calibration.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import reliability_curve
    >>> reliability_curve([-1, 1, 2, 3], Normal([0] * 4, 1), [0.5, 0.9])["observed"].tolist()
    [0.25, 0.5]
    """
    chosen = _LEVELS if levels is None else check_levels(levels)
    y, marginal, rows = pool(y_true, forecast, sample_weight)
    weights = pooled_weights(sample_weight, len(forecast), rows)
    below = _share_below(chosen, marginal.cdf(y, strict=True), marginal.cdf(y))
    observed = weights @ below
    events = observed + (below - observed) * (len(y) * weights[:, np.newaxis])
    steps = forecast_steps(y_true, forecast)[rows]
    table = _with_band(events[weights > 0], steps[weights > 0], chosen, confidence)
    return table.set_axis(pd.Index(chosen, name="level"))


def reliability_error(
    y_true: ArrayLike,
    forecast: Forecast,
    levels: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The mean distance of the reliability curve from the diagonal (Gensler 2019, 5.10).

    It is no proper score: the climatology makes it 0. The parameters are those of
    :func:`reliability_curve`.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import reliability_error
    >>> reliability_error([-1, 1, 2, 3], Normal([0] * 4, 1), [0.5])
    0.25
    """
    curve = reliability_curve(y_true, forecast, levels, sample_weight=sample_weight)
    return float(np.mean(np.abs(curve["observed"] - curve.index)))


def sharpness_curve(
    forecast: Forecast, nominal: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
) -> pd.Series:
    """The mean width of each central interval (Gensler 2019, equation 5.12).

    Parameters
    ----------
    forecast, sample_weight
        As in :func:`crps`.
    nominal : float or array-like, optional
        The probability that each interval holds; by default 0.1, 0.2, ..., 0.9.

    Examples
    --------
    >>> from skprob.distributions import Beta
    >>> from skprob.metrics import sharpness_curve
    >>> sharpness_curve(Beta(1, 1, bounds=(0, 10)), [0.5, 0.8]).round(6).tolist()
    [5.0, 8.0]
    """
    check_forecast(forecast)
    check_same_order(sample_weight, forecast.index, "sample_weight")
    given = DECILES if nominal is None else np.ravel(nominal)
    shares = np.array([check_share(share, "nominal") for share in given])
    ends = forecast.quantile(np.concatenate([1 - shares, 1 + shares]) / 2)
    lower, upper = np.split(np.moveaxis(ends, -1, 0), 2)
    widths = [average(width, sample_weight, False) for width in upper - lower]
    return pd.Series(widths, pd.Index(shares, name="nominal"), name="width")


def sharpness(
    forecast: Forecast, nominal: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
) -> float:
    """The mean of :func:`sharpness_curve`, with its parameters (Gensler 2019, equation 5.14).

    Examples
    --------
    >>> from skprob.distributions import Beta
    >>> from skprob.metrics import sharpness
    >>> round(sharpness(Beta(1, 1, bounds=(0.33, 0.67))), 3)
    0.17
    """
    return float(sharpness_curve(forecast, nominal, sample_weight=sample_weight).mean())


def pit_histogram(
    y_true: ArrayLike, forecast: Forecast, n_bins: int = 10, *, confidence: float = 0.9
) -> pd.DataFrame:
    """The histogram of the probability integral transform; flat for a calibrated forecast.

    An observation on a point mass is spread evenly across it, which is the randomised PIT
    without its noise (Czado, Gneiting and Held 2009). The members of `Samples` and `Scenarios`
    count as draws, so that an ensemble of any size can be flat.

    Parameters
    ----------
    y_true, forecast, confidence
        As in :func:`reliability_curve`.
    n_bins : int, default=10

    Returns
    -------
    DataFrame
        For each bin the ``observed`` share, and the ``lower`` and ``upper`` end of the band.

    See Also
    --------
    skprob.plotting.plot_pit_histogram : Draws it.
    pit_test : Tests whether it is flat.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import pit_histogram
    >>> pit_histogram([-1, 1, 2, 3], Normal([0] * 4, 1), n_bins=2)["observed"].tolist()
    [0.25, 0.75]
    """
    return histogram(*_pit_ranges(y_true, forecast), n_bins, confidence)


def pit_test(y_true: ArrayLike, forecast: Forecast, n_bins: int = 10) -> Bunch:
    """Test whether the PIT histogram is flat, allowing for autocorrelation.

    The plain chi-squared test (Gensler 2019, section 5.4.1) rejects most calibrated hourly
    forecasts. This one divides the same sum of squares by the bins' long-run variances.
    The parameters are those of :func:`pit_histogram`.

    Returns
    -------
    Bunch
        ``statistic``, which is about 1 for a calibrated forecast, and ``pvalue``.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import pit_test
    >>> y = np.random.default_rng(0).normal(size=500)
    >>> pit_test(y, Normal(np.zeros(500), 0.5)).pvalue < 0.01
    True
    """
    start, end, steps = _pit_ranges(y_true, forecast)
    series = along_time(_bin_shares(start, end, n_bins), steps)
    check_enough_rows(len(series), MIN_ROWS, "pit_test")
    statistic, pvalue = zero_mean_test(series - 1 / n_bins)
    return Bunch(statistic=statistic, pvalue=pvalue)


def histogram(
    start: FloatArray, end: FloatArray, steps: IntArray, n_bins: int, confidence: float
) -> pd.DataFrame:
    """The table of a histogram on (0, 1) whose cases are each spread from `start` to `end`."""
    shares = _bin_shares(start, end, n_bins)
    table = _with_band(shares, steps, np.full(n_bins, 1 / n_bins), confidence)
    return table.set_axis(pd.IntervalIndex.from_breaks(np.arange(n_bins + 1) / n_bins, name="bin"))


def _pit_ranges(y_true: ArrayLike, forecast: Forecast) -> tuple[FloatArray, FloatArray, IntArray]:
    y, marginal, rows = pool(y_true, forecast)
    start, end = marginal.cdf(y, strict=True), marginal.cdf(y)
    if isinstance(marginal, Samples):
        # The observation is one more draw, with a slot of its own among the members.
        slot = 1 / (1 + _effective_members(marginal))
        start, end = start * (1 - slot), end * (1 - slot) + slot
    return start, end, forecast_steps(y_true, forecast)[rows]


def _effective_members(ensemble: Samples) -> FloatArray:
    if ensemble.weights is None:
        return np.count_nonzero(~np.isnan(ensemble.values), axis=1)
    return 1 / np.einsum("ij,ij->i", ensemble.weights, ensemble.weights)


def _share_below(levels: FloatArray, start: FloatArray, end: FloatArray) -> FloatArray:
    """``(n, k)``: the chance that a value uniform from `start` to `end` is below each level."""
    past, width = levels - start[:, np.newaxis], (end - start)[:, np.newaxis]
    return np.divide(np.clip(past, 0, width), width, out=1.0 * (past > 0), where=width > 0)


def _bin_shares(start: FloatArray, end: FloatArray, n_bins: int) -> FloatArray:
    check_scalar(n_bins, "n_bins", Integral, min_val=2)
    return np.diff(_share_below(np.arange(1, n_bins) / n_bins, start, end), prepend=0, append=1)


def _with_band(
    events: FloatArray, steps: IntArray, expected: FloatArray, confidence: float
) -> pd.DataFrame:
    check_share(confidence, "confidence")
    lower, upper = consistency_band(along_time(events, steps), expected, confidence)
    return pd.DataFrame({"observed": events.mean(axis=0), "lower": lower, "upper": upper})
