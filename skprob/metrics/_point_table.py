"""The rarer errors of a point forecast, side by side with the usual ones."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.validation import FloatArray, weights_or_ones
from skprob.distributions import Scenarios, check_observed
from skprob.metrics._point import _as_forecast, _changes, bias, mae, rmse, sde


def point_errors(
    y_true: ArrayLike, forecast: Any, *, sample_weight: ArrayLike | None = None
) -> pd.Series:
    r"""Many errors of a point forecast at once, to compare with published figures.

    They are those of Gensler (2019, sections 3.3 to 3.5). Below, :math:`e` is the forecast less
    the observation :math:`o`, and :math:`\Delta` the change of :math:`o` since the time step
    before. Of a distribution, ``mae`` and ``rae`` take the median, and the others the mean.

    Parameters
    ----------
    y_true, forecast, sample_weight
        As in :func:`bias`, for one output with each time once.

    Returns
    -------
    Series
        An entry is NaN if its divisor is 0 throughout. Those with :math:`\Delta` leave out the
        first row, and the first after each gap.

        - ``bias``, ``mae``, ``rmse``, ``sde``: as the functions of these names.
        - ``nmse``: the mean of :math:`e^2 / |o - \bar o|`, where :math:`o \ne \bar o`.
        - ``kl``: the RMSE over the standard deviation of :math:`o`.
        - ``mrse``: the root of the mean of :math:`e^2 / (\Delta^2 + \operatorname{var} o)`.
        - ``rae``: :math:`\sum |e| / \sum |\Delta|`.
        - ``u2``: Theil's :math:`\sqrt{\sum e^2 / \sum \Delta^2}`. Persistence has 1.
        - ``skewness``, ``kurtosis``: of :math:`e`. Normal errors have 0 and 3.
        - ``squared_correlation``: of forecast and observation. Unlike scikit-learn's
          ``r2_score``, it overlooks a wrong level or scale.

    See Also
    --------
    bias, mae, rmse, sde : Each also as a share of capacity, with ``normalize``.
    mase : Against persistence over any lag.

    Examples
    --------
    >>> from skprob.metrics import point_errors
    >>> point_errors([0.0, 4.0, 8.0], [1.0, 5.0, 7.0])[["rmse", "u2"]].to_dict()
    {'rmse': 1.0, 'u2': 0.25}
    """
    forecast = _as_forecast(y_true, forecast)
    if isinstance(forecast, Scenarios):
        raise TypeError(
            "point_errors takes one output. Give one column of y, and one of the forecast or "
            "forecast.marginal(name)."
        )
    y = check_observed(y_true, forecast, sample_weight)
    weights = weights_or_ones(sample_weight, len(y))
    point = forecast.mean()
    errors, misses = point - y, np.abs(forecast.quantile(0.5) - y)
    changes = _changes(y, forecast.index, 1)
    known = ~np.isnan(changes)

    def mean(values: FloatArray, rows: Any = True) -> float:
        rows = rows & (weights > 0)
        return _ratio(weights[rows] @ values[rows], weights[rows].sum())

    def mean_ratio(values: FloatArray, divisors: FloatArray) -> float:
        return mean(values / np.where(divisors > 0, divisors, 1), divisors > 0)

    def centred(values: FloatArray) -> FloatArray:
        """Without the rounding of the mean, which would pass for a tiny divisor."""
        departures = values - mean(values)
        size = np.abs(values[weights > 0]).max()
        return np.where(np.abs(departures) > 1e-12 * size, departures, 0)

    deviation, scatter, swing = centred(y), centred(errors), centred(point)
    variance = mean(deviation**2)
    usual = {
        score.__name__: score(y, forecast, sample_weight=weights)
        for score in (bias, mae, rmse, sde)
    }
    rare = {
        "nmse": mean_ratio(errors**2, np.abs(deviation)),
        "kl": _ratio(mean(errors**2), variance) ** 0.5,
        "mrse": mean_ratio(errors**2, changes**2 + variance) ** 0.5,
        "rae": _ratio(mean(misses, known), mean(changes, known)),
        "u2": _ratio(mean(errors**2, known), mean(changes**2, known)) ** 0.5,
        "skewness": _ratio(mean(scatter**3), mean(scatter**2) ** 1.5),
        "kurtosis": _ratio(mean(scatter**4), mean(scatter**2) ** 2),
        "squared_correlation": _ratio(mean(swing * deviation) ** 2, mean(swing**2) * variance),
    }
    return pd.Series(usual | rare)


def _ratio(value: float, divisor: float) -> float:
    return float(value / divisor) if divisor > 0 else np.nan
