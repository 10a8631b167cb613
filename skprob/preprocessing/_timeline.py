"""Times of a table's rows, and each row's neighbours in time."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

HOUR = 3600.0
_TIME_NAMES = ("time", "timestamp", "datetime", "valid_time")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
GAP = 1.5  # In steps: more than the jitter of a logger's clock, less than a missing row.


def listed(value: Any) -> list:
    """Return a parameter that takes none, one or several things as a list."""
    if value is None:
        return []
    return [value] if isinstance(value, str | Mapping) or not np.iterable(value) else list(value)


def column_or_level(table: pd.DataFrame, name: Hashable) -> pd.Index:
    """Return the column called `name`, or else the level of the index."""
    if name in table.columns:
        return pd.Index(table[name])
    if name is not None and name in table.index.names:
        return table.index.get_level_values(name)
    raise ValueError(
        f"There is no column or index level {name!r}; the columns are {list(table.columns)}."
    )


def as_times(values: pd.Index, name: str) -> pd.DatetimeIndex:
    """Return timestamps or ISO 8601 text as times; text with an offset becomes UTC."""
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if not isinstance(values, pd.DatetimeIndex):
        advice = f"{name} must hold timestamps. Convert it with pandas.to_datetime."
        if pd.api.types.is_numeric_dtype(values):
            raise ValueError(advice)
        try:
            zoned = any(pd.Timestamp(value).tz is not None for value in values.dropna()[:1])
            values = pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601", utc=zoned))
        except (TypeError, ValueError) as error:
            raise ValueError(advice) from error
    if values.hasnans:
        raise ValueError(f"{name} lacks {values.isna().sum()} timestamps. Drop those rows.")
    return values


def to_seconds(times: pd.DatetimeIndex) -> NDArray:
    """Seconds since 1970, whatever the resolution of `times`."""
    return times.as_unit("us").asi8 / 1e6


def find_time(table: pd.DataFrame, groups: Sequence[str]) -> tuple[bool, str | None]:
    """Whether the rows have times, and their column or level; None stands for the index."""
    kinds = (pd.DatetimeIndex, pd.PeriodIndex)
    # As from read_csv without parse_dates.
    as_text = table.index.nlevels == 1 and _ISO_TIME.match(str(table.index[0]))
    if (isinstance(table.index, kinds) or as_text) and table.index.name not in groups:
        return True, None
    levels = getattr(table.index, "levels", [])
    names = [level.name for level in levels if isinstance(level, kinds)]
    if None in names:
        raise ValueError("Name the levels of the index, with rename_axis, to tell which is time.")
    names += list(table.select_dtypes(["datetime", "datetimetz"]).columns)
    names = [name for name in names if name not in groups]
    if len(names) > 1 and "time" not in names:
        raise ValueError(f"Set time= to the one of {names} for which a row is valid.")
    if not names:
        # Stamps left as text would pass through, and become a category for every row.
        text = table.select_dtypes(exclude=["number", "timedelta", "category", "bool"]).columns
        names = [name for name in text if name.lower() in _TIME_NAMES and name not in groups]
    if not names:
        return False, None
    return True, "time" if "time" in names else names[0]


class RowTimes:
    """Each row's time in seconds and its group, with the order that sorts by both."""

    def __init__(self, table: pd.DataFrame, time: str | None, groups: Sequence[str]) -> None:
        if time is None:
            times = as_times(table.index, "The index of X")
        else:
            times = as_times(column_or_level(table, time), repr(time))
        self.zoned = times.tz is not None
        self.seconds = to_seconds(times)
        self.group = np.zeros(len(table), dtype=np.intp)
        for name in groups:
            codes, labels = pd.factorize(column_or_level(table, name), use_na_sentinel=False)
            self.group = pd.factorize(self.group * len(labels) + codes)[0]
        self.order = np.lexsort((self.seconds, self.group))
        repeats = (np.diff(self.seconds[self.order]) == 0) & (np.diff(self.group[self.order]) == 0)
        if repeats.any():
            raise ValueError(
                f"Timestamps are repeated{f' within groups={groups}' if groups else ''} in "
                f"{repeats.sum()} rows, such as {times[self.order[1:][repeats][0]]}. If the table "
                "holds several runs or sites, name the columns that tell them apart in groups=. "
                "If these are local times at a clock change, give them their zone with tz_localize."
            )


def typical_step(seconds: NDArray, group: NDArray) -> float | None:
    """The usual spacing of rows sorted by group and time, or None if no group has two."""
    steps = np.diff(seconds)[group[1:] == group[:-1]]
    # The lower quartile, since missing rows only ever lengthen a step.
    return float(np.quantile(steps, 0.25, method="lower")) if len(steps) else None


class Timeline:
    """Rows sorted by group and time, cut into stretches that have no gap."""

    def __init__(self, seconds: NDArray, group: NDArray, step: float) -> None:
        spacing = np.diff(seconds, prepend=-np.inf)
        starts = spacing > GAP * step
        starts[1:] |= group[1:] != group[:-1]
        self.is_all_gaps = bool(starts.all())
        # One rising axis for all groups lets a single search serve every stretch.
        self.position = np.cumsum(np.where(starts, 1.0, spacing))
        stretch = np.cumsum(starts) - 1
        self.first = self.position[starts][stretch]
        self.last = self.position[np.roll(starts, -1)][stretch]

    def _moved(self, hours: float) -> NDArray:
        return np.clip(self.position + hours * HOUR, self.first, self.last)

    def shifted(self, values: NDArray, hours: float) -> NDArray:
        """The value `hours` later: interpolated, and held at the ends of a stretch."""
        return np.interp(self._moved(hours), self.position, values) if len(values) else values

    def centred(self, values: NDArray, hours: float) -> tuple[NDArray, NDArray]:
        """Mean and standard deviation in a centred window, cut at the ends of a stretch."""
        start = np.searchsorted(self.position, self._moved(-hours / 2), side="left")
        stop = np.searchsorted(self.position, self._moved(hours / 2), side="right")
        edges = np.column_stack([start, stop]).ravel()
        # Unlike running sums, these do not let rounding in one window reach another.
        mean, square = (
            np.add.reduceat(np.append(term, 0.0), edges)[::2] / (stop - start)
            for term in (values, values**2)
        )
        return mean, np.sqrt(np.maximum(square - mean**2, 0))
