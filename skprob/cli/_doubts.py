"""The library's warnings in the command's terms, and doubts about files that only it can have."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from skprob._runtime.problems import listing, quote
from skprob._runtime.warnings import held_warnings
from skprob.cli._console import Notes, count
from skprob.cli._wind import hub_speed

# Energy in half an hour is at most half the capacity, and in a quarter of an hour less still.
_LOW_PEAK = 0.55
# A turbine's own anemometer ranks the hours this well, and no weather forecast for a farm does.
_MEASURED_CORRELATION = 0.97
_FEWEST_TO_CORRELATE = 100
_FEWEST_HOURS_TO_SHIFT = 30 * 24
_ADVICE = {
    "stale run": "Fetch the newer run, or fit with the --delay that runs take to arrive.",
    "no issue time": "If these are forecasts, say when they were issued with --issue-time.",
    "missing input": "Fill the gaps in the weather.",
    "unread wind": "Rename the columns like u100 and v100, or wind_speed and wind_direction.",
}
_NAMES_AN_ARGUMENT = re.compile(r"\w=|\bWindFeatures\b|Forecaster\b")


def reword(cause: str, message: str) -> str:
    """A `ForecastWarning` without the advice that only a Python program could follow."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", message)
    kept = sentences[:1] + [each for each in sentences[1:] if not _NAMES_AN_ARGUMENT.search(each)]
    advice = [text for start, text in _ADVICE.items() if cause.startswith(start)]
    return " ".join(kept + advice if len(kept) < len(sentences) else kept)


@contextmanager
def in_command_terms(notes: Notes) -> Iterator[None]:
    """Give the library's warnings a line each, unless the command has explained their cause."""
    with held_warnings() as held:
        yield
    for cause, message in held.items():
        if cause not in notes.explained:
            notes.warn(reword(cause, message))


def extent(y: pd.Series, farm: str = "") -> str:
    """The name of the target, with its least and greatest value."""
    place = f" at {quote(farm)}" if farm else ""
    return f"{quote(y.name)}{place} runs from {y.min():.8g} to {y.max():.8g}"


def doubt_capacity(y: pd.Series, capacity: float | None, farm: str = "") -> Iterator[str]:
    """Point out a capacity that does not fit the target."""
    if capacity and y.max() < _LOW_PEAK * capacity:
        yield (
            f"{extent(y, farm)} only. Is --capacity {capacity:.8g} in its unit? For energy, give "
            "the most that one row can hold."
        )
    if capacity and (n_above := (y > 1.02 * capacity).sum()):
        yield (
            f"{extent(y, farm)}, well above --capacity {capacity:.8g} in {count(n_above, 'row')}. "
            "No forecast will pass the capacity."
        )


def doubt_measured(X: pd.DataFrame, y: pd.Series) -> Iterator[str]:
    """Point out columns that look measured."""
    both = pd.concat([X, y], axis="columns", sort=False)
    correlations = both.corr("spearman", min_periods=_FEWEST_TO_CORRELATE).iloc[:-1, -1]
    measured = correlations.to_numpy() > _MEASURED_CORRELATION
    if measured.any():
        yield (
            f"{listing(X.columns[measured])} follows {quote(y.name)} as closely as a measurement. "
            "If it is no forecast, name it in --ignore, or the intervals will be far too narrow."
        )


def doubt_timing(X: pd.DataFrame, y: pd.Series, farm: str) -> Iterator[str]:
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
        yield (
            f"{name} hardly follows the forecast wind (rank correlation {fits[0]:.2f}). Are the "
            "farm, its place and the dates right?"
        )
    elif abs(best) >= 3 and fits[best] > fits[0] + 0.02:
        yield (
            f"{name} follows the forecast wind best {abs(best)} hours "
            f"{'later' if best > 0 else 'earlier'}. Are the time zones of both files right?"
        )
