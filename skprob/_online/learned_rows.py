"""Which rows an estimator has learned, so that a job that runs twice does not count them twice."""

from collections.abc import Hashable
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import HOUR, holds_times, row_times, run_starts, to_seconds
from skprob._data.validation import FloatArray
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import warn

Mask = NDArray[np.bool_]


class LearnedRows(VersionedPickle):
    """Rows by their time, run and labels; by their numbers too, if those do not tell them apart.

    Rows without timestamps are always new. Format 1 knew rows by their `hours` alone.
    """

    def __init__(self, hours: FloatArray | None = None) -> None:
        is_telling = hours is not None and len(np.unique(hours)) == len(hours)
        self.hours = np.array(hours if is_telling else [], dtype=np.float64)
        self.keys = np.empty((0, 2), dtype=np.uint64)
        self.needs_numbers = False

    def are_new(self, X: Any, time: Hashable | None = None) -> Mask:
        """Which rows were not learned before, and do not repeat an earlier row of `X`."""
        times = row_times(X, time)
        if times is None:
            return np.ones(len(X), dtype=bool)
        keys = _keys(X, times)
        kind = int(self.needs_numbers or _need_numbers(keys))
        seen = np.isin(keys[:, kind], self.keys[:, kind]) | pd.Index(keys[:, kind]).duplicated()
        return ~(seen | np.isin(to_seconds(times) / HOUR, self.hours))

    def to_learn(self, X: Any, weights: FloatArray, time: Hashable | None = None) -> Mask:
        """The new rows of positive weight. It warns of those that come again."""
        new, counted = self.are_new(X, time), weights > 0
        if n_again := np.count_nonzero(counted & ~new):
            warn(
                "repeated rows",
                f"{n_again} of {len(X)} rows were learned before, and are skipped. Give "
                "partial_fit each row once, or call fit to start again.",
            )
        return counted & new

    def joined(self, X: Any, rows: Mask, time: Hashable | None = None) -> Self:
        """The record after these `rows` of `X`."""
        times = row_times(X, time)
        if times is None:
            return self
        keys, both = _keys(X, times)[rows], copy(self)
        both.keys = np.vstack([self.keys, keys])
        both.needs_numbers = self.needs_numbers or _need_numbers(keys)
        return both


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
