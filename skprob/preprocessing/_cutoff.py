"""The moment at which the forecast for each time has to be made."""

import datetime as dt
import re
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob.preprocessing._timeline import HOUR, as_times, to_seconds

Duration = str | float | dt.timedelta
Cutoff = Duration | dt.time | dt.datetime | Callable[[pd.DatetimeIndex], Any]


def duration_seconds(value: Any, name: str) -> float:
    """Seconds in a duration, which may be text such as "6h" or a number of hours."""
    try:
        # pandas would take a bare "24" for nanoseconds.
        is_hours = isinstance(value, Real | str) and re.fullmatch(r"[-+.\d]+|inf", str(value))
        seconds = float(value) * HOUR if is_hours else pd.Timedelta(value).total_seconds()
    except (TypeError, ValueError):
        seconds = np.nan
    if not seconds >= 0:
        raise ValueError(f"{name} must be a duration of zero or more, such as '6h', not {value!r}.")
    return seconds


def check_same_clock(times: pd.DatetimeIndex, other: pd.DatetimeIndex, what: str) -> None:
    """Refuse to compare times that have a zone with times that have none."""
    if (times.tz is None) != (other.tz is None):
        raise ValueError(
            f"Of {what}, only one has a time zone. Give the other its zone with tz_localize."
        )


def cutoff_seconds(cutoff: Cutoff, times: pd.DatetimeIndex, days_ahead: int) -> NDArray:
    """Each time's cut-off, which is never after the time itself; see `align_runs`."""
    if isinstance(cutoff, str) and re.fullmatch(r"\d?\d:\d\d(:\d\d)?", cutoff):
        cutoff = pd.Timestamp(f"2000-01-01 {cutoff}").time()
    elif isinstance(cutoff, np.datetime64) or re.match(r"\d{4}-\d\d-\d\d", str(cutoff)):
        cutoff = pd.Timestamp(cutoff)

    if isinstance(cutoff, dt.time):
        moments = _daily(cutoff, times, days_ahead)
    elif isinstance(cutoff, dt.datetime):
        moments = pd.DatetimeIndex([cutoff])
    elif callable(cutoff):
        moments = as_times(pd.Index(cutoff(times)), "The result of cutoff")
    else:
        return to_seconds(times) - duration_seconds(cutoff, "cutoff")
    check_same_clock(times, moments, "the cut-off and the times")
    return np.minimum(to_seconds(moments), to_seconds(times))


def _daily(clock: dt.time, times: pd.DatetimeIndex, days_ahead: int) -> pd.DatetimeIndex:
    if clock.tzinfo is not None:
        raise ValueError("Give a daily cutoff without a zone, and its zone in timezone=.")
    if not isinstance(days_ahead, int | np.integer) or days_ahead < 0:
        raise ValueError(f"days_ahead must be 0, 1, 2 ..., not {days_ahead!r}.")
    midnight = times.tz_localize(None).normalize() - pd.Timedelta(days=days_ahead)
    on_the_wall = midnight + pd.Timedelta(clock.isoformat())
    # At a clock change, take the earlier reading: it cannot look ahead.
    return on_the_wall.tz_localize(
        times.tz, ambiguous=np.ones(len(times), dtype=bool), nonexistent="shift_backward"
    )
