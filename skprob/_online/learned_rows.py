"""The policy for estimators that keep no table of features: which rows they have learned."""

from collections.abc import Hashable
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import HOUR, holds_times, row_times, run_starts, to_seconds, usual_step
from skprob._data.validation import FloatArray, IntArray
from skprob._online import policy
from skprob._online.policy import Mask
from skprob._runtime.pickling import VersionedPickle


class News(NamedTuple):
    """What the policy makes of each row of a table."""

    is_new: Mask
    is_revised: Mask
    numbers: IntArray
    """Its place among all rows that were given; for a revised row, that which it had at first."""
    hours: FloatArray
    """Its time; without timestamps, rows are the hours that follow."""
    learned: "LearnedRows"
    """The record after these rows."""

    @property
    def counts(self) -> Mask:
        """The rows to learn, for the first time or anew."""
        return self.is_new | self.is_revised

    def any(self) -> bool:
        """Whether there is something to learn."""
        return bool(self.counts.any())


class LearnedRows(VersionedPickle):
    """Rows by their time, run and labels; by their numbers too, if those do not tell them apart.

    Rows without timestamps are always new. Format 1 knew rows by their `hours` alone, and
    format 2 did not know their values.
    """

    clock, step, n_given, is_simulated = -1.0, 1.0, 0, False
    learned_before = -np.inf  # For a stored model that knew only its latest rows.
    timed: bool | None = None
    marks, numbers = np.empty(0, np.uint32), np.empty(0, np.intp)  # Of the last keys.
    doubted = np.empty(0)  # Stamps far ahead of the clock, which later ones may bear out.

    def __init__(self, hours: FloatArray | None = None) -> None:
        is_telling = hours is not None and len(np.unique(hours)) == len(hours)
        self.hours = np.array(hours if is_telling else [], dtype=np.float64)
        self.keys = np.empty((0, 2), dtype=np.uint64)
        self.needs_numbers = False

    @classmethod
    def of_history(
        cls, X: Any, y: FloatArray, weights: NDArray | None, time: Hashable | None = None
    ) -> tuple[Self, Mask]:
        """The record of the training rows, and those that count: of some weight, and not future."""
        record, times = cls(), row_times(X, time)
        counts = np.ones(len(X), dtype=bool) if weights is None else weights > 0
        record.timed, record.n_given, record.clock = times is not None, len(X), len(X) - 1.0
        if times is None or not counts.any():
            return record, counts
        hours, has_zone = to_seconds(times) / HOUR, times.tz is not None
        record.step = usual_step(hours) or 1.0
        record.is_simulated = policy.is_simulated(hours[counts], has_zone)
        counts &= ~record._future(hours, y, counts, has_zone)
        record.clock = policy.first_clock(hours[counts], record.step, record._present(has_zone))
        policy.say(*policy.AHEAD, hours[counts & (hours > record.clock)], None, has_zone)
        counts &= hours <= record.clock
        record._enter(_keys(X, times)[counts], policy.marks_of(y)[counts], np.flatnonzero(counts))
        return record, counts

    def news(self, X: Any, y: FloatArray, weights: NDArray, time: Hashable | None = None) -> News:
        """Sort out later rows, and warn of those that cannot be learned."""
        times, counts, after = row_times(X, time), weights > 0, copy(self)
        numbers = self.n_given + np.arange(len(X))
        if times is None:
            hours = np.arange(len(X), dtype=np.float64) + (self.clock + 1)
            after.clock = float(hours[-1]) if counts.any() else self.clock
            after.n_given = self.n_given + len(X)
            return News(counts, counts & False, numbers, hours, after)
        hours, has_zone = to_seconds(times) / HOUR, times.tz is not None
        keys, marks = _keys(X, times), policy.marks_of(y)
        counts &= ~self._future(hours, y, counts, has_zone)
        counts &= ~np.isin(hours, self.hours) & (hours >= self.learned_before)
        kind = int(self.needs_numbers or _need_numbers(keys))
        counts[counts] = ~pd.Index(keys[counts, kind]).duplicated(keep="last")

        near = np.flatnonzero(np.isin(self.keys[:, kind], keys[:, kind]))
        places = dict(zip(self.keys[near, kind].tolist(), near.tolist(), strict=True))
        held = np.array([places.get(key, -1) for key in keys[:, kind].tolist()])
        is_new, held = counts & (held < 0), held - (len(self.keys) - len(self.marks))
        differs = counts & ~is_new & (held >= 0)
        differs[differs] = self.marks[held[differs]] != marks[differs]
        is_revised = differs & (hours >= policy.first_open_hour(self.clock))
        policy.say(*policy.OLD_REVISION, hours[differs & ~is_revised], None, has_zone)
        numbers[differs] = self.numbers[held[differs]]
        if differs.any():
            after.marks = self.marks.copy()
            after.marks[held[differs]] = marks[differs]
        if is_new.any():
            is_new &= ~after._move_clock(hours, is_new, has_zone)
        if is_new.any():
            after._enter(keys[is_new], marks[is_new], numbers[is_new])
        if is_new.any() or not weights.all():
            after.n_given = self.n_given + len(X)
        return News(is_new, is_revised, numbers, hours, after)

    def forgetting(self, numbers: IntArray, before: float) -> Self:
        """The record without the rows of these `numbers`. No row `before` that hour is learned."""
        after, kept = copy(self), ~np.isin(self.numbers, numbers)
        n_older = len(self.keys) - len(self.marks)
        after.keys = np.vstack([self.keys[:n_older], self.keys[n_older:][kept]])
        after.marks, after.numbers = self.marks[kept], self.numbers[kept]
        after.learned_before = max(self.learned_before, before)
        return after

    def _move_clock(self, hours: FloatArray, is_new: Mask, has_zone: bool) -> Mask:
        """Gives the new rows that stay ahead of it."""
        stamps = np.union1d(self.doubted, hours[is_new])
        # A stored model may not know its clock.
        clock = self.clock if self.timed else stamps[0]
        self.clock = policy.moved_clock(clock, stamps, self.step, self._present(has_zone))
        self.timed, self.doubted = True, stamps[stamps > self.clock]
        ahead = is_new & (hours > self.clock)
        if self.clock > clock:
            self.doubted = self.doubted[self.doubted < self.clock + policy.DISPROVED_GAP]
        policy.say(*policy.AHEAD, hours[ahead], None, has_zone)
        return ahead

    def _enter(self, keys: NDArray[np.uint64], marks: NDArray, numbers: IntArray) -> None:
        self.needs_numbers = self.needs_numbers or _need_numbers(keys)
        self.keys = np.vstack([self.keys, keys])
        self.marks, self.numbers = np.append(self.marks, marks), np.append(self.numbers, numbers)

    def _present(self, has_zone: bool) -> float:
        return np.inf if self.is_simulated else policy.present_hour(has_zone)

    def _future(self, hours: FloatArray, y: FloatArray, counts: Mask, has_zone: bool) -> Mask:
        sizes = np.nansum(np.abs(y[counts].reshape(-1, y[0].size)), axis=1)
        future, one_farm = np.zeros(len(y), dtype=bool), np.full(len(sizes), "")
        present = self._present(has_zone)
        future[counts] = policy.not_yet_measured(hours[counts], one_farm, sizes, present)
        policy.say(*policy.FUTURE, hours[future], None, has_zone)
        return future


class KeptRows(VersionedPickle):
    """Some numbers of each row, in an order of time that does not depend on when it came."""

    def __init__(self, hours: FloatArray, numbers: IntArray, values: FloatArray) -> None:
        # The first values settle ties, as between farms.
        order = np.lexsort((*values.T[:4][::-1], hours))
        self.hours, self.numbers, self.values = hours[order], numbers[order], values[order]

    def __len__(self) -> int:
        return len(self.hours)

    def take(self, rows: Any) -> Self:
        """Some rows, by position or mask."""
        part = copy(self)
        part.hours, part.numbers = self.hours[rows], self.numbers[rows]
        part.values = self.values[rows]
        return part

    def merged(self, news: News, values: FloatArray) -> tuple["KeptRows", int]:
        """With the `values` of the rows that count, and the first place that has changed."""
        hours, numbers = news.hours[news.counts], news.numbers[news.counts]
        first = int(np.searchsorted(self.hours, hours.min()))
        later = self.take(slice(first, None))
        later = later.take(~np.isin(later.numbers, numbers))
        both = KeptRows(
            np.append(later.hours, hours),
            np.append(later.numbers, numbers),
            np.vstack([later.values, values]),
        )
        for name in "hours", "numbers", "values":
            setattr(both, name, np.concatenate([getattr(self, name)[:first], getattr(both, name)]))
        return both, first


def _keys(X: pd.DataFrame, times: pd.DatetimeIndex) -> NDArray[np.uint64]:
    """``(n, 2)``: a hash of what each row is about, and one of that and its numbers."""
    starts = run_starts(X, times)
    about = [to_seconds(times), to_seconds(times if starts is None else starts)]
    levels = [X.index.get_level_values(level) for level in range(X.index.nlevels)]
    is_number = [dtype.kind in "biuf" for dtype in X.dtypes]
    labels = [level for level in levels if level.name is not None and level.dtype.kind not in "fm"]
    labels += [X.iloc[:, place] for place in np.flatnonzero(~np.array(is_number))]
    about += [np.asarray(each.astype(object), str) for each in labels if not holds_times(each)]
    first = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(about))), index=False)
    numbers = pd.DataFrame(X.iloc[:, is_number].to_numpy(float, na_value=np.nan))
    second = pd.util.hash_pandas_object(numbers.assign(about=first), index=False)
    return np.column_stack([first, second])


def _need_numbers(keys: NDArray[np.uint64]) -> bool:
    return len(pd.unique(keys[:, 0])) < len(pd.unique(keys[:, 1]))
