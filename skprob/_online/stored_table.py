"""A table of features held as plain arrays, since a pickled DataFrame is tied to its pandas."""

from collections.abc import Hashable
from copy import copy
from datetime import timezone
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.tables import Table
from skprob._runtime.pickling import VersionedPickle

Zone = str | float | None


class StoredTable(VersionedPickle):
    """The columns and the index of a DataFrame or an array."""

    def __init__(self, table: Table) -> None:
        frame = pd.DataFrame(table)
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        # Row numbers mean nothing once pieces are joined.
        levels = [level for level in levels if level.name is not None or level.dtype.kind != "i"]
        parts = [*levels, *(column for _, column in frame.items())]
        self.is_frame = isinstance(table, pd.DataFrame)
        self.n_levels = len(levels)
        self.names: list[Hashable] = [part.name for part in parts]
        self.is_category = [isinstance(part.dtype, pd.CategoricalDtype) for part in parts]
        packed = [_pack(part) for part in parts]
        self.arrays = [array for array, _ in packed]
        self.zones = [zone for _, zone in packed]

    def take(self, rows: NDArray) -> Self:
        """Some rows, by position or mask."""
        taken = copy(self)
        taken.arrays = [array[rows] for array in self.arrays]
        return taken

    def joined(self, later: Self) -> Self:
        """These rows, and then those of a table with the same columns."""
        if later.n_levels != self.n_levels:
            raise ValueError(
                f"The index of X had the levels {self.names[: self.n_levels]} in fit, and now has "
                f"{later.names[: later.n_levels]}. Give both the same kind of index."
            )
        both = copy(self)
        both.arrays = list(map(_join, self.arrays, later.arrays, self.zones, later.zones))
        both.zones = [
            zone if array.dtype.kind == "M" else None
            for zone, array in zip(self.zones, both.arrays, strict=True)
        ]
        return both

    def restored(self) -> Table:
        """The table again."""
        if not self.is_frame:
            return np.column_stack(self.arrays)
        parts = list(map(_unpack, self.arrays, self.zones, self.is_category))
        levels, names = parts[: self.n_levels], self.names[: self.n_levels]
        frame = pd.DataFrame(dict(enumerate(parts[self.n_levels :])))
        frame.columns = pd.Index(self.names[self.n_levels :])
        if len(levels) > 1:
            frame.index = pd.MultiIndex.from_arrays(levels, names=names)
        elif levels:
            frame.index = pd.Index(levels[0]).rename(names[0])
        return frame


def zone_of(times: pd.DatetimeIndex) -> Zone:
    """The name of a time zone, or else its offset in seconds; None for times without one."""
    if times.tz is None:
        return None
    try:
        return ZoneInfo(str(times.tz)).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        offset = times.tz.utcoffset(None)
        return "UTC" if offset is None else offset.total_seconds()


def in_zone(instants: NDArray, zone: Zone) -> pd.DatetimeIndex:
    """Instants in UTC, on the clock that `zone_of` has named."""
    times = pd.DatetimeIndex(instants)
    if zone is None:
        return times
    clock = zone if isinstance(zone, str) else timezone(pd.Timedelta(seconds=zone))
    return times.tz_localize("UTC").tz_convert(clock)


def _pack(values: Any) -> tuple[NDArray, Zone]:
    dtype = values.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return _pack(pd.PeriodIndex(values).to_timestamp())
    if dtype.kind == "M":
        times = pd.DatetimeIndex(values).as_unit("us")
        return (times if times.tz is None else times.tz_convert(None)).to_numpy(), zone_of(times)
    if dtype.kind == "m":
        return pd.TimedeltaIndex(values).as_unit("us").to_numpy(), None
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype):
            return values.to_numpy(), None
        if dtype.kind != "f" and not values.isna().any():
            return values.to_numpy(dtype=dtype.numpy_dtype), None
        return values.to_numpy(dtype=np.float64, na_value=np.nan), None
    labels = np.array(values.astype(object), dtype=object)
    if pd.api.types.infer_dtype(labels) in ("datetime", "date"):
        zoned = getattr(labels[pd.notna(labels)][0], "tzinfo", None) is not None
        return _pack(pd.to_datetime(labels, utc=zoned))
    labels[pd.isna(labels)] = None
    return labels, None


def _join(first: NDArray, second: NDArray, first_zone: Zone, second_zone: Zone) -> NDArray:
    """One column of both pieces, of which one may have as text what the other has as times."""
    if first.dtype.kind == "M" and second.dtype.kind != "M":
        second, _ = _pack(pd.to_datetime(second, format="ISO8601", utc=first_zone is not None))
    elif second.dtype.kind == "M" and first.dtype.kind != "M":
        second = np.array([time.isoformat() for time in in_zone(second, second_zone)], dtype=object)
    elif second.dtype.kind == "O" and first.dtype.kind in "biuf" and pd.isna(second).all():
        second = np.full(len(second), np.nan)
    return np.concatenate([first, second])


def _unpack(array: NDArray, zone: Zone, is_category: bool) -> Any:
    if array.dtype.kind == "M":
        return in_zone(array, zone)
    return pd.Categorical(array) if is_category else array
