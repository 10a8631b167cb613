"""Splitters for data whose errors are correlated in time."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset
from sklearn.model_selection import BaseCrossValidator

from skprob._data.tables import Column, wide_ends
from skprob._data.time import check_same_clock, duration_seconds, is_number, issue_times, row_times
from skprob._data.validation import IntArray
from skprob._online.folds import block_folds
from skprob._runtime.pickling import VersionedPickle

Duration: TypeAlias = str | int | timedelta | pd.DateOffset

_ANCHORED: list[tuple[Any, str, int]] = [
    (offsets.Week, "days", 7),
    (offsets.MonthBegin | offsets.MonthEnd, "months", 1),
    (offsets.QuarterBegin | offsets.QuarterEnd, "months", 3),
    (offsets.YearBegin | offsets.YearEnd, "months", 12),
]


class BlockKFold(VersionedPickle, BaseCrossValidator):
    """Folds made of blocks of consecutive rows.

    Forecast errors are correlated for hours, so shuffled folds leak and give intervals that
    are too narrow. Where ``X`` has timestamps, rows are ordered by them, and rows with the same
    timestamp stay together.

    Parameters
    ----------
    n_splits : int, default=5
    block_size : int or duration, optional
        The time steps in a block, or its length, such as ``"7D"``. Blocks go to the folds in
        turn. By default, and where there are too few rows for it, each fold is one block.
    time : str or int, optional
        The column or index level of timestamps. By default it is found.

    See Also
    --------
    RollingOrigin : Trains only on earlier rows.

    Examples
    --------
    >>> from skprob.model_selection import BlockKFold
    >>> [test.tolist() for _, test in BlockKFold(2, block_size=2).split(range(8))]
    [[0, 1, 4, 5], [2, 3, 6, 7]]
    """

    def __init__(
        self, n_splits: int = 5, *, block_size: Duration | None = None, time: Column | None = None
    ) -> None:
        self.n_splits = n_splits
        self.block_size = block_size
        self.time = time

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield the positions of each fold's training and test rows."""
        yield from block_folds(X, self.n_splits, self.block_size, self.time)


class Period(NamedTuple):
    """The rows that are tested from one origin, and those that were measured by then."""

    origin: Any
    end: Any
    known: IntArray
    train: IntArray
    """Those of `known` that lie in the window."""
    test: IntArray


class RollingOrigin(VersionedPickle, BaseCrossValidator):
    """Train before an origin, test from it up to the next one, and move on.

    Times come from the index of ``X`` or its column `time`, and durations are pandas
    frequencies such as ``"36h"``, ``"7D"`` or ``"MS"``. Days and longer ones follow the local
    clock through its changes. Where ``X`` has no timestamps, all are numbers of rows.

    Nothing is trained on that was measured after a tested row was forecast. So a row of a wide
    table counts once its last lead has passed, and where rows have an ``issue_time``, training
    ends at the earliest one among the tested rows, if that is before the origin.

    Parameters
    ----------
    start : timestamp or int, optional
        The first origin, in the zone of ``X`` unless it has its own. By default the middle row.
    step : duration, optional
        The time between origins. After `start`, ``"MS"`` puts them on the first of each month
        and ``"W"`` on Sundays. By default there are four origins.
    end : timestamp or int, optional
        Rows from here on are not tested.
    window : duration, optional
        The length of a sliding training period: ``"2W"`` is 14 days and ``"3MS"`` three months,
        wherever they end. By default it expands from the first row.
    gap : duration, optional
        Time left out between the training period and the origin, for measurements that would
        not have arrived when the forecast was made.
    time : str or int, optional
        The column or index level of timestamps. By default it is found.

    See Also
    --------
    backtest : Fits and forecasts on these folds.
    BlockKFold : Tests every row.

    Examples
    --------
    >>> from skprob.model_selection import RollingOrigin
    >>> for train, test in RollingOrigin(start=4, step=2, window=3, gap=1).split(range(8)):
    ...     print(train, test)
    [0 1 2] [4 5]
    [2 3 4] [6 7]
    """

    def __init__(
        self,
        *,
        start: Any = None,
        step: Duration | None = None,
        end: Any = None,
        window: Duration | None = None,
        gap: Duration | None = None,
        time: Column | None = None,
    ) -> None:
        self.start = start
        self.step = step
        self.end = end
        self.window = window
        self.gap = gap
        self.time = time

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of origins that have rows to test."""
        return sum(1 for _ in self.split(X, y))

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield the positions of each origin's training and test rows."""
        return ((period.train, period.test) for period in self._periods(X, y))

    def _periods(self, X: Any, y: Any) -> Iterator[Period]:
        times = row_times(X, self.time)
        if times is None:
            times = pd.RangeIndex(len(X))
        start = (
            times.sort_values()[len(times) // 2]
            if self.start is None
            else _moment(self.start, "start", times)
        )
        tested = times >= start
        if self.end is not None:
            tested &= times < _moment(self.end, "end", times)
        if not tested.any():
            raise ValueError(
                f"No row lies between start={start} and end={self.end}: X runs from "
                f"{times.min()} to {times.max()}."
            )
        origins = self._origins(start, times[tested].unique().sort_values())
        ends = wide_ends(y) if wide_ends(X) is None else wide_ends(X)
        issued = issue_times(X) if isinstance(times, pd.DatetimeIndex) else None
        for origin, following in pairwise([*origins, None]):
            test = tested & (times >= origin)
            if following is not None:
                test &= times < following
            if test.any():
                rows = self._training_rows(times, origin, ends, issued, test)
                end = self.end if following is None else following
                yield Period(origin, end, *rows, np.flatnonzero(test))

    def _origins(self, start: Any, tested: pd.Index) -> list[Any]:
        if self.step is None:
            return sorted({start, *tested[np.arange(1, 4) * len(tested) // 4]})
        step = _duration(self.step, "step", tested)
        if isinstance(step, int):
            return list(range(start, tested[-1] + 1, step))
        if not _on_calendar(step):
            return list(pd.date_range(start, tested[-1], freq=step))
        # A day beyond the end, as the last row may lie in an hour that the clock repeats.
        last = tested[-1].tz_localize(None) + pd.Timedelta(days=1)
        dates = pd.date_range(start.tz_localize(None), last, freq=step)
        origins = (_in_zone(date, start.tz) for date in dates)
        return [start, *(origin for origin in origins if origin > start)]

    def _training_rows(
        self, times: pd.Index, origin: Any, ends: Any, issued: Any, test: np.ndarray
    ) -> tuple[IntArray, IntArray]:
        cut_off = _before(origin, _length(self.gap, "gap", times)) if self.gap else origin
        known = np.ones(len(times), dtype=bool)
        if issued is not None and issued[test].notna().any():
            check_same_clock(times, issued, "the valid times and the issue times")
            first = issued[test].min()
            made = min(origin, first if times.tz is None else first.tz_convert(times.tz))
            cut_off, known = min(cut_off, made), ~(issued > made)
        known &= times < cut_off
        if ends is not None:
            known &= ends <= cut_off
        recent = known.copy()
        if self.window is not None:
            recent &= times >= _before(cut_off, _length(self.window, "window", times))
        if not recent.any():
            raise ValueError(
                f"No row is left to train on for the origin {origin}: X begins at {times.min()}. "
                "Choose a later start, a shorter gap or a longer window."
            )
        return np.flatnonzero(known), np.flatnonzero(recent)


def _check_kind(value: Any, name: str, times: pd.Index, example: str) -> bool:
    """Whether `value` counts rows, as it must exactly where there are no timestamps."""
    if isinstance(times, pd.DatetimeIndex):
        if is_number(value):
            raise ValueError(f"X has timestamps, so give {name} as a time, such as {example!r}.")
        return False
    if not (is_number(value) and isinstance(value, Integral)):
        raise ValueError(
            f"{name}={value!r} needs timestamps. Give X a DatetimeIndex, name a column with "
            f"time=, or give {name} as a number of rows."
        )
    return True


def _moment(value: Any, name: str, times: pd.Index) -> Any:
    if _check_kind(value, name, times, "2024-07-01"):
        return int(value)
    moment = value.to_timestamp() if isinstance(value, pd.Period) else pd.Timestamp(value)
    if moment.tz is None:
        return _in_zone(moment, times.tz)
    if times.tz is None:
        raise ValueError(f"{name} has a time zone and X has none. Give both a zone, or neither.")
    return moment.tz_convert(times.tz)


def _duration(value: Any, name: str, times: pd.Index) -> Any:
    length = int(value) if _check_kind(value, name, times, "7D") else _as_offset(value, name)
    base = 0 if isinstance(length, int) else times[0].tz_localize(None)
    if base + length < base or (base + length == base and name != "gap"):
        raise ValueError(f"{name} must be positive; got {value!r}.")
    return length


def _as_offset(value: Any, name: str) -> Any:
    # An offset takes no unit that is spelled out, and pandas 2.2 also warns of its letter case.
    if not (isinstance(value, str) and re.search("day|hour|minute|second", value)):
        with suppress(TypeError, ValueError):
            return to_offset(value)
    return to_offset(pd.Timedelta(seconds=duration_seconds(value, name)))


def _length(value: Any, name: str, times: pd.Index) -> Any:
    """A duration to count back by. Pandas would stop at the last Sunday or first of the month."""
    length = _duration(value, name, times)
    for kinds, unit, count in _ANCHORED:
        if isinstance(length, kinds):
            return pd.DateOffset(**{unit: count * length.n})
    return length


def _on_calendar(length: Any) -> bool:
    """Whether a duration follows the local clock, as days do and hours do not."""
    return isinstance(length, offsets.Day) or not isinstance(length, int | offsets.Tick)


def _in_zone(moment: pd.Timestamp, zone: Any) -> pd.Timestamp:
    """The first instant at which the clock of `zone` has reached `moment`."""
    return moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def _before(moment: Any, length: Any) -> Any:
    if _on_calendar(length):
        return _in_zone(moment.tz_localize(None) - length, moment.tz)
    return moment - length
