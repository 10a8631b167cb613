"""From outage messages to the capacity that was known to be available."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.time import (
    Duration,
    as_times,
    duration_seconds,
    issue_times,
    row_times,
    to_seconds,
)
from skprob._data.validation import FloatArray, as_floats, check_finite, check_same_order
from skprob.preprocessing._cutoff import Cutoff, cutoff_seconds, in_timezone
from skprob.preprocessing._outage_messages import SPAN, read_spans

# Messages may quote a unit's rating a little above the farm's.
_TOLERANCE = 1.05


def available_capacity(
    messages: Any,
    times: Any,
    *,
    capacity: Any,
    cutoff: Cutoff | None,
    days_ahead: int = 1,
    timezone: str | None = None,
    delay: Duration = "0h",
) -> pd.Series:
    """The capacity available at each time, by the outage messages known at its cut-off.

    Of each event, the latest revision that was published before the cut-off counts, from its
    start up to but not including its end. The losses of different units add up; where events of
    one unit overlap, the largest counts.

    Parameters
    ----------
    messages : DataFrame
        A row for each message of one farm, with the columns ``published``, ``start``, ``end``
        (missing or in 9999 for an open end) and ``lost``, in the unit of `capacity`. These are
        optional:

        - ``event``: what the revisions of one outage share;
        - ``revision``: their order, by default that of publication;
        - ``status``: "active" or "inactive"; or "dismissed", "cancelled" or "withdrawn",
          which need only their event and time of publication;
        - ``unit``: the part of the farm. Without it, all events add up.

        Elexon's REMIT messages and the tables of entsoe-py are read as they are, in MW. The
        steps of an ``outageProfile`` go before the message's one figure.
    times : DatetimeIndex, Series or DataFrame
        The times, or a table that has them, such as that of `align_runs`.
    capacity : float or array-like of shape (n,)
        The installed capacity.
    cutoff : str, duration, time, timestamp, callable or None
        When the forecast for a time is made, as in `align_runs`. None takes every message,
        whenever it came: the outages as they turned out, which is right only for training.
    days_ahead, timezone, delay
        As in `align_runs`. `delay` matters only for ``cutoff="each_run"``.

    Returns
    -------
    Series
        Named ``available``, never below 0, and on the index of `times`.

    See Also
    --------
    align_runs : The weather as it was known at the same cut-offs.
    skprob.CapacityForecaster : Scales a forecast by this column.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.preprocessing import available_capacity
    >>> messages = pd.DataFrame({
    ...     "event": "cable",
    ...     "published": ["2024-05-01 08:00", "2024-05-02 15:00"],
    ...     "start": "2024-05-02 06:00",
    ...     "end": ["2024-05-02 18:00", "2024-05-05 18:00"],
    ...     "lost": 20,
    ... })
    >>> noons = pd.date_range("2024-05-01 12:00", periods=4, freq="D")
    >>> available_capacity(messages, noons, capacity=50, cutoff="09:20").tolist()
    [50.0, 30.0, 50.0, 30.0]
    """
    table = _as_table(times)
    valid = row_times(table)
    if valid is None:
        raise ValueError("times has no timestamps. Give a DatetimeIndex, or a table that has one.")
    moments = _moments(table, in_timezone(valid, timezone), cutoff, days_ahead, delay)
    installed = _installed(capacity, table.index)
    spans = read_spans(as_pandas(messages), valid)
    if len(valid) and spans["lost"].max() > _TOLERANCE * installed.max():
        raise ValueError(
            f"A message loses {spans['lost'].max():g}, but capacity is {installed.max():g}. Give "
            "both in one unit, and only the messages of this farm."
        )
    lost = _lost(spans, to_seconds(valid), moments)
    return pd.Series(np.maximum(installed - lost, 0), index=table.index, name="available")


def _as_table(times: Any) -> pd.DataFrame:
    times = as_pandas(times)
    if isinstance(times, pd.DataFrame):
        return times
    if isinstance(times, pd.Series):
        return times.to_frame("measured" if times.dtype.kind in "biuf" else "time")
    return pd.DataFrame(index=times if isinstance(times, pd.Index) else as_times(times, "times"))


def _moments(
    table: pd.DataFrame, times: pd.DatetimeIndex, cutoff: Any, days_ahead: int, delay: Duration
) -> FloatArray:
    wait = duration_seconds(delay, "delay")
    if cutoff is None:
        return np.full(len(times), np.finfo(float).max)
    if not (isinstance(cutoff, str) and cutoff == "each_run"):
        return cutoff_seconds(cutoff, times, days_ahead)
    issued = issue_times(table)
    if issued is None or issued.hasnans:
        raise ValueError("cutoff='each_run' needs each row's issue_time. Give align_runs' table.")
    return to_seconds(issued) + wait


def _installed(capacity: Any, index: pd.Index) -> FloatArray:
    check_same_order(capacity, index, "capacity")
    installed = as_floats(capacity, "capacity")
    check_finite(installed, "capacity", "Give the installed capacity of every row.")
    if installed.shape not in ((), (len(index),)) or (installed < 0).any():
        raise ValueError(
            f"capacity must be one number or one for each of the {len(index)} times, none negative."
        )
    return installed


def _lost(spans: pd.DataFrame, seconds: FloatArray, moments: FloatArray) -> FloatArray:
    order = np.argsort(seconds)
    seconds, moments, total = seconds[order], moments[order], np.zeros(len(order))
    if len(seconds):
        spans = spans[(spans["end"] > seconds[0]) & (spans["start"] <= seconds[-1])]
    for _, own in spans.groupby("unit", observed=True):
        largest = np.zeros(len(order))
        for published, start, end, lost, replaced in own[SPAN].to_numpy():
            rows = slice(*np.searchsorted(seconds, [start, end]))
            known = (published < moments[rows]) & (moments[rows] <= replaced)
            largest[rows] = np.maximum(largest[rows], lost * known)
        total[order] += largest
    return total
