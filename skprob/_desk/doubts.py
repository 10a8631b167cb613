"""Doubts about a history that only its files as a whole can raise."""

import numpy as np
import pandas as pd

from skprob._desk.wind import hub_speed
from skprob._runtime.problems import count, listing, quote
from skprob._runtime.warnings import warn

# Energy in half an hour is at most half the capacity, and in a quarter of an hour less still.
_LOW_PEAK = 0.55
# A turbine's own anemometer ranks the hours this well, and no weather forecast for a farm does.
_MEASURED_CORRELATION = 0.97
_FEWEST_TO_CORRELATE = 100
_FEWEST_HOURS_TO_SHIFT = 30 * 24


def extent(y: pd.Series, farm: str = "") -> str:
    """The name of the target, with its least and greatest value."""
    place = f" at {quote(farm)}" if farm else ""
    return f"{quote(y.name)}{place} runs from {y.min():.8g} to {y.max():.8g}"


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
    both = pd.concat([X, y], axis="columns", sort=False)
    correlations = both.corr("spearman", min_periods=_FEWEST_TO_CORRELATE).iloc[:-1, -1]
    measured = correlations.to_numpy() > _MEASURED_CORRELATION
    if measured.any():
        warn(
            "measured column",
            f"{listing(X.columns[measured])} follows {quote(y.name)} as closely as a measurement. "
            "If it is no forecast, name it in ignore=, or the intervals will be far too narrow.",
        )


def doubt_timing(X: pd.DataFrame, y: pd.Series, farm: str) -> None:
    """Point out power that does not follow the forecast wind, or does so at another hour."""
    speed = hub_speed(X)
    if speed is None or not len(y):
        return
    hourly = pd.DataFrame({"wind": speed, "power": y}).resample("h").mean().rank()
    if hourly.count().min() < _FEWEST_HOURS_TO_SHIFT or hourly.nunique().min() < 3:
        return
    with np.errstate(invalid="ignore", divide="ignore"):
        fits = pd.Series({h: hourly["wind"].shift(h).corr(hourly["power"]) for h in range(-26, 27)})
    name, best = quote(y.name) + (f" at {quote(farm)}" if farm else ""), fits.idxmax()
    if fits[best] < 0.3:
        warn(
            f"weak wind relation: {farm}",
            f"{name} hardly follows the forecast wind (rank correlation {fits[0]:.2f}). Are the "
            "farm, its place and the dates right?",
        )
    elif abs(best) >= 3 and fits[best] > fits[0] + 0.02:
        warn(
            f"time offset: {farm}",
            f"{name} follows the forecast wind best {abs(best)} hours "
            f"{'later' if best > 0 else 'earlier'}. Are the time zones of both files right?",
        )
