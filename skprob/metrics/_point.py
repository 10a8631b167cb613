"""Errors of a forecast's mean or median, with the normalisations of wind power forecasting."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from skprob._data.containers import as_pandas
from skprob._data.tables import row_index
from skprob._data.time import Duration, count_steps, is_number, usual_step
from skprob._data.validation import (
    FloatArray,
    as_floats,
    check_choice,
    check_finite,
    check_weights,
    goes_by_name,
    row_values,
)
from skprob.distributions import Forecast, Samples, Scenarios, check_observed, shared_index
from skprob.metrics._averaging import average
from skprob.metrics._long_run import index_times


def bias(
    y_true: ArrayLike,
    forecast: Any,
    *,
    normalize: Any = None,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    """The forecast's mean less the observation, on average: positive if it is too high.

    Parameters
    ----------
    y_true, sample_weight, per_row
        As in :func:`crps`.
    forecast : Distribution, Scenarios or array-like
        An array is a point forecast.
    normalize : float, array-like or {"observed", "deviation", "change"}, optional
        What each error is divided by (Gensler 2019, section 3.3): a capacity (one, or one for
        each row, or with several outputs for each output), the observation, its distance from
        the mean observation, or its change since the time step before. The last three can be
        0 or unknown; such rows are left out with a warning.

    Examples
    --------
    >>> from skprob.metrics import bias
    >>> bias([10.0, 20.0], [14.0, 26.0], normalize=50)
    0.1
    """
    return average(_errors(y_true, forecast, sample_weight, normalize), sample_weight, per_row)


def mae(
    y_true: ArrayLike,
    forecast: Any,
    *,
    normalize: Any = None,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    """The mean absolute error of the forecast's median. The parameters are those of :func:`bias`.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import mae
    >>> mae([4.0], Samples([[1.0, 2.0, 9.0]]), normalize="observed")
    0.5
    """
    errors = _errors(y_true, forecast, sample_weight, normalize, median=True)
    return average(np.abs(errors), sample_weight, per_row)


def rmse(
    y_true: ArrayLike,
    forecast: Any,
    *,
    normalize: Any = None,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    """The root mean squared error of the forecast's mean.

    The parameters are those of :func:`bias`. `per_row` gives the squared errors.

    Examples
    --------
    >>> from skprob.metrics import rmse
    >>> rmse([0.0, 0.0], [1.0, 7.0])
    5.0
    """
    squares = average(
        _errors(y_true, forecast, sample_weight, normalize) ** 2, sample_weight, per_row
    )
    return squares if per_row else squares**0.5


def sde(
    y_true: ArrayLike,
    forecast: Any,
    *,
    normalize: Any = None,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    """The standard deviation of the errors of the mean (Gensler 2019, equation 3.11).

    The parameters are those of :func:`bias`. `per_row` gives the terms whose mean is its square.

    Examples
    --------
    >>> from skprob.metrics import sde
    >>> sde([0.0, 0.0, 0.0], [4.0, 5.0, 6.0])
    1.0
    """
    errors = _errors(y_true, forecast, sample_weight, normalize)
    weights = check_weights(sample_weight, len(errors))
    shares = ~np.isnan(errors.T) * (1.0 if weights is None else weights)
    total = shares.sum(axis=-1)
    unlike_pairs = total**2 - np.sum(shares**2, axis=-1)
    if not np.any(unlike_pairs > 0):
        raise ValueError("sde needs at least two measured rows with a positive weight.")
    total = np.where(unlike_pairs > 0, total, np.nan)
    centred = errors - np.nansum(shares * errors.T, axis=-1) / total
    squares = average(centred**2 * (total**2 / unlike_pairs), sample_weight, per_row)
    return squares if per_row else squares**0.5


def mase(
    y_true: ArrayLike,
    forecast: Any,
    *,
    lag: Duration = 1,
    y_train: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    """The mean absolute error of the median over that of persistence (Gensler 2019, Table 3.4).

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`bias`.
    lag : int or duration, default=1
        Persistence repeats the value from this many time steps before, or this long. With
        timestamps it is looked up by time, never across a gap.
    y_train : array-like, optional
        Measure persistence on this history, NaN allowed, instead of on `y_true`.

    Examples
    --------
    >>> from skprob.metrics import mase
    >>> mase([0.0, 4.0, 8.0], [1.0, 5.0, 7.0])
    0.25
    """
    if is_number(lag):
        check_scalar(lag, "lag", Integral, min_val=1)
    forecast = _as_forecast(y_true, forecast)
    history, index = check_observed(y_true, forecast), forecast.index
    if (y_train := as_pandas(y_train)) is not None:
        if isinstance(y_train, pd.DataFrame) and _names_outputs(y_train.columns, forecast):
            y_train = y_train.reindex(columns=forecast.names)
        index, given = row_index(y_train), as_floats(y_train, "y_train")
        if given.shape[1:] != history.shape[1:] or not given.ndim:
            raise ValueError(f"y_train has shape {given.shape} and y has shape {history.shape}.")
        history = given
    scale = pd.DataFrame(_changes(history, index, lag)).mean().to_numpy()
    errors = np.abs(_errors(y_true, forecast, sample_weight, None, median=True))
    measured = ~np.isnan(errors).all(axis=0)
    if (measured & ~(np.isfinite(scale) & (scale > 0))).any():
        raise ValueError(
            f"Persistence over {lag} steps has no finite error to scale by: the series is "
            "constant or too short. Give a longer one as y_train."
        )
    return average(errors / scale, sample_weight, per_row)


def _names_outputs(labels: pd.Index, forecast: Forecast) -> bool:
    return isinstance(forecast, Scenarios) and goes_by_name(forecast.names, labels)


def _as_forecast(y_true: Any, forecast: Any) -> Any:
    """A forecast with an index if either side has one; points become a single member."""
    forecast = as_pandas(forecast)
    if not isinstance(forecast, Forecast) and not isinstance(y_true, Forecast):
        points, index = np.atleast_1d(as_floats(forecast, "forecast")), row_index(forecast)
        check_finite(points, "forecast")
        if points.ndim == 1:
            forecast = Samples(points[:, np.newaxis], index=index)
        else:
            names = forecast.columns if isinstance(forecast, pd.DataFrame) else None
            forecast = Scenarios(points[:, np.newaxis], names, index=index)
    check_observed(y_true, forecast)
    return forecast.with_index(shared_index(y_true, forecast))


def _errors(
    y_true: Any, forecast: Any, sample_weight: Any, normalize: Any, median: bool = False
) -> FloatArray:
    forecast = _as_forecast(y_true, forecast)
    y = check_observed(y_true, forecast, sample_weight)
    errors = (forecast.quantile(0.5) if median else forecast.mean()) - y
    if normalize is None:
        return errors
    if not isinstance(normalize, str):
        return errors / _capacity(normalize, forecast)
    divisors = {
        "observed": lambda: np.abs(y),
        "deviation": lambda: np.abs(y - pd.DataFrame(y).mean().to_numpy()),
        "change": lambda: _changes(y, forecast.index, 1),
    }
    check_choice(normalize, "normalize (unless it is a capacity)", divisors)
    divisor = divisors[normalize]()
    if lost := np.count_nonzero(~(divisor > 0) & ~np.isnan(y)):
        warnings.warn(
            f"normalize={normalize!r} leaves out {lost} of {y.size} values, whose divisor is 0 "
            "or unknown. Dividing by the capacity keeps them all.",
            stacklevel=3,
        )
    return errors / np.where(divisor > 0, divisor, np.nan)


def _capacity(given: Any, forecast: Any) -> FloatArray:
    if not isinstance(forecast, Scenarios):
        capacity = row_values(given, "normalize", len(forecast), forecast.index)
    else:
        names = forecast.names
        by_name = isinstance(given, pd.Series) and _names_outputs(given.index, forecast)
        capacity = as_floats(given.reindex(names) if by_name else given, "normalize")
        if capacity.shape not in ((), (len(names),)):
            raise ValueError(f"normalize must be one capacity, or one for each of {names}.")
    if not (np.isfinite(capacity) & (capacity > 0)).all():
        raise ValueError("normalize must be a positive capacity for every row and output.")
    return capacity


def _changes(y: FloatArray, index: pd.Index | None, lag: Any) -> FloatArray:
    """The size of each value's change over `lag` time steps; NaN where the earlier is unknown."""
    times = index_times(index)
    lag = count_steps(lag, times, "lag")
    if times is None or len(times) < 2:
        earlier = pd.DataFrame(y).shift(lag)
    elif times.has_duplicates:
        raise ValueError(
            "Timestamps repeat, so a row has no single value before it. Score one site or one "
            "lead time at a time."
        )
    else:
        earlier = pd.DataFrame(y, index=times).reindex(times - lag * usual_step(times))
    return np.abs(y - earlier.to_numpy().reshape(y.shape))
