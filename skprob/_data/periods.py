"""Periods of delivery: how long rows last, and mean values over other periods.

A value is a mean power or a price, which holds from the start of its period to the end. Energy
is therefore conserved by every change of period.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import csr_array

from skprob._data.time import HOUR, duration_seconds, midnights, to_seconds

DAY = pd.Timedelta(days=1)
# So many equal gaps in a row are a longer step, and not rows that are missing.
_TELLING_GAPS = 12


class Periods(NamedTuple):
    """Spans of time in rising order, which do not overlap."""

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex

    @classmethod
    def of_step(cls, starts: pd.DatetimeIndex, step: pd.Timedelta) -> Self:
        """Periods of one length. A day lasts until the next midnight, in 23 to 25 hours."""
        if step == DAY:
            return cls(starts, midnights(starts + 1.5 * DAY).rename(starts.name))
        return cls(starts, starts + step)

    @classmethod
    def of_rows(cls, starts: pd.DatetimeIndex, otherwise: float) -> Self:
        """Periods of up to an hour, whose step may change, as when a market goes to 15 minutes.

        Rows that are too few or too far apart to show their step last `otherwise` seconds, or as
        long as their shortest gap.
        """
        gaps = np.diff(to_seconds(starts))
        lengths = np.full(len(starts), gaps.min(initial=otherwise))
        if len(gaps) >= _TELLING_GAPS:
            windows = sliding_window_view(gaps, _TELLING_GAPS)
            shortest, beyond = windows.min(axis=1), np.zeros(_TELLING_GAPS)
            shortest[(shortest != np.median(windows, axis=1)) | (shortest > HOUR)] = 0
            shown = np.maximum(np.append(shortest, beyond), np.append(beyond, shortest))
            lengths = np.minimum(np.where(shown > 0, shown, lengths), np.append(gaps, np.inf))
        return cls(starts, starts + pd.to_timedelta(np.rint(lengths).astype(np.int64), unit="s"))

    @property
    def hours(self) -> NDArray:
        """The length of each."""
        return (to_seconds(self.ends) - to_seconds(self.starts)) / HOUR

    def covering(self, step: pd.Timedelta) -> "Periods":
        """The periods of `step` that these touch, counted from midnight on their own clock."""
        last = self.ends - pd.Timedelta(seconds=1)
        n_inner = int(np.ceil(self.hours.max(initial=0) * HOUR / step.total_seconds()))
        inner = [(self.starts + n * step)[self.starts + n * step <= last] for n in range(n_inner)]
        starts = floor_to(last.append(inner), step).unique().sort_values()
        return Periods.of_step(starts.rename(self.starts.name), step)


def check_period(value: Any, name: str) -> pd.Timedelta:
    """A market's period: a whole part of an hour, or a day."""
    seconds = duration_seconds(value, name)
    if seconds != DAY.total_seconds() and not (seconds >= 60 and HOUR % seconds == 0):
        raise ValueError(
            f"{name} must be a whole part of an hour, such as '15min', '30min' or '1h', or '1D' "
            f"for a market day; got {value!r}."
        )
    return pd.Timedelta(seconds=seconds)


def floor_to(times: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DatetimeIndex:
    """The start of each time's period, also in the hour that the clocks repeat."""
    if step == DAY:
        return midnights(times)
    on_the_clock = times.tz_localize(None)
    return times - (on_the_clock - on_the_clock.floor(step))


def overlaps(given: Periods, wanted: Periods) -> csr_array:
    """``(n_wanted, n_given)``: the share of each `wanted` period that each `given` one fills."""
    starts, ends, opens, closes = map(to_seconds, (*given, *wanted))
    first = np.searchsorted(ends, opens, side="right")
    counts = np.maximum(np.searchsorted(starts, closes) - first, 0)
    row = np.repeat(np.arange(len(opens)), counts)
    part = first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    overlap = np.minimum(ends[part], closes[row]) - np.maximum(starts[part], opens[row])
    return csr_array((overlap / (closes - opens)[row], (row, part)), (len(opens), len(starts)))


def mean_over(values: Any, given: Periods, wanted: Periods) -> NDArray:
    """The mean over each `wanted` period of `values`, which have a row for each `given` one.

    It is NaN unless the whole period has values: a part of it never stands for all.
    """
    shares = overlaps(given, wanted)
    means = shares @ np.asarray(values, dtype=np.float64)
    means[(1 - shares.sum(axis=1)) * wanted.hours * HOUR > 0.5] = np.nan
    return means
