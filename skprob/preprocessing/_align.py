"""Join weather runs to measurements without looking ahead."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import as_pandas, column_or_level
from skprob._data.time import (
    HOUR,
    Duration,
    check_same_clock,
    duration_seconds,
    row_times,
    to_seconds,
)
from skprob._runtime.warnings import one_warning, warn
from skprob.preprocessing._archive import Archive, label_codes
from skprob.preprocessing._cutoff import Cutoff, cutoff_seconds, in_timezone
from skprob.preprocessing._late_runs import Request
from skprob.preprocessing._timeline import listed

_INSTANT = 1e-3  # Seconds; turns "no later than" into "before".


def align_runs(
    runs: Any,
    measurements: Any,
    *,
    cutoff: Cutoff,
    days_ahead: int = 1,
    timezone: str | None = None,
    delay: Duration = "0h",
    issue_time: str = "issue_time",
    lead_time: str = "lead_hours",
    time: str = "time",
    model: str | None = None,
    groups: str | Sequence[str] | None = None,
    directions: str | Sequence[str] | None = None,
    max_gap: Duration = "6h",
    last_measured: Any = False,
    drop_uncovered: bool = True,
    measurement_age: bool = False,
    meter_delay: Duration = "0h",
    hold: Duration = "0h",
) -> pd.DataFrame:
    """Give each measurement the weather forecast that was available in time for it.

    For each time and weather model, the newest run that arrived before the cut-off and covers
    that time is interpolated linearly between its lead times. Runs are never blended, and not
    extrapolated unless `hold` allows it. Where the newest run lacks values that an older one has,
    or is a copy of an earlier run, the older run is used, with its own issue time and lead time.

    Parameters
    ----------
    runs : DataFrame
        A row for each run and lead time, with numeric columns of weather. Tables may come from
        pandas, polars or pyarrow, and times may be timestamps, periods or ISO 8601 text.
    measurements : DataFrame, Series or DatetimeIndex
        What was measured, with its times in the index or a column. To forecast, give
        only the times.
    cutoff : str, duration, time, timestamp or callable
        When the forecast for a time must be made:

        - a time of day such as ``"09:20"``: then, `days_ahead` days before the time's date;
        - a duration such as ``"24h"``, or a number of hours: that long before the time;
        - a timestamp: then, for all times;
        - a function from the ``DatetimeIndex`` of times to their cut-offs;
        - ``"each_run"``: whenever a run arrives. This gives a long table, in order of issue,
          with a row for every run and every later time that it covers.
    days_ahead : int, default=1
        For a `cutoff` that is a time of day.
    timezone : str, optional
        The zone of the result, and so of dates and of a daily `cutoff`. By default that of the
        measurements.
    delay : duration, default="0h"
        How long after its issue time a run arrives. For real models this is several hours.
    issue_time, lead_time, time : str
        Columns or index levels of `runs`. It needs `lead_time` (hours or timedeltas) or `time`.
        cfgrib's ``time``, ``step`` and ``valid_time`` are recognised.
    model : str, optional
        The column of `runs` that names the weather model. Each model gets its own columns, such
        as ``gfs_wind_speed`` and ``gfs_lead_hours``, which are NaN where it has no run.
    groups : str or list of str, optional
        Columns of both tables that must match, such as ``"site"``.
    directions : str or list of str, optional
        Columns in degrees, to be interpolated the short way round, besides those named like
        a wind direction.
    max_gap : duration, default="6h"
        The longest step to interpolate across, and the oldest that a last measurement may be.
    last_measured : bool, Series or DataFrame, default=False
        Add the last value before the cut-off of each numeric measurement, as ``last_power`` for
        ``power``. With ``"each_run"``, one stamped at the run's arrival counts too. When
        `measurements` is only the times to come, give the recent measurements here.
    drop_uncovered : bool, default=True
        Leave out the times that no run covers, as ``"each_run"`` always does. Otherwise their
        weather is NaN.
    measurement_age : bool, default=False
        Add the last measurements, each with the hours from its stamp to the row's time, as
        ``last_power_age_hours``. :class:`~skprob.IntradayForecaster` reads both.
    meter_delay : duration, default="0h"
        How long after its stamp a measurement arrives. For an average stamped at the start of
        its period, this is at least the length of the period.
    hold : duration, default="0h"
        A time that no run covers takes the first or last values of a run that is at most this
        far off. ``"1h"`` keeps 23:15 to 23:45 when hourly weather ends at 23:00.

    Returns
    -------
    DataFrame
        On a ``DatetimeIndex``, in the order of `measurements`: the `issue_time` and `lead_time`
        (in hours) of the newest run used, the weather, and the columns of `measurements`.

    Warns
    -----
    ForecastWarning
        If a time to be forecast has no run, or only an older one because a run is overdue. The
        gaps and ragged ends of a training archive give no warning. Also if a run was passed over
        because it is partial or a copy.

    See Also
    --------
    WindFeatures : Turns the result into features.
    available_capacity : Outages as they were known at the same cut-offs.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.preprocessing import align_runs
    >>> runs = pd.DataFrame({
    ...     "issue_time": ["2024-01-01 06:00"] * 2 + ["2024-01-01 12:00"] * 2,
    ...     "lead_hours": [18, 21, 12, 15],
    ...     "wind_direction": [350.0, 20.0, 90.0, 90.0],
    ... })
    >>> power = pd.Series([0.4, 0.5], pd.date_range("2024-01-02", periods=2, freq="2h"))
    >>> align_runs(runs, power.rename("power"), cutoff="09:20")
                                 issue_time  lead_hours  wind_direction  power
    time
    2024-01-02 00:00:00 2024-01-01 06:00:00        18.0           350.0    0.4
    2024-01-02 02:00:00 2024-01-01 06:00:00        20.0            10.0    0.5
    """
    keys = listed(groups)
    wait, gap = duration_seconds(delay, "delay"), duration_seconds(max_gap, "max_gap")
    meter_wait, held = duration_seconds(meter_delay, "meter_delay"), duration_seconds(hold, "hold")
    archive = Archive(as_pandas(runs), issue_time, lead_time, time, model, keys, listed(directions))
    measured = _read_measurements(measurements, time, archive.places, timezone)
    times = measured.index
    check_same_clock(times, archive.issued, "the runs and the measurements")
    group = archive.groups_of(measured[keys])
    # The result's index has the name `time`, which cfgrib gives to the issue time.
    names = "issue_time" if issue_time == time else issue_time, lead_time

    each_run = isinstance(cutoff, str) and cutoff == "each_run"
    seconds = to_seconds(times)
    if each_run:
        rows, latest_issue = _pair_with_runs(archive, seconds, group, wait, held)
    else:
        rows = np.arange(len(times))
        latest_issue = cutoff_seconds(cutoff, times, days_ahead) - wait - _INSTANT

    parts, issues, choices = [], [], []
    holds = [held] if each_run or not held else [0, held]
    for name, variables, own in archive.models(gap):
        issued, values = np.full(len(rows), np.nan), np.full((len(rows), len(variables)), np.nan)
        if own is not None:
            choice = own.choose(group[rows], seconds[rows], latest_issue, holds)
            issued, values = (
                np.where(choice.run >= 0, own.issued[choice.run], np.nan),
                choice.values,
            )
            choices.append((name, own, choice))
        weather = pd.DataFrame(values, times[rows], variables)
        if model is not None:
            weather = pd.concat([_run_columns(issued, times[rows], *names), weather], axis=1)
        parts.append(weather.add_prefix("" if model is None else f"{name}_"))
        issues.append(issued)
    newest = np.fmax.reduce(issues)
    covered = newest == latest_issue if each_run else ~np.isnan(newest)
    drop_uncovered = drop_uncovered or each_run
    parts.insert(0, _run_columns(newest, times[rows], *names))

    given = not isinstance(last_measured, bool | np.bool_ | int | None)
    request = Request(measured.drop(columns=keys), group, archive)
    with one_warning():
        for name, own, choice in choices:
            request.warn_of_passed_runs(name, own, choice, rows, latest_issue)
        if drop_uncovered and not covered.any():
            raise ValueError(
                f"No run covers any of the times ({times.min()} to {times.max()}) before its "
                f"cut-off. The runs were issued from {archive.issued.min()} to "
                f"{archive.issued.max()}. Check cutoff, delay, max_gap and the labels in groups."
            )
        if given or last_measured or measurement_age:
            known = measured
            if given:
                known = _read_measurements(last_measured, time, archive.places, None)
                check_same_clock(times, known.index, "the times and last_measured")
            moments = latest_issue + wait - meter_wait
            asked = measured[keys].iloc[rows]
            parts.append(_last_measured(known, asked, moments, gap, measurement_age))
        table = pd.concat([*parts, measured.iloc[rows]], axis=1)
        if table.columns.has_duplicates:
            shared = list(table.columns[table.columns.duplicated()])
            raise ValueError(
                f"Both the runs and the measurements give {shared}. Rename one of each."
            )
        has_run = np.bincount(rows[covered], minlength=len(times)) > 0
        request.warn_of_missing_runs(has_run, drop_uncovered)
        for name, own, _ in [] if each_run else choices:
            request.warn_of_overdue_runs(name, own, latest_issue, covered)
    return table[covered] if drop_uncovered else table


def _read_measurements(
    measurements: Any, time: str, labels: pd.DataFrame, timezone: str | None
) -> pd.DataFrame:
    """The measurements on a DatetimeIndex, with the groups as columns."""
    table = as_pandas(measurements)
    if isinstance(table, pd.Series) and pd.api.types.is_numeric_dtype(table):
        table = table.to_frame("measured" if table.name is None else table.name)
    elif isinstance(table, pd.MultiIndex):
        table = pd.DataFrame(index=table)
    elif not isinstance(table, pd.DataFrame):
        table = pd.DataFrame({time: pd.Index(table)})
        if len(labels.columns):
            table = table.merge(labels.drop_duplicates(), how="cross")
    is_named = time in [*table.columns, *table.index.names]
    times = row_times(table, time if is_named else None, exclude=list(labels.columns))
    if times is None:
        raise ValueError(
            f"The measurements have no timestamps. Give them a DatetimeIndex or a column {time!r}; "
            "text must be ISO 8601, or be converted with pandas.to_datetime."
        )
    used = [time, *([] if times.name in table.index.names else [times.name])]
    times = in_timezone(times, timezone)
    table = table.assign(**{name: column_or_level(table, name) for name in labels.columns})
    return table.drop(columns=used, errors="ignore").set_axis(times.rename(time))


def _pair_with_runs(
    archive: Archive,
    seconds: NDArray,
    group: NDArray,
    delay: float,
    hold: float,
) -> tuple[NDArray, NDArray]:
    """Rows of the measurements and issue times, for every time in the span of every run."""
    rows, issues = [], []
    for code in range(len(archive.places)):
        own, asked = archive.group == code, np.flatnonzero(group == code)
        asked = asked[np.argsort(seconds[asked], kind="stable")]
        longest = pd.Series(archive.lead[own]).groupby(archive.seconds[own]).max()
        issued = longest.index.to_numpy()
        start = np.searchsorted(seconds[asked], issued + delay, side="right")
        stop = np.searchsorted(seconds[asked], issued + longest.to_numpy() + hold, side="right")
        rows += [asked[first:last] for first, last in zip(start, stop, strict=True)]
        issues.append(np.repeat(issued, np.maximum(stop - start, 0)))
    order = np.argsort(np.concatenate(issues), kind="stable")
    return np.concatenate(rows)[order], np.concatenate(issues)[order]


def _run_columns(
    issued: NDArray, times: pd.DatetimeIndex, issue_time: str, lead_time: str
) -> pd.DataFrame:
    lead = to_seconds(times) - issued
    moments = times - pd.to_timedelta(np.round(lead * 1e6), unit="us")
    return pd.DataFrame({issue_time: moments, lead_time: lead / HOUR}, index=times)


def _last_measured(
    measured: pd.DataFrame, asked: pd.DataFrame, moments: NDArray, max_gap: float, with_age: bool
) -> pd.DataFrame:
    """For each row of labels in `asked`, every column's last value no later than its moment."""
    keys = list(asked.columns)
    numbers = measured.drop(columns=keys).select_dtypes("number")
    if not len(numbers.columns):
        warn(
            "no last measurement",
            f"The {len(asked)} rows get no last measurement, since align_runs was given only "
            "times. Pass the recent measurements themselves, as in last_measured=power.",
        )
    codes = label_codes(pd.concat([measured[keys], asked], ignore_index=True))
    group, asked_group = codes[: len(measured)], codes[len(measured) :]
    record = pd.DataFrame({"group": group, "stamp": to_seconds(measured.index)})
    if record.duplicated().any():
        raise ValueError("The measurements repeat a time. Name their sites in groups=.")
    wanted = pd.DataFrame({"group": asked_group, "moment": moments}).sort_values("moment")
    last = {}
    for name, values in numbers.items():
        known = record.assign(value=values.to_numpy(dtype=float, na_value=np.nan)).dropna()
        found = pd.merge_asof(
            wanted,
            known.sort_values("stamp"),
            left_on="moment",
            right_on="stamp",
            by="group",
            tolerance=max_gap,
        ).iloc[np.argsort(wanted.index)]
        last[f"last_{name}"] = found["value"].to_numpy()
        if with_age:
            age = to_seconds(asked.index) - found["stamp"].to_numpy()
            last[f"last_{name}_age_hours"] = age / HOUR
    return pd.DataFrame(last, index=asked.index)
