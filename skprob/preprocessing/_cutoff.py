"""The moment at which the forecast for each time has to be made."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import Duration, as_times, check_same_clock, duration_seconds, to_seconds

Cutoff = Duration | dt.time | dt.datetime | Callable[[pd.DatetimeIndex], Any]


def cutoff_seconds(cutoff: Cutoff, times: pd.DatetimeIndex, days_ahead: int) -> NDArray:
    """Each time's cut-off, which is never after the time itself; see `align_runs`."""
    if isinstance(cutoff, str) and re.fullmatch(r"\d?\d:\d\d(:\d\d)?", cutoff):
        cutoff = pd.Timestamp(f"2000-01-01 {cutoff}").time()
    elif isinstance(cutoff, pd.Period):
        cutoff = cutoff.start_time
    elif isinstance(cutoff, np.datetime64) or re.match(r"\d{4}-\d\d-\d\d", str(cutoff)):
        cutoff = pd.Timestamp(cutoff)

    if isinstance(cutoff, dt.time):
        moments = _daily(cutoff, times, days_ahead)
    elif isinstance(cutoff, dt.datetime):
        moments = pd.DatetimeIndex([cutoff])
    elif callable(cutoff):
        moments = as_times(cutoff(times), "The result of cutoff")
        if len(moments) != len(times):
            raise ValueError(f"cutoff gave {len(moments)} moments for {len(times)} times.")
    else:
        return to_seconds(times) - duration_seconds(cutoff, "cutoff")
    check_same_clock(times, moments, "the cut-off and the times")
    return np.minimum(to_seconds(moments), to_seconds(times))


def in_timezone(times: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    """The times on the clock by which dates and a daily cut-off are read."""
    if timezone is not None and times.tz is None:
        raise ValueError("timezone= needs times that have a zone. Use tz_localize first.")
    return times if timezone is None else times.tz_convert(timezone)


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
