"""Times of a table's rows, and each row's neighbours in time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import column_or_level
from skprob._data.time import GAP, HOUR, run_starts, to_seconds, usual_step

_COARSEST = 6 * HOUR  # The widest spacing of a weather model's output that is interpolated.


def listed(value: Any) -> list:
    """Return a parameter that takes none, one or several things as a list."""
    if value is None:
        return []
    return [value] if isinstance(value, str | Mapping) or not np.iterable(value) else list(value)


class RowTimes:
    """Each row's time in seconds and its group, with the order that sorts by both.

    Where times are repeated, each run is a group too.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        times: pd.DatetimeIndex,
        groups: Sequence[str],
        may_repeat: bool = False,
    ) -> None:
        self.times = times
        self._known: dict[tuple, Any] = {}
        self.seconds = to_seconds(times)
        self.group = np.zeros(len(table), dtype=np.intp)
        repeats = self._split_by([column_or_level(table, name) for name in groups])
        if repeats.any() and (starts := run_starts(table, times)) is not None:
            repeats = self._split_by([starts])
        if repeats.any() and not may_repeat:
            raise ValueError(
                f"Timestamps are repeated{f' within groups={groups}' if groups else ''} in "
                f"{repeats.sum()} rows, such as {times[self.order[1:][repeats][0]]}. If the table "
                "holds several runs or sites, name the columns that tell them apart in groups=. "
                "If these are local times at a clock change, give them their zone with tz_localize."
            )

    def where_known(self, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The rows in which `values` is not NaN, in order, with their seconds and groups."""
        rows = self.order[~np.isnan(values[self.order])]
        return rows, self.seconds[rows], self.group[rows]

    def spacing(self, values: NDArray) -> float | None:
        """The usual seconds between the rows in which `values` is not NaN."""
        key = (np.isnan(values).tobytes(),)
        if key not in self._known:
            self._known[key] = usual_step(*self.where_known(values)[1:], finest=True)
        return self._known[key]

    def timeline(
        self, values: NDArray, step: float | None, any_cadence: bool
    ) -> tuple[NDArray, "Timeline"]:
        """The rows in which `values` is not NaN, in order, and their timeline."""
        step = step or self.spacing(values) or HOUR
        key = np.isnan(values).tobytes(), step, any_cadence
        if key not in self._known:
            rows, seconds, group = self.where_known(values)
            self._known[key] = rows, Timeline(seconds, group, step, any_cadence)
        return self._known[key]

    def _split_by(self, labels: list[pd.Index]) -> NDArray:
        """Refine the groups, and say which of the sorted rows repeat the one before."""
        for values in labels:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            self.group = pd.factorize(self.group * len(distinct) + codes)[0]
        self.order = np.lexsort((self.seconds, self.group))
        return (np.diff(self.seconds[self.order]) == 0) & (np.diff(self.group[self.order]) == 0)


class Timeline:
    """Rows sorted by group and time, cut into stretches that have no gap.

    With `any_cadence`, rows that go on evenly at a wider spacing than `step` have none either.
    """

    def __init__(self, seconds: NDArray, group: NDArray, step: float, any_cadence: bool) -> None:
        spacing = np.diff(seconds, prepend=-np.inf)
        spacing[1:][group[1:] != group[:-1]] = np.inf
        self.closest = float(spacing.min(initial=np.inf))
        starts = spacing > GAP * step
        if any_cadence:
            coarse = np.where(spacing <= _COARSEST, spacing, np.nan)
            is_even = np.isclose(coarse[1:], coarse[:-1], rtol=0.01)
            starts[1:] &= ~is_even
            starts[:-1] &= ~is_even
        self.widest = float(spacing[~starts].max(initial=0))
        # One rising axis for all groups lets a single search serve every stretch.
        self.position = np.cumsum(np.where(starts, 1.0, spacing))
        stretch = np.cumsum(starts) - 1
        self.first = self.position[starts][stretch]
        self.last = self.position[np.roll(starts, -1)][stretch]
        # A window over coarse rows is filled in, to hold what it would at the usual spacing.
        bridged = np.where(~starts & (spacing > GAP * step), spacing, 0)
        parts = np.rint(bridged / max(step, HOUR)).clip(1).astype(np.intp)
        still_to_go = np.repeat(np.cumsum(parts) - 1, parts) - np.arange(parts.sum())
        self.grid = np.repeat(self.position, parts) - still_to_go * np.repeat(
            bridged / parts, parts
        )

    def _moved(self, hours: float) -> NDArray:
        return np.clip(self.position + hours * HOUR, self.first, self.last)

    def shifted(self, values: NDArray, hours: float) -> NDArray:
        """The value `hours` later: interpolated, and held at the ends of a stretch."""
        return np.interp(self._moved(hours), self.position, values) if len(values) else values

    def rate(self, values: NDArray, hours: float) -> NDArray:
        """The change in an hour, from `hours` before to `hours` after; 0 for a lone row."""
        span = (self._moved(hours) - self._moved(-hours)) / HOUR
        change = self.shifted(values, hours) - self.shifted(values, -hours)
        return change / np.where(span > 0, span, 1)

    def centred(self, values: NDArray, hours: float) -> tuple[NDArray, NDArray]:
        """Mean and standard deviation in a centred window, cut at the ends of a stretch."""
        start = np.searchsorted(self.grid, self._moved(-hours / 2), side="left")
        stop = np.searchsorted(self.grid, self._moved(hours / 2), side="right")
        if len(self.grid) > len(values):
            values = np.interp(self.grid, self.position, values)
        edges = np.column_stack([start, stop]).ravel()
        # Unlike running sums, these do not let rounding in one window reach another.
        mean, square = (
            np.add.reduceat(np.append(term, 0.0), edges)[::2] / (stop - start)
            for term in (values, values**2)
        )
        return mean, np.sqrt(np.maximum(square - mean**2, 0))
