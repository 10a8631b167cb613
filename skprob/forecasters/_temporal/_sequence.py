"""The rows of a table as series in time, and each row's neighbours there."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skprob._data.keys import keys_of
from skprob._data.tables import Table
from skprob._data.time import (
    HOUR,
    LEAD_NAME,
    holds_times,
    row_times,
    run_starts,
    to_seconds,
    usual_step,
)
from skprob._data.validation import FloatArray, IntArray


class Sequences(NamedTuple):
    """Rows sorted by series and time. A series is one site or, where runs overlap, one run."""

    rows: IntArray
    number: IntArray
    hours: FloatArray

    @classmethod
    def of(cls, table: Table) -> Self:
        """All rows. One with no time, or with a time that its series has twice, stands alone."""
        times, alone = row_times(table), np.arange(len(table))
        if times is None:
            return cls(alone, alone, np.zeros(len(table)))
        hours, number = to_seconds(times) / HOUR, np.zeros(len(table), dtype=np.intp)
        for labels in _site_labels(table):
            number = _split(number, labels)
        if _is_repeated(number, hours).any() and (starts := run_starts(table, times)) is not None:
            number = _split(number, starts)
        number = np.where(_is_repeated(number, hours), len(table) + alone, number)
        rows = np.lexsort((hours, number))
        return cls(rows, number[rows], hours[rows])

    def only(self, chosen: np.ndarray) -> Self:
        """Without the rows of the table that the mask leaves out."""
        return type(self)(*(part[chosen[self.rows]] for part in self))

    def step(self) -> float:
        """The usual hours between rows; 0 if every row stands alone."""
        return usual_step(self.hours, self.number, finest=True) or 0.0

    def neighbours(self, reach: float) -> IntArray:
        """`(n, 3)` places: the earliest row within `reach` hours, the row, and the latest."""
        spacing = np.where(np.diff(self.number) == 0, np.diff(self.hours), np.inf)
        # One rising axis for all series lets a single search serve them all.
        axis = np.append(0, np.cumsum(np.minimum(spacing, 2 * reach + 1)))
        earliest = np.searchsorted(axis, axis - reach, side="left")
        latest = np.searchsorted(axis, axis + reach, side="right") - 1
        return np.column_stack([earliest, np.arange(len(axis)), latest])


def _site_labels(table: Any) -> list[pd.Index]:
    """The named keys and levels of labels, which neither are times nor count rows or leads."""
    index, keys = table.index, keys_of(table)
    levels = list(map(index.get_level_values, range(index.nlevels))) if index.nlevels > 1 else []
    levels += keys.labels.values() if keys else []
    return [
        level
        for level in levels
        if level.name not in (None, LEAD_NAME) and not holds_times(level) and not level.is_unique
    ]


def _split(number: IntArray, labels: pd.Index) -> IntArray:
    codes, distinct = pd.factorize(labels, sort=True, use_na_sentinel=False)
    return np.unique(number * len(distinct) + codes, return_inverse=True)[1]


def _is_repeated(number: IntArray, hours: FloatArray) -> np.ndarray:
    return pd.DataFrame({"number": number, "hours": hours}).duplicated(keep=False).to_numpy()
