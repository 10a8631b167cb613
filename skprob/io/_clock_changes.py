"""Put clock readings into a time zone, across both clock changes."""

import datetime
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from skprob._data.names import named
from skprob._runtime.problems import TableError, warn
from skprob.io._zones import REPEATED_HOUR

_INSTANT = np.timedelta64(1, "ns")
_FLAG_NAME = r"(dst|repeated ?hour) ?(flag)?"


@dataclass
class Readings:
    """The times of a file as it gives them, and what else it says about them."""

    clock: pd.DatetimeIndex
    are_ends: bool = False
    """Whether the file says that they are the ends of periods."""
    marked: np.ndarray | None = None
    """The rows that are marked as the second pass through a repeated hour."""


@dataclass
class Change:
    """The readings from `start` to just before `stop`, which a clock skips or shows twice."""

    start: pd.Timestamp
    stop: pd.Timestamp
    skips: bool


def find_changes(readings: pd.DatetimeIndex, zone: datetime.tzinfo) -> list[Change]:
    """Return the changes of the clock on the days of `readings`."""
    changes, step = [], pd.Timedelta(minutes=15)
    for day in readings.normalize().unique():
        grid = pd.date_range(day, periods=96, freq=step)
        odd = grid[grid.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()]
        if len(odd):
            changes.append(Change(odd[0], odd[-1] + step, _in_zone(odd, zone, first=True).hasnans))
    return changes


def _in_zone(clock: pd.DatetimeIndex, zone: datetime.tzinfo, *, first: bool) -> pd.DatetimeIndex:
    return clock.tz_localize(zone, ambiguous=np.full(len(clock), first), nonexistent="NaT")


def localize(
    readings: Readings, table: pd.DataFrame, zone: datetime.tzinfo, repeated_hour: str | None
) -> pd.DatetimeIndex:
    """Return the readings in `zone`, with NaT for the rows to leave out."""
    clock = readings.clock.as_unit("ns")
    times = clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if not times.hasnans:
        return times

    # Only the rows within a day of a change need a closer look.
    changes = find_changes(clock[times.isna()], zone)
    days = [c.start.normalize() + pd.Timedelta(days=d) for c in changes for d in (-1, 0, 1)]
    near = np.flatnonzero(clock.normalize().isin(days) | times.isna())
    marked = None if readings.marked is None else readings.marked[near]
    close = Readings(clock[near], readings.are_ends, marked)
    utc = times.tz_convert(None).to_numpy(copy=True)
    utc[near] = _across(changes, close, table.iloc[near], zone, repeated_hour).tz_convert(None)
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone)


def _across(
    changes: list[Change],
    readings: Readings,
    table: pd.DataFrame,
    zone: datetime.tzinfo,
    repeated_hour: str | None,
) -> pd.DatetimeIndex:
    clock = readings.clock
    numbers = table.select_dtypes("number")
    filled = numbers.notna().any(axis=1).to_numpy() | numbers.empty
    # The end of a period may be read on the clock that ran during it, an instant before.
    nudge = np.zeros(len(clock), "m8[ns]")
    for change in changes:
        if _ends_on_old_clock(change, clock[filled] if change.skips else clock, readings.are_ends):
            nudge[(clock == change.start) | (clock == change.stop)] = _INSTANT
    earlier, later = (_in_zone(clock - nudge, zone, first=first) + nudge for first in (True, False))

    skipped = earlier.isna()
    _check_padding(clock, numbers, skipped & filled, zone)
    twice = (earlier != later) & ~skipped
    passes = _passes(readings, table, twice)
    unknown = np.isnan(passes)
    if unknown.any() and repeated_hour is None:
        place = f"{clock[unknown.argmax()]} in line {table.index[unknown.argmax()]}"
        settings = [("repeated_hour", choice) for choice in REPEATED_HOUR]
        # An export that pads the short day to 24 hours also cuts the long day to 24.
        if not skipped.any() or clock[unknown].has_duplicates:
            raise TableError(
                f"{place} came twice in {zone}, where the clocks went back, and the order of the "
                "rows does not tell which is meant.",
                *settings,
            )
        warn(
            f"{place} came twice in {zone}, but the file gives every day 24 hours. "
            f"{unknown.sum()} row(s) were read as the earlier of the two.",
            *settings,
        )
    result = later.where((passes == 1) | (unknown & (repeated_hour == "later")), earlier)
    return result.where(~(unknown & (repeated_hour == "drop")))


def _ends_on_old_clock(change: Change, clock: pd.DatetimeIndex, are_ends: bool) -> bool:
    """Whether the readings that are skipped or repeated run up to `stop`, and not from `start`.

    Where 02:00 becomes 03:00, hours ending so go 1, 2, 4. Where it becomes 01:00, they go 1, 2, 2.
    """
    n_start, n_stop = (clock == change.start).sum(), (clock == change.stop).sum()
    if not change.skips:
        return n_stop >= n_start if are_ends else n_stop >= 2 * n_start > 0
    if not n_start or ((clock > change.start) & (clock <= change.stop)).any():
        return False
    step = change.start - clock[clock < change.start].max()
    runs_on = step <= change.stop - change.start and change.stop + step in clock
    return are_ends or runs_on


def _check_padding(
    clock: pd.DatetimeIndex, numbers: pd.DataFrame, impossible: np.ndarray, zone: datetime.tzinfo
) -> None:
    """Refuse values in the skipped hour, unless they are copies of the row before or after it."""
    values = numbers.to_numpy(float, na_value=np.nan)

    def is_copy(source: int, beyond: int, rows: slice) -> bool:
        if not 0 <= beyond < len(values):
            return False
        same = np.isclose(values, values[source], rtol=0, atol=0, equal_nan=True)
        # A farm that stands still repeats its values too, but not for this hour alone.
        alone = np.delete(same[rows.start - 1 : rows.stop + 1], source - rows.start + 1, axis=0)
        return same[rows].all() and (~same[beyond]).sum() > 1 and not alone.all()

    for start, stop in _runs(impossible):
        rows, place = slice(start, stop), f"{clock[start]} in line {numbers.index[start]}"
        if start and (is_copy(start - 1, start - 2, rows) or is_copy(stop, stop + 1, rows)):
            warn(
                f"{place} does not exist in {zone}. {stop - start} row(s) that fill the skipped "
                "hour with copies of the row beside it were left out."
            )
            continue
        winter = (clock[start] - pd.Timedelta(days=1)).tz_localize(zone).utcoffset()
        raise TableError(
            f"{place} does not exist in {zone}, where the clocks went forward. The file may be in "
            "UTC, or in standard time all year.",
            ("timezone", "UTC"),
            ("timezone", str(datetime.timezone(winter))),
        )


def _runs(flags: np.ndarray) -> np.ndarray:
    """Return the start and stop of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _passes(readings: Readings, table: pd.DataFrame, twice: np.ndarray) -> np.ndarray:
    """Return 0 for the first pass through a repeated hour, 1 for the second, NaN if unknown."""
    clock = readings.clock
    passes = np.where(twice, np.nan, 0)
    if not twice.any():
        return passes
    for rows in _series(clock, table, twice):
        passes[rows] = _which_pass(clock.asi8[rows], twice[rows])

    flags = (table[name].astype(str).str.lower() for name in named(table, _FLAG_NAME))
    for marked in [readings.marked, *(f.isin(["y", "yes", "true", "1", "1.0"]) for f in flags)]:
        # A flag that is also set outside the hour stands for summer time.
        if marked is not None and not marked[~twice].any() and clock.min() < clock[twice].min():
            rows = twice & clock.normalize().isin(clock[marked].normalize())
            passes[rows] = marked[rows]
    return passes


def _series(times: pd.DatetimeIndex, table: pd.DataFrame, twice: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each site or run, where labels tell several apart, or else all rows."""
    if not times[~twice].has_duplicates:
        return [np.arange(len(times))]
    texts = list(table.select_dtypes(exclude=["number", "datetime", "datetimetz"]))
    # A site may go by a number and a run by a time. Such a label has few values.
    counts = table.drop(columns=texts).nunique().sort_values(kind="stable")
    others = list(counts.index[(counts > 1) & (counts <= len(table) / 3)][:8])
    for more in [[], *([name] for name in others), *map(list, combinations(others, 2))]:
        if labels := texts + more:
            groups = table.groupby(labels, dropna=False, observed=True).ngroup().to_numpy()
            if pd.MultiIndex.from_arrays([groups[~twice], times[~twice]]).is_unique:
                return list(table.groupby(groups).indices.values())
    if texts:
        return list(table.groupby(texts, dropna=False, observed=True).indices.values())
    return [np.arange(len(times))]


def _which_pass(clock: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """Return the passes through a repeated hour that the order of one series shows.

    The order tells only if the rows around run steadily one way and the clock turns back once.
    """
    passes = np.where(twice, np.nan, 0)
    for start, stop in _runs(twice):
        first = max(start - 2, 0)
        steps = np.diff(clock[first : stop + 2])
        for direction in (1, -1):
            turns = first + 1 + np.flatnonzero(direction * steps <= 0)
            if len(steps) > 1 and len(turns) == 1 and start < turns[0] < stop:
                passes[start : turns[0]], passes[turns[0] : stop] = direction < 0, direction > 0
                break
    return passes


def warn_if_local(times: pd.DatetimeIndex) -> None:
    """Point out times without a zone whose only repeats are in the small hours of a Sunday."""
    # Most repeats are those of a long table, and show at once.
    head = times[:1000]
    if (head[head.duplicated()].day_of_week != 6).any() or (np.diff(times.asi8) > 0).all():
        return
    repeats = times[times.duplicated()]
    if len(repeats) and ((repeats.day_of_week == 6) & (repeats.hour <= 3)).all():
        warn(
            f"{repeats[0]} comes twice, as in local time when the clocks go back. "
            "The times were kept as written.",
            ("timezone", "REGION/CITY"),
        )
