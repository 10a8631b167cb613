"""Join weather runs to measurements without looking ahead."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob.preprocessing._cutoff import (
    Cutoff,
    Duration,
    check_same_clock,
    cutoff_seconds,
    duration_seconds,
)
from skprob.preprocessing._runs import Archive
from skprob.preprocessing._timeline import HOUR, as_times, column_or_level, listed, to_seconds

_INSTANT = 1e-3  # Seconds; turns "no later than" into "before".


def align_runs(
    runs: pd.DataFrame,
    measurements: pd.DataFrame | pd.Series | pd.DatetimeIndex,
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
    last_measured: bool = False,
    drop_uncovered: bool = True,
) -> pd.DataFrame:
    """Give each measurement the weather forecast that was available in time for it.

    For each time and weather model, the newest run that arrived before the cut-off and covers
    that time is interpolated linearly between its lead times. Runs are never blended and never
    extrapolated.

    Parameters
    ----------
    runs : DataFrame
        A row for each run and lead time, with numeric columns of weather.
    measurements : DataFrame, Series or DatetimeIndex
        What was measured, on a ``DatetimeIndex`` or with a column `time`. To forecast, give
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
    last_measured : bool, default=False
        Add the last value before the cut-off of each numeric measurement, as ``last_power`` for
        ``power``. With ``"each_run"``, one stamped at the run's arrival counts too.
    drop_uncovered : bool, default=True
        Leave out the times that no run covers, as ``"each_run"`` always does. Otherwise their
        weather is NaN.

    Returns
    -------
    DataFrame
        On a ``DatetimeIndex``, in the order of `measurements`: the `issue_time` and `lead_time`
        (in hours) of the newest run used, the weather, and the columns of `measurements`.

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
    archive = Archive(runs, issue_time, lead_time, time, model, keys, listed(directions))
    measured = _read_measurements(measurements, time, archive.labels[keys], timezone)
    times = measured.index
    check_same_clock(times, archive.issued, "the runs and the measurements")
    run_group, group = _shared_codes(archive.labels[keys], measured[keys])

    if isinstance(cutoff, str) and cutoff == "each_run":
        rows, latest_issue = _pair_with_runs(archive, run_group, to_seconds(times), group, wait)
    else:
        rows = np.arange(len(times))
        latest_issue = cutoff_seconds(cutoff, times, days_ahead) - wait - _INSTANT

    parts, issues = [], []
    for prefix, of_model in archive.models():
        issued, weather = archive.look_up(
            of_model, run_group, times[rows], group[rows], latest_issue, gap
        )
        if model is not None:
            parts.append(
                _run_columns(issued, times[rows], issue_time, lead_time).add_prefix(prefix)
            )
        parts.append(weather.add_prefix(prefix))
        issues.append(issued)
    newest = np.fmax.reduce(issues)
    if np.isnan(newest).all():
        raise ValueError(
            f"No run covers any of the times ({times.min()} to {times.max()}) before its cut-off. "
            f"The runs were issued from {archive.issued.min()} to {archive.issued.max()}. Check "
            "cutoff, delay, max_gap and the labels in groups."
        )
    parts.insert(0, _run_columns(newest, times[rows], issue_time, lead_time))
    if last_measured:
        known = measured.drop(columns=keys).select_dtypes("number")
        parts.append(_last_measured(known, group, rows, latest_issue + wait, gap))
    table = pd.concat([*parts, measured.iloc[rows]], axis=1)
    if table.columns.has_duplicates:
        shared = list(table.columns[table.columns.duplicated()])
        raise ValueError(f"Both the runs and the measurements give {shared}. Rename one of each.")
    if isinstance(cutoff, str) and cutoff == "each_run":
        return table[newest == latest_issue]
    return table[~np.isnan(newest)] if drop_uncovered else table


def _read_measurements(
    measurements: pd.DataFrame | pd.Series | pd.DatetimeIndex,
    time: str,
    labels: pd.DataFrame,
    timezone: str | None,
) -> pd.DataFrame:
    """The measurements on a DatetimeIndex, with the groups as columns."""
    if isinstance(measurements, pd.DatetimeIndex):
        table = pd.DataFrame({time: measurements})
        if len(labels.columns):
            table = table.merge(labels.drop_duplicates(), how="cross")
    elif isinstance(measurements, pd.Series):
        table = measurements.to_frame(
            "measured" if measurements.name is None else measurements.name
        )
    else:
        table = measurements
    on_index = time not in table.columns and isinstance(table.index, pd.DatetimeIndex)
    times = as_times(table.index if on_index else column_or_level(table, time), repr(time))
    if timezone is not None:
        if times.tz is None:
            raise ValueError("timezone= needs times that have a zone. Use tz_localize first.")
        times = times.tz_convert(timezone)
    table = table.assign(**{name: column_or_level(table, name) for name in labels.columns})
    return table.drop(columns=time, errors="ignore").set_axis(times.rename(time))


def _shared_codes(first: pd.DataFrame, second: pd.DataFrame) -> tuple[NDArray, NDArray]:
    """One integer for each combination of labels, the same in both tables."""
    codes = np.zeros(len(first) + len(second), dtype=np.intp)
    if len(first.columns):
        both = pd.concat([first, second], ignore_index=True)
        codes = (
            both.groupby(list(both), dropna=False, observed=True, sort=False).ngroup().to_numpy()
        )
    return codes[: len(first)], codes[len(first) :]


def _pair_with_runs(
    archive: Archive, run_group: NDArray, seconds: NDArray, group: NDArray, delay: float
) -> tuple[NDArray, NDArray]:
    """Rows of the measurements and issue times, for every time in the span of every run."""
    rows, issues = [], []
    for code in np.unique(run_group):
        own, asked = run_group == code, np.flatnonzero(group == code)
        asked = asked[np.argsort(seconds[asked], kind="stable")]
        longest = pd.Series(archive.lead[own]).groupby(archive.seconds[own]).max()
        issued = longest.index.to_numpy()
        start = np.searchsorted(seconds[asked], issued + delay, side="right")
        stop = np.searchsorted(seconds[asked], issued + longest.to_numpy(), side="right")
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
    measured: pd.DataFrame, group: NDArray, rows: NDArray, moments: NDArray, max_gap: float
) -> pd.DataFrame:
    """For each of `rows`, every column's last value in its group no later than its moment."""
    record = pd.DataFrame({"group": group, "moment": to_seconds(measured.index)})
    if record.duplicated().any():
        raise ValueError("The measurements repeat a time. Name their sites in groups=.")
    asked = pd.DataFrame({"group": group[rows], "moment": moments}).sort_values("moment")
    last = {}
    for name, values in measured.items():
        known = record.assign(value=values.to_numpy(dtype=float, na_value=np.nan)).dropna()
        known = known.sort_values("moment")
        found = pd.merge_asof(asked, known, on="moment", by="group", tolerance=max_gap)
        last[f"last_{name}"] = found["value"].to_numpy()[np.argsort(asked.index)]
    return pd.DataFrame(last, index=measured.index[rows])
