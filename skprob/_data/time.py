"""The one home of time: when a row is valid, when it was issued, and how long a duration is.

Times may lie in an index, a level or a column of a pandas or polars table, as NumPy or pyarrow
timestamps, periods or ISO 8601 text.
"""

import datetime as dt
import re
from collections.abc import Collection, Hashable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import as_pandas, column_or_level
from skprob._data.keys import RowKeys, keys_of

Duration: TypeAlias = str | float | dt.timedelta

HOUR = 3600.0
ISSUE_NAMES = ("issue_time", "forecast_reference_time", "reference_time", "ref_datetime")
LEAD_NAME = "lead_hours"
_TIME_NAMES = ("time", "timestamp", "datetime", "valid_time")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:|$)")
# Enough columns to tell apart the sites of one hour.
_TIE_BREAKERS = 8
GAP = 1.5  # In steps: more than the jitter of a logger's clock, less than a missing row.
_JITTER = 1.1  # Spacings within this ratio count as the same step.


class SeveralTimesError(ValueError):
    """A table has several times, and nothing says for which of them a row is valid."""


def as_times(values: Any, name: str, *, allow_missing: bool = False) -> pd.DatetimeIndex:
    """Times of any dtype as a ``DatetimeIndex``. A period is its start; offsets in text, UTC."""
    times = values if isinstance(values, pd.Index) else pd.Index(as_pandas(values))
    if isinstance(times, pd.CategoricalIndex):
        times = times.astype(object)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    elif isinstance(times.dtype, pd.ArrowDtype) and times.dtype.kind == "M":
        zone = getattr(times.dtype.pyarrow_dtype, "tz", None)
        times = pd.DatetimeIndex(times.astype(pd.DatetimeTZDtype("ns", zone) if zone else "M8[ns]"))
    elif not isinstance(times, pd.DatetimeIndex):
        times = _parse(times, name)
    if times.hasnans and not allow_missing:
        raise ValueError(f"{name} lacks {times.isna().sum()} timestamps. Drop those rows.")
    return times


def _parse(values: pd.Index, name: str) -> pd.DatetimeIndex:
    advice = (
        f"{name} must hold timestamps, but holds {values.dtype}, not timestamps or ISO 8601 "
        "text. Convert it with pandas.to_datetime."
    )
    if values.nlevels > 1 or values.dtype.kind in "biufcm":
        raise ValueError(advice)
    try:
        codes, distinct = pd.factorize(values.astype(object))
        zoned = {_has_zone(value) for value in distinct}
        times = pd.to_datetime(distinct, format="ISO8601", utc=True in zoned)
    except (TypeError, ValueError) as error:
        raise ValueError(advice) from error
    if len(zoned) > 1:
        raise ValueError(f"Only some times in {name} have a zone. Give all of them one, or none.")
    return pd.DatetimeIndex(times, name=values.name).take(codes, fill_value=pd.NaT)


def _has_zone(value: Any) -> bool:
    if isinstance(value, str):
        return re.search(r"[T ]\d.*(Z|[+-]\d\d(:?\d\d)?)\s*$", value) is not None
    return getattr(value, "tzinfo", None) is not None


def holds_times(values: pd.Index | pd.Series) -> bool:
    """Whether a column or a level holds times, judged by its dtype or its first value."""
    dtype = values.dtype
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        return True
    if dtype.kind in "biufcm":
        return False
    # Dates that the user has made categories are labels, unless they are called times.
    if isinstance(dtype, pd.CategoricalDtype) and values.name not in _TIME_NAMES + ISSUE_NAMES:
        return False
    first = next((value for value in values if pd.notna(value) is True), None)
    return isinstance(first, dt.date) or (isinstance(first, str) and bool(_ISO_TIME.match(first)))


def time_columns(X: Any) -> list[int]:
    """The positions of the columns that hold times, and so are no features."""
    if not isinstance(X, pd.DataFrame):
        return []
    others = [place for place, dtype in enumerate(X.dtypes) if dtype.kind not in "biufcm"]
    return [place for place in others if holds_times(X.iloc[:, place])]


def row_times(
    X: Any, time: Hashable | None = None, *, exclude: Collection[Hashable] = ()
) -> pd.DatetimeIndex | None:
    """The time for which each row of a table, series or index is valid; None if it has none.

    `time` names a column or level. Otherwise it is, of those not named in `exclude`: the one
    called ``time``, an index of times, or the only one that is no issue time. A table with issue
    times alone is valid ``lead_hours`` later or, with no such column, is a row for each run.
    """
    table = _as_frame(X)
    if time is not None:
        return as_times(_named(table, time), f"time={time!r}")
    if keys := keys_of(table):
        return keys.valid
    found = [values for values in _candidates(table) if values.name not in exclude]
    valid = [values for values in found if values.name not in _issue_names(table)]
    if not valid:
        issued = _stated_issue_times(table)
        if issued is not None and (leads := _leads(table)) is not None:
            return as_times(issued + leads, f"The issue time plus {LEAD_NAME!r}")
        valid = found[:1]
    named = [values for values in valid if values.name == "time"]
    if len(valid) > 1 and not named and valid[0] is not table.index:
        raise SeveralTimesError(
            f"X has several times, {[values.name for values in valid]}. Set time= to the one for "
            "which a row is valid, or name it 'time' (and the start of a run 'issue_time')."
        )
    if not valid:
        return None
    chosen = (named or valid)[0]
    return as_times(chosen, "The index of X" if chosen is table.index else repr(chosen.name))


def issue_times(X: Any) -> pd.DatetimeIndex | None:
    """When each row's forecast was issued, NaT where unknown; None if `X` does not say."""
    table = _as_frame(X)
    stated, keys = _stated_issue_times(table), keys_of(table)
    return keys.issued if stated is None and keys else stated


def run_starts(X: Any, times: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """What tells overlapping runs apart: the issue times, or else `times` less ``lead_hours``."""
    issued = issue_times(X)
    if issued is None and (leads := _leads(_as_frame(X))) is not None:
        return times - leads
    return issued


def midnights(times: pd.DatetimeIndex, zone: Any = None) -> pd.DatetimeIndex:
    """The first instant of each time's day, also where the clocks change at midnight."""
    dates, earlier = times.tz_localize(None).normalize(), np.ones(len(times), dtype=bool)
    return dates.tz_localize(zone or times.tz, ambiguous=earlier, nonexistent="shift_forward")


def to_seconds(times: pd.DatetimeIndex) -> NDArray:
    """Seconds since 1970, whatever the resolution of `times`."""
    return times.as_unit("us").asi8 / 1e6


def row_hours(X: Any, time: Hashable | None = None, first: float = 0) -> NDArray:
    """Each row's time in hours; without timestamps, rows count as hours from `first`."""
    times = row_times(X, time)
    if times is None:
        return first + np.arange(len(X), dtype=np.float64)
    return to_seconds(times) / HOUR


def time_order(X: Any, time: Hashable | None = None) -> NDArray[np.intp]:
    """Row positions from earliest to latest; as given where `X` has no timestamps.

    Rows of one time go by their run and then their values, so the order given does not matter.
    """
    table = _as_frame(X)
    times = row_times(table, time)
    if times is None:
        return np.arange(len(table))
    if times.is_unique:
        return times.argsort()
    keys = [times.asi8]
    if (starts := run_starts(table, times)) is not None:
        keys.append(starts.asi8)
    numeric = [place for place, dtype in enumerate(table.dtypes) if dtype.kind in "biuf"]
    keys += [table.iloc[:, p].to_numpy(float, na_value=np.nan) for p in numeric[:_TIE_BREAKERS]]
    return np.lexsort(keys[::-1])


def check_same_clock(times: pd.DatetimeIndex, other: pd.DatetimeIndex, what: str) -> None:
    """Refuse to compare times that have a zone with times that have none."""
    if (times.tz is None) != (other.tz is None):
        raise ValueError(
            f"Of {what}, only one has a time zone. Give the other its zone with tz_localize."
        )


def duration_seconds(value: Any, name: str) -> float:
    """Seconds in a duration: text such as "6h", a timedelta, or a number of hours."""
    try:
        # pandas would take a bare "24" for nanoseconds.
        is_text = isinstance(value, str)
        is_hours = re.fullmatch(r"[-+.\d]+|inf", value) if is_text else is_number(value)
        seconds = float(value) * HOUR if is_hours else pd.Timedelta(_fixed(value)).total_seconds()
    except (TypeError, ValueError):
        seconds = np.nan
    if not seconds >= 0:
        raise ValueError(f"{name} must be a duration of zero or more, such as '6h', not {value!r}.")
    return seconds


def duration_hours(value: Any, name: str) -> float:
    """`duration_seconds` in hours. A number is returned as it is."""
    seconds = duration_seconds(value, name)
    return float(value) if is_number(value) else seconds / HOUR


def usual_step(times: Any, groups: Any = None, *, finest: bool = False) -> Any:
    """The commonest spacing of different times within their `groups`; None if no group has two.

    Timestamps give a ``Timedelta``, and numbers a float in their own unit. Order, repeats, gaps
    and the jitter of a logger's clock do not matter. Where the spacing changes, as it does along
    a weather run, `finest` takes the shortest that a quarter of the rows have.
    """
    stamps = pd.DatetimeIndex(times) if times.dtype.kind == "M" else None
    values = np.asarray(times) if stamps is None else stamps.asi8
    series = np.zeros(len(values)) if groups is None else pd.factorize(np.asarray(groups))[0]
    order = np.lexsort((values, series))
    order = order[np.asarray(pd.notna(times))[order]]
    steps = np.diff(values[order])[np.diff(series[order]) == 0]
    steps = np.sort(steps[steps > 0])
    if not len(steps):
        return None
    if finest:
        step = steps[(len(steps) - 1) // 4]
    else:
        n_alike = np.searchsorted(steps, _JITTER * steps) - np.arange(len(steps))
        step = steps[n_alike.argmax() + (n_alike.max() - 1) // 2]
    return float(step) if stamps is None else pd.Timedelta(int(step), stamps.unit)


def count_steps(value: Any, times: pd.DatetimeIndex | None, name: str) -> Any:
    """A duration as a whole number of the usual steps of `times`. A number is one already."""
    if is_number(value):
        return value
    seconds = duration_seconds(value, name)
    if times is None or (step := usual_step(times)) is None:
        raise ValueError(f"{name}={value!r} needs timestamps. Give it as a number of rows.")
    steps = seconds / step.total_seconds()
    if not (1 <= steps < np.inf and np.isclose(steps, round(steps))):
        raise ValueError(f"{name}={value!r} must be a multiple of the rows' spacing, {step}.")
    return round(steps)


def decay_factor(forgetting_factor: Any, half_life: Any) -> float:
    """What a weight is multiplied by: in an hour, with a `half_life`; else the factor as given."""
    if half_life is not None:
        return hourly_decay(half_life)
    if not (isinstance(forgetting_factor, Real) and 0 < float(forgetting_factor) <= 1):
        raise ValueError(
            "forgetting_factor must be above 0 and at most 1, such as 0.999; got "
            f"{forgetting_factor!r}. Or give a half_life, such as '30D'."
        )
    return float(forgetting_factor)


def hourly_decay(half_life: Any) -> float:
    """The factor by which a weight with this half-life shrinks in an hour."""
    hours = duration_hours(half_life, "half_life")
    if hours == 0:
        raise ValueError(f"half_life must be above zero, such as '30D'; got {half_life!r}.")
    return 0.5 ** (1 / hours)


def is_number(value: Any) -> bool:
    """Whether a duration is a bare number. NumPy's timedelta passes for an integer."""
    return isinstance(value, Real) and not isinstance(value, np.timedelta64)


def _fixed(value: Any) -> Any:
    return dt.timedelta(days=value.n) if isinstance(value, pd.offsets.Day) else value


def find_keys(
    X: Any, time: Hashable | None = None, *, exclude: Collection[Hashable] = ()
) -> RowKeys | None:
    """The keys of a table's rows, for `keyed` to put on one that is made from it."""
    times, given = row_times(X, time, exclude=exclude), keys_of(X)
    return None if times is None else RowKeys(times, issue_times(X), given.labels if given else {})


def _as_frame(X: Any) -> pd.DataFrame:
    X = as_pandas(X)
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, pd.Series | pd.Index):
        return pd.DataFrame(index=X if isinstance(X, pd.Index) else X.index)
    return pd.DataFrame(index=range(X.shape[0] if hasattr(X, "shape") else len(X)))


def _named(table: pd.DataFrame, time: Hashable) -> pd.Index:
    if time in table.index.names:
        return table.index.get_level_values(time)
    is_position = isinstance(time, Integral) and time not in table.columns
    if is_position and -table.shape[1] <= int(time) < table.shape[1]:  # type: ignore[call-overload]
        return pd.Index(table.iloc[:, time])
    return column_or_level(table, time, "time")


def _candidates(table: pd.DataFrame) -> list[Any]:
    index = table.index
    levels = [index] if index.nlevels == 1 else map(index.get_level_values, range(index.nlevels))
    found = [level for level in levels if holds_times(level)]
    found += [table.iloc[:, place] for place in time_columns(table)]
    # Stamps in another spelling would become a category for every row, so they are refused.
    return found or [
        table[name]
        for name in table.columns
        if str(name).lower() in _TIME_NAMES and pd.api.types.is_string_dtype(table[name])
    ]


def _issue_names(table: pd.DataFrame) -> tuple[str, ...]:
    # In cfgrib's layout, `time` is the start of the run.
    is_cfgrib = {"time", "step", "valid_time"} <= {*table.columns, *table.index.names}
    return (*ISSUE_NAMES, "time") if is_cfgrib else ISSUE_NAMES


def _stated_issue_times(table: pd.DataFrame) -> pd.DatetimeIndex | None:
    for name in _issue_names(table):
        if name in table.index.names or (table.columns.nlevels == 1 and name in table.columns):
            values = column_or_level(table, name)
            if holds_times(values):
                return as_times(values, repr(name), allow_missing=True)
    return None


def _leads(table: pd.DataFrame) -> pd.TimedeltaIndex | None:
    if LEAD_NAME not in [*table.index.names, *table.columns]:
        return None
    leads = column_or_level(table, LEAD_NAME)
    if leads.dtype.kind == "m":
        return pd.TimedeltaIndex(leads)
    if leads.dtype.kind not in "iuf":
        return None
    seconds = np.rint(leads.to_numpy(float, na_value=np.nan) * HOUR)
    return pd.to_timedelta(np.where(np.isfinite(seconds), seconds, np.nan), unit="s")
