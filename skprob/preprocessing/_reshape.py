"""Between long tables, with a row for each time, and wide ones, with a column for each lead."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import as_pandas, column_or_level
from skprob._data.tables import (
    DAY_HOURS,
    day_lengths,
    existing_leads,
    lead_level,
    to_durations,
    to_hours,
    wide_leads,
    wide_starts,
)
from skprob._data.time import as_times, midnights, row_times, time_columns, to_seconds, usual_step
from skprob._data.validation import as_floats, check_choice, check_finite, check_memory


def to_wide(
    *tables: pd.DataFrame | pd.Series,
    lead_time: Hashable | None = None,
    issue_time: Hashable | None = None,
    time: Hashable | None = None,
    closed: str = "left",
) -> Any:
    """Reshape long tables to a row for each weather run or day, and a column for each lead.

    Name `lead_time` or `issue_time` to get a row for each run. With neither, a row is a calendar
    day on the clock of the timestamps, and the leads are the hours that have passed since
    midnight. In a zone with summer time there are then 25 hours of columns, of which most days
    have 24, and one day a year 23. Gaps, and hours that a day does not have, are NaN.

    Parameters
    ----------
    *tables : DataFrame or Series
        With the same index, such as ``X, y``. Times are read from the first.
    lead_time : str, optional
        The column or index level with each row's lead, in hours or as a duration.
    issue_time : str, optional
        The column or index level with the start of each row's run.
    time : str, optional
        The column or index level with the time for which a row is valid. By default it is found.
        Any two of the three times are enough. Columns named here become the result's labels.
    closed : {"left", "right"}, default="left"
        For days: "left" runs from 00:00 to 23:00, and "right" from 01:00 to 24:00.

    Returns
    -------
    DataFrame, or a tuple of them for several tables
        A Series gives a column for each lead, and a DataFrame the columns ``(name, lead)``. The
        level of the leads is called as `lead_time`, or else ``"lead_hours"`` for runs and
        ``"hour_beginning"`` or ``"hour_ending"`` for days.

    See Also
    --------
    to_long : The opposite.
    skprob.multivariate.CopulaForecaster : Forecasts paths from wide tables.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.preprocessing import to_long, to_wide
    >>> hours = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Berlin")
    >>> days = to_wide(pd.Series(1.0, hours))
    >>> days.sum(axis=1).tolist()
    [24.0, 25.0]
    >>> to_long(days).index.equals(hours)
    True
    """
    check_choice(closed, "closed", DAY_HOURS)
    tables = tuple(map(as_pandas, tables))
    if not tables or not all(isinstance(t, pd.DataFrame | pd.Series) and len(t) for t in tables):
        raise ValueError("to_wide takes one or more DataFrames or Series, each with some rows.")
    if not all(table.index.equals(tables[0].index) for table in tables):
        raise ValueError("The tables must have the same index. Join them on time first.")
    first = pd.DataFrame(tables[0])
    if lead_time is None and issue_time is None:
        starts, hours, leads = _days(_valid_times(first, time), closed)
    else:
        starts, hours = _runs(first, lead_time, issue_time, time)
        leads = pd.Index(np.unique(hours), name="lead_hours" if lead_time is None else lead_time)
    row, index = starts.factorize(sort=True)
    check_memory((len(index), len(leads), first.shape[1]), "Check the lead times.")
    slots = row * len(leads) + leads.get_indexer(hours)
    if (repeated := pd.Index(slots).duplicated()).any():
        raise ValueError(
            f"{repeated.sum()} rows repeat the time of another, first at {hours[repeated][0]:g} h "
            f"after {starts[repeated][0]}. Name issue_time or lead_time if runs overlap, give "
            "each site its own columns, and give local times their zone with tz_localize."
        )
    if (leads % 1 == 0).all():
        leads = leads.astype(int)
    labels = [name for name in (lead_time, issue_time, time) if name is not None]
    labels += list(first.columns[time_columns(first)])
    wide = tuple(
        _spread(table, labels, slots, index.rename(starts.name), leads) for table in tables
    )
    return wide[0] if len(wide) == 1 else wide


def to_long(wide: pd.DataFrame, *, keep_runs: bool = False) -> pd.DataFrame | pd.Series:
    """Give a wide table a row for each time again, leaving out hours that a day lacks.

    Parameters
    ----------
    wide : DataFrame
        With the leads as its columns, or as one level of them, such as that from
        ``Scenarios.to_frame``.
    keep_runs : bool, default=False
        Index the result by run and time, which tells apart the rows of overlapping runs.

    Returns
    -------
    Series or DataFrame
        Indexed by the time for which a row is valid. Gaps are rows of NaN.

    See Also
    --------
    to_wide : The opposite.
    """
    leads = wide_leads(wide)
    level = lead_level(wide)
    present = existing_leads(wide).ravel()
    runs = wide_starts(wide).repeat(len(leads))
    steps = pd.Index(np.tile(leads, len(wide)))
    if isinstance(runs, pd.DatetimeIndex):
        index = (runs + to_durations(steps)).rename("time")
        if keep_runs:
            index = pd.MultiIndex.from_arrays([runs, index], names=[_run_name(runs), "time"])
    else:
        index = pd.MultiIndex.from_arrays([runs.to_flat_index(), steps], names=[runs.name, "lead"])
    if wide.columns.nlevels == 1:
        return pd.Series(_gather(wide, wide.columns, leads), index)[present]
    names, of_column = wide.columns.droplevel(level), wide.columns.get_level_values(level)
    codes, distinct = names.factorize()
    columns = {
        code: _gather(wide.iloc[:, codes == code], of_column[codes == code], leads)
        for code in range(len(distinct))
    }
    long = pd.DataFrame(columns).set_axis(index).set_axis(distinct.set_names(names.names), axis=1)
    # Scenarios.to_frame does not say that its rows are days, but has NaN for absent hours alone.
    return long.dropna(how="all") if wide.columns.names == ["output", "level"] else long[present]


def _run_name(runs: pd.Index) -> Hashable:
    return "issue_time" if runs.name in (None, "time") else runs.name


def _valid_times(table: pd.DataFrame, time: Hashable | None) -> pd.DatetimeIndex:
    times = row_times(table, time)
    if times is None:
        return as_times(table.index.to_flat_index(), "The index, or the column named by time=,")
    return times


def _runs(
    table: pd.DataFrame, lead_time: Hashable | None, issue_time: Hashable | None, time: Any
) -> tuple[pd.DatetimeIndex, NDArray]:
    if issue_time is not None:
        starts = as_times(column_or_level(table, issue_time), f"issue_time={issue_time!r}")
    if lead_time is None:
        times = _valid_times(table, time)
        if (times.tz is None) != (starts.tz is None):
            raise ValueError("Give the issue times and the valid times both a zone, or neither.")
        return starts.rename("issue_time"), to_hours(times - starts)
    leads = column_or_level(table, lead_time)
    hours = (
        to_hours(leads) if leads.dtype.kind == "m" else as_floats(leads.to_series(), "lead_time")
    )
    check_finite(hours, f"lead_time={lead_time!r}")
    durations = to_durations(pd.Index(hours))
    if issue_time is None:
        starts = _valid_times(table, time) - durations
    return starts.rename("issue_time"), to_hours(durations)


def _days(times: pd.DatetimeIndex, closed: str) -> tuple[pd.DatetimeIndex, NDArray, pd.Index]:
    """Each time's midnight and its hours since then, and all the hours that a day can have."""
    starts = midnights(times if closed == "left" else times - pd.Timedelta(seconds=1))
    seconds = np.rint(to_hours(times - starts) * 3600).astype(int)
    step = max(1, int(usual_step(to_seconds(times)) or 3600))
    if np.ptp(seconds % step):
        raise ValueError(
            f"The times are mostly {step / 60:g} minutes apart, but not at the same points of "
            "every day. Resample them to a step that divides an hour, or use UTC."
        )
    # A year on, so that every table from one zone has the same columns, whatever its season.
    year = midnights(pd.date_range(starts.min().tz_localize(None), periods=367), times.tz)
    longest = 3600 * day_lengths(year.append(starts.unique())).max()
    grid = np.arange(seconds[0] % step, longest + 1, step)
    grid = grid[grid < longest] if closed == "left" else grid[grid > 0]
    return starts.rename("day"), seconds / 3600, pd.Index(grid / 3600, name=DAY_HOURS[closed])


def _spread(
    table: Any, labels: list[Hashable], slots: NDArray, index: pd.Index, leads: pd.Index
) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        table = table.drop(columns=labels, errors="ignore")
    frame = pd.DataFrame(table)
    # NaN would turn flags into objects, which models take for text.
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(bool).columns, float))
    full = frame.set_axis(slots).reindex(np.arange(len(index) * len(leads)))
    grid = pd.MultiIndex.from_product([index, leads])
    wide = full.set_axis(grid).unstack(1)
    return wide.droplevel(0, axis=1) if isinstance(table, pd.Series) else wide


def _gather(block: pd.DataFrame, own_leads: pd.Index, leads: pd.Index) -> Any:
    """The values of one quantity, row after row, with their type kept."""
    block = block.set_axis(own_leads, axis=1).reindex(columns=leads)
    if all(isinstance(dtype, np.dtype) for dtype in block.dtypes):
        return block.to_numpy().ravel()
    by_lead = pd.concat([column for _, column in block.items()], ignore_index=True)
    return by_lead.array[np.arange(block.size).reshape(len(leads), -1).T.ravel()]
