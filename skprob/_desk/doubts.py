"""Doubts about a history that only its files as a whole can raise."""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from skprob._data.time import HOUR, to_seconds
from skprob._desk.wind import hub_speed
from skprob._online.meter import are_few, far_outside, stand_out
from skprob._runtime.problems import count, listing, quote
from skprob._runtime.warnings import warn

# Energy in half an hour is at most half the capacity, and in a quarter of an hour less still.
_LOW_PEAK = 0.55
# A turbine's own anemometer ranks the hours this well, and no weather forecast for a farm does.
_MEASURED_CORRELATION = 0.97
_FEWEST_TO_CORRELATE = 100
_FEWEST_HOURS_TO_SHIFT = 30 * 24
_LONGEST_SHIFT, _WEAK = 26, 0.3


def extent(y: pd.Series, farm: str = "") -> str:
    """The name of the target, with its least and greatest value."""
    place = f" at {quote(farm)}" if farm else ""
    return f"{quote(y.name)}{place} runs from {y.min():.8g} to {y.max():.8g}"


def without_spikes(y: pd.Series, capacity: float | None, *, peak: float | None = None) -> pd.Series:
    """`y` less the few wild values that the model leaves out. An update gives the past `peak`."""
    values = y.to_numpy()
    if not len(values):
        return y
    wild = far_outside(values, 0, capacity or np.inf, peak or 0.0)
    if not capacity:
        wild |= stand_out(values) if peak is None else values > 5 * (peak or np.inf)
    return y[~wild] if are_few(values, wild, in_history=peak is None) else y


def doubt_capacity(y: pd.Series, capacity: float | None, farm: str = "") -> None:
    """Point out a capacity that does not fit the target."""
    if capacity and y.max() < _LOW_PEAK * capacity:
        warn(
            f"low output: {farm}",
            f"{extent(y, farm)} only. Is capacity={capacity:.8g} in its unit? For energy, give "
            "the most that one row can hold.",
        )
    if capacity and (n_above := (y > 1.02 * capacity).sum()):
        warn(
            f"above capacity: {farm}",
            f"{extent(y, farm)}, well above capacity={capacity:.8g} in {count(n_above, 'row')}. "
            "No forecast will pass the capacity.",
        )


def doubt_measured(X: pd.DataFrame, y: pd.Series) -> None:
    """Point out columns that look measured."""
    power = y.to_numpy(float)
    fits = [
        _rank_correlation(column.to_numpy(float, na_value=np.nan), power) for _, column in X.items()
    ]
    measured = np.array(fits) > _MEASURED_CORRELATION
    if measured.any():
        warn(
            "measured column",
            f"{listing(X.columns[measured])} follows {quote(y.name)} as closely as a measurement. "
            "If it is no forecast, name it in ignore=, or the intervals will be far too narrow.",
        )


def doubt_timing(X: pd.DataFrame, y: pd.Series, farm: str) -> None:
    """Point out power that does not follow the forecast wind, even some hours apart."""
    speed = hub_speed(X)
    if speed is None or not len(y):
        return
    hour = (to_seconds(pd.DatetimeIndex(y.index)) // HOUR).astype(int)
    wind, power = (_hourly_ranks(hour - hour.min(), v) for v in (speed, y.to_numpy(float)))
    known = [ranks[~np.isnan(ranks)] for ranks in (wind, power)]
    if any(len(own) < _FEWEST_HOURS_TO_SHIFT or len(np.unique(own)) < 3 for own in known):
        return
    wind = np.pad(wind, _LONGEST_SHIFT, constant_values=np.nan)
    fit = _correlation(wind[_LONGEST_SHIFT:][: len(power)], power)
    shifted = (wind[shift:][: len(power)] for shift in range(2 * _LONGEST_SHIFT + 1))
    name = quote(y.name) + (f" at {quote(farm)}" if farm else "")
    if fit < _WEAK and all(_correlation(each, power) < _WEAK for each in shifted):
        warn(
            f"weak wind relation: {farm}",
            f"{name} hardly follows the forecast wind (rank correlation {fit:.2f}). Are the "
            "farm, its place and the dates right?",
        )


def _hourly_ranks(hour: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rank of each hour's mean; NaN for an hour without values."""
    known, ranks = ~np.isnan(values), np.full(hour.max() + 1, np.nan)
    hours, place, counts = np.unique(hour[known], return_inverse=True, return_counts=True)
    ranks[hours] = rankdata(np.bincount(place, values[known]) / counts)
    return ranks


def _rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    known = ~np.isnan(first + second)
    return _correlation(rankdata(first[known]), rankdata(second[known]))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Over the pairs without NaN; 0 if they are too few or do not vary."""
    known = ~np.isnan(first + second)
    if np.count_nonzero(known) < _FEWEST_TO_CORRELATE:
        return 0.0
    a, b = (values - values.mean() for values in (first[known], second[known]))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) or 1.0))
