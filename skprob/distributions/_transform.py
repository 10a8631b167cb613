"""The distribution of a monotone function of the forecast quantity."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, overload

import numpy as np

from skprob._data.validation import DENSE_LEVELS, FloatArray, as_floats, check_choice
from skprob._runtime.warnings import warn
from skprob.distributions._adjusted import Clipped
from skprob.distributions._base import Distribution
from skprob.distributions._quantiles import Quantiles
from skprob.distributions._samples import Samples
from skprob.distributions._scenarios import Scenarios

Function = Callable[[FloatArray], FloatArray]
# Holding less of a row than this moves no quantile that reserves depend on.
_HARMLESS = 0.001


@overload
def transform(forecast: Scenarios, function: Function, *, outside: str = ...) -> Scenarios: ...
@overload
def transform(
    forecast: Distribution, function: Function, *, outside: str = ...
) -> Distribution: ...
def transform(forecast: Any, function: Function, *, outside: str = "raise") -> Any:
    """The distribution of ``function(Y)``, such as power in MW from a share of capacity.

    `Samples` and `Scenarios` are mapped exactly. Other forms become `Quantiles` on about 400
    levels, among them any that they had, where they are exact.

    Parameters
    ----------
    forecast : Distribution or Scenarios
    function : callable
        Rising or falling. It maps an array with a column for each output to one of that shape.
    outside : {"raise", "hold"}, default="raise"
        What to do where a tail of the forecast leaves the function's domain, so that the result is
        NaN or infinite. "hold" puts that probability on the row's last finite result, with a
        `ForecastWarning` if it is above 0.1 %.

    Examples
    --------
    >>> from skprob.distributions import Normal, transform
    >>> transform(Normal(0.4, 0.1, bounds=(0, 1)), lambda share: 50 * share).median()
    array([20.])
    """
    check_choice(outside, "outside", ["raise", "hold"])
    hold = outside == "hold"

    def apply(values: FloatArray, n_outputs: int = 1) -> FloatArray:
        with np.errstate(all="ignore"):
            mapped = function(values.reshape(-1, n_outputs))
        return as_floats(mapped, "The result").reshape(values.shape)

    if isinstance(forecast, Scenarios):
        mapped = apply(forecast.values, len(forecast.names))
        mapped = np.where(forecast.present[:, np.newaxis], mapped, 0)
        return forecast._with_values(_finite(forecast.values, mapped, 1 / mapped.shape[1], hold))
    if isinstance(forecast, Samples):
        present = ~np.isnan(forecast.values)
        mapped = np.full(present.shape, np.nan)
        mapped[present] = apply(forecast.values[present])
        mapped = _finite(forecast.values, mapped, forecast._shares, hold)
        return Samples(mapped, forecast.weights, index=forecast.index)

    result = _map_quantiles(forecast, apply, hold)
    if isinstance(forecast, Clipped):
        # Clipping last keeps the masses on the limits exact, if the function holds beyond them.
        with suppress(ValueError):
            whole = _map_quantiles(forecast.source, apply, False)
            return whole.with_index(forecast.index).clip(*result.values[:, [0, -1]].T)
    return result


def _map_quantiles(forecast: Distribution, apply: Function, hold: bool) -> Quantiles:
    source = forecast.source if isinstance(forecast, Clipped) else forecast
    own_levels = source._knot_levels if isinstance(source, Quantiles) else np.empty(0)
    levels = np.union1d(DENSE_LEVELS.round(14), np.round(own_levels, 14))
    values = forecast.quantile(levels)
    mapped = _finite(values, apply(values), np.gradient(levels), hold)
    steps = np.diff(mapped, axis=1)
    rounding = 1e-9 * np.abs(mapped).max(initial=0)
    falls = (steps < -rounding).any()
    if falls and (steps > rounding).any():
        raise ValueError(
            "The function rises and falls over the forecast's range, so quantiles do not carry "
            "over. Give the forecaster bounds that keep it on one side, such as (0, None)."
        )
    ends = [
        apply(np.array([bound]))[0] if np.isfinite(bound) else np.nan for bound in forecast.bounds
    ]
    lower, upper = ends[::-1] if falls or ends[0] > ends[1] else ends
    bounds = (
        lower if lower <= mapped.min(initial=np.inf) + rounding else None,
        upper if upper >= mapped.max(initial=-np.inf) - rounding else None,
    )
    return Quantiles(mapped, 1 - levels if falls else levels, bounds, index=forecast.index)


def _finite(
    values: FloatArray, mapped: FloatArray, shares: FloatArray | float, hold: bool
) -> FloatArray:
    """`mapped`, finite wherever `values` are present. Their probabilities run along axis 1."""
    inside = np.isfinite(mapped)
    beyond = ~inside & ~np.isnan(values)
    if not beyond.any():
        return mapped
    if not hold or not inside.any(axis=1).all():
        raise ValueError(
            "The function gives NaN or infinity on part of the forecast's range. Give the "
            "forecaster bounds inside the function's domain."
        )
    lost = (beyond * shares).sum(axis=1).reshape(len(values), -1).max(axis=1)
    if n_rows := np.count_nonzero(lost > _HARMLESS):
        warn(
            "outside the transform",
            f"In {n_rows} of {len(values)} rows, up to {100 * lost.max():.2g} % of the forecast "
            "lies where the transform has no finite value, and is held at the last one that it "
            "has. That tail, the mean and the spread are not to be trusted. Give the forecaster "
            "bounds in the transformed unit, or do without the transform.",
        )
    first = np.where(inside, values, np.inf).argmin(axis=1, keepdims=True)
    last = np.where(inside, values, -np.inf).argmax(axis=1, keepdims=True)
    nearest = np.where(values < np.take_along_axis(values, first, axis=1), first, last)
    return np.where(beyond, np.take_along_axis(mapped, nearest, axis=1), mapped)
