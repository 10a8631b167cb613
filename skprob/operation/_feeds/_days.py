"""The day around each row, and the same hour of the days before."""

import numpy as np

from skprob._data.validation import FloatArray
from skprob._online.journal import DAY

_LONGEST_STEP = 6.0


class Days:
    """For rows of one farm, in order of their `hours`. A time may have several runs.

    A row's day is centred on it, or else moved to lie within the rows that follow on without a
    gap. So all rows of a day-ahead forecast have the same day.
    """

    def __init__(self, hours: FloatArray, step: float) -> None:
        self.hours, step = hours, min(step, _LONGEST_STEP)
        starts = np.diff(hours, prepend=-np.inf) > _LONGEST_STEP
        stretch = np.cumsum(starts) - 1
        first, last = hours[starts][stretch], hours[np.roll(starts, -1)][stretch]
        begin = np.maximum(np.minimum(hours - DAY / 2, last + step - DAY), first)
        self.start = np.searchsorted(hours, begin)
        self.stop = np.searchsorted(hours, np.minimum(begin + DAY, last + step))
        _, time, n_runs = np.unique(hours, return_inverse=True, return_counts=True)
        self.shares = (step / DAY / n_runs[time])[:, np.newaxis]

    def covered(self, values: FloatArray) -> FloatArray:
        """The share of each row's day in which a column is not NaN."""
        return self._sums(~np.isnan(values) * self.shares)

    def mean(self, values: FloatArray) -> FloatArray:
        """Each column's mean over each row's day, without its NaN."""
        covered = self.covered(values)
        return self._sums(np.nan_to_num(values) * self.shares) / np.where(covered, covered, np.nan)

    def earlier(
        self, values: FloatArray, lags: FloatArray, past_hours: FloatArray, past: FloatArray
    ) -> FloatArray:
        """``(n_lags, n, k)``: the values so many hours before, from the `past` if it has them."""
        later = self.hours > past_hours.max(initial=-np.inf)
        hours = np.concatenate([past_hours, self.hours[later]])
        wanted = self.hours - lags[:, np.newaxis]
        places = np.searchsorted(hours, wanted + 1e-6) - 1
        is_there = (places >= 0) & (np.abs(hours[places] - wanted) < 1e-3)
        return np.where(is_there[..., np.newaxis], np.vstack([past, values[later]])[places], np.nan)

    def _sums(self, terms: FloatArray) -> FloatArray:
        # Unlike running sums, these are the same however many rows come before.
        edges = np.column_stack([self.start, self.stop]).ravel()
        return np.add.reduceat(np.vstack([terms, terms[:1]]), edges, axis=0)[::2]


def median_of_enough(samples: FloatArray, fewest: int) -> FloatArray:
    """The median along the first axis, and NaN where too few samples are known."""
    ordered, count = np.sort(samples, axis=0), np.count_nonzero(~np.isnan(samples), axis=0)
    middle = np.take_along_axis(ordered, np.array([(count - 1).clip(0) // 2, count // 2]), axis=0)
    return np.where(count >= fewest, middle.mean(axis=0), np.nan)
