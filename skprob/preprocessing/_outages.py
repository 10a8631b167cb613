"""From outage messages to the capacity that was known to be available."""

import json
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import as_pandas
from skprob._data.time import (
    Duration,
    as_times,
    check_same_clock,
    duration_seconds,
    issue_times,
    row_times,
    to_seconds,
)
from skprob._data.validation import FloatArray, as_floats, check_finite, check_same_order
from skprob._runtime.warnings import warn
from skprob.preprocessing._cutoff import Cutoff, cutoff_seconds, in_timezone

_ELEXON_NAMES = {
    "published": "publishTime",
    "start": "eventStartTime",
    "end": "eventEndTime",
    "lost": "unavailableCapacity",
    "event": "mrid",
    "revision": "revisionNumber",
    "status": "eventStatus",
    "unit": "assetId",
}
_NEEDED = ("published", "start", "end", "lost")
_WITHDRAWN = ("dismissed", "cancelled", "canceled", "withdrawn")
# An event that is over is called inactive, but it did take place.
_STANDING = ("active", "inactive")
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
        (missing for an open end) and ``lost``, in the unit of `capacity`. These are optional:

        - ``event``: what the revisions of one outage share;
        - ``revision``: their order, by default that of publication;
        - ``status``: "active" or "inactive"; or "dismissed", "cancelled" or "withdrawn";
        - ``unit``: the part of the farm. Without it, all events add up.

        Elexon's REMIT messages are read as they are, with the steps of their ``outageProfile``.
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
    spans = _read_spans(as_pandas(messages), valid)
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


def _read_spans(messages: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Each span of lost capacity, with when it was published and replaced, all in seconds."""
    if not len(messages):
        return pd.DataFrame(columns=[*_NEEDED, "replaced", "unit"])
    names = {theirs: ours for ours, theirs in _ELEXON_NAMES.items() if ours not in messages}
    table = messages.rename(columns=names).reset_index(drop=True)
    needed = [*_NEEDED, *(["event"] if "revision" in table else [])]
    if lacking := [name for name in needed if name not in table]:
        raise ValueError(
            f"messages lacks the columns {lacking}; it has {list(messages)}. Rename them."
        )
    for name in ("published", "start", "end"):
        table[name] = _seconds(table[name], name, times)
    table["lost"] = as_floats(table["lost"], "'lost'")
    if "event" not in table:
        table["event"] = _separate_events(table)
    if "unit" not in table:
        table["unit"] = table["event"]
    order = ["revision", "published"] if "revision" in table else ["published"]
    if table[["event", "unit", *order]].isna().any(axis=None):
        raise ValueError("Some messages lack their event, unit or revision. Fill those in.")
    if "revision" in table:
        table["revision"] = pd.to_numeric(table["revision"])

    # A revision may have several rows, one for each unit or step. It replaces all before it.
    revisions = table.groupby(["event", *order], observed=True)["published"].min()
    later = revisions.groupby("event", observed=True).shift(-1, fill_value=np.inf)
    replaced = later[::-1].groupby("event", observed=True).cummin().rename("replaced")
    table = table.drop(columns="replaced", errors="ignore").join(replaced, on=["event", *order])
    table = _with_profiles(table[_stands(table)], times)
    if wrong := np.count_nonzero(~(table["lost"] >= 0) | (table["end"] < table["start"])):
        raise ValueError(
            f"{wrong} messages end before they start, or have a loss that is missing or negative. "
            "Mend or drop them."
        )
    return table


def _seconds(values: Any, name: str, times: pd.DatetimeIndex) -> FloatArray:
    is_end = name == "end"
    if is_end and pd.isna(values).all():
        return np.full(len(values), np.inf)
    stamps = as_times(values, f"The messages' {name!r}", allow_missing=is_end)
    check_same_clock(times, stamps, f"the times and the messages' {name!r}")
    return np.where(stamps.isna(), np.inf, to_seconds(stamps))


def _separate_events(table: pd.DataFrame) -> NDArray:
    keys = [name for name in ("start", "unit") if name in table]
    if repeats := table.duplicated(keys).sum():
        warn(
            "revisions",
            f"{repeats} messages have the start of another, and each counts as an outage of its "
            "own. Give a column 'event' that the revisions of one outage share.",
        )
    return np.arange(len(table))


def _stands(table: pd.DataFrame) -> pd.Series:
    status = table.get("status", pd.Series(None, table.index)).astype(object).fillna("active")
    status = status.astype(str).str.strip().str.lower()
    if unknown := sorted(set(status) - {*_STANDING, *_WITHDRAWN}):
        raise ValueError(
            f"The messages have the status {unknown}. Replace it by 'active' or 'cancelled'."
        )
    return status.isin(_STANDING)


def _with_profiles(table: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each step of Elexon's profiles, whose message states only the worst of them."""
    if "outageProfile" not in table:
        return table
    try:
        profiles = table["outageProfile"].map(lambda p: json.loads(p) if isinstance(p, str) else p)
        steps = profiles.explode().dropna()
        if steps.empty:
            return table
        parts = pd.DataFrame(list(steps))[["startTime", "endTime", "capacity"]]
        stepped = table.loc[steps.index]
        lost = stepped["normalCapacity"].to_numpy(float) - parts["capacity"].to_numpy(float)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            "'outageProfile' must hold JSON lists of startTime, endTime and capacity, beside a "
            "column 'normalCapacity'. Drop it to count each message's worst loss throughout."
        ) from error
    # A loss that the user has given in another unit keeps that unit.
    worst = pd.Series(lost, steps.index).groupby(level=0).transform("max").to_numpy()
    stepped = stepped.assign(
        start=_seconds(parts["startTime"], "start", times),
        end=_seconds(parts["endTime"], "end", times),
        lost=np.maximum(lost, 0) * (stepped["lost"].to_numpy() / np.where(worst > 0, worst, 1)),
    )
    return pd.concat([table.drop(index=steps.index), stepped])


def _lost(spans: pd.DataFrame, seconds: FloatArray, moments: FloatArray) -> FloatArray:
    order = np.argsort(seconds)
    seconds, moments, total = seconds[order], moments[order], np.zeros(len(order))
    for _, own in spans.groupby("unit", observed=True):
        largest = np.zeros(len(order))
        for published, start, end, lost, replaced in own[[*_NEEDED, "replaced"]].to_numpy():
            rows = slice(*np.searchsorted(seconds, [start, end]))
            known = (published < moments[rows]) & (moments[rows] <= replaced)
            largest[rows] = np.maximum(largest[rows], lost * known)
        total[order] += largest
    return total
