"""Wide tables: a row for each run or day, and a column for each lead time."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import ISSUE_NAMES, LEAD_NAME, as_times, holds_times, midnights

# The name of the columns' level marks a table of calendar days, and says which ends they include.
DAY_HOURS = {"left": "hour_beginning", "right": "hour_ending"}


def wide_leads(wide: Any) -> pd.Index:
    """The leads of a wide table, in rising order."""
    leads = wide.columns.get_level_values(lead_level(wide))
    return leads.unique().sort_values()


def existing_leads(wide: pd.DataFrame) -> NDArray[np.bool_]:
    """Which of `wide_leads` each row has: all, except beyond the end of a calendar day."""
    leads = wide_leads(wide)
    if leads.name not in DAY_HOURS.values() or not isinstance(wide_starts(wide), pd.DatetimeIndex):
        return np.ones((len(wide), len(leads)), dtype=bool)
    within = np.less if leads.name == DAY_HOURS["left"] else np.less_equal
    return within(leads.to_numpy(), day_lengths(wide_starts(wide))[:, np.newaxis])


def wide_starts(wide: pd.DataFrame) -> pd.Index:
    is_timed = wide.index.nlevels == 1 and holds_times(wide.index)
    return as_times(wide.index, "The index") if is_timed else wide.index


def lead_level(wide: Any) -> int:
    columns = wide.columns if isinstance(wide, pd.DataFrame) else pd.Index([], dtype=object)
    numeric = [
        level
        for level in range(columns.nlevels)
        if columns.get_level_values(level).dtype.kind in "iufm" and columns.names[level] != "level"
    ]
    if not numeric or columns.has_duplicates:
        raise ValueError(
            "A wide table is a DataFrame whose columns are lead times in hours, or pairs of a "
            "name and a lead time, once each. Make one with skprob.preprocessing.to_wide."
        )
    return numeric[-1]


def to_hours(durations: pd.Index) -> NDArray:
    """Hours to the second, so that equal leads are equal floats."""
    return np.rint(np.asarray(durations / pd.Timedelta(seconds=1), dtype=float)) / 3600


def to_durations(leads: pd.Index) -> pd.TimedeltaIndex:
    """Leads in hours as durations, to the second. Durations stay as they are."""
    if leads.dtype.kind == "m":
        return leads
    return pd.to_timedelta(np.rint(leads.to_numpy() * 3600).astype(np.int64), unit="s")


def day_lengths(starts: pd.DatetimeIndex) -> NDArray:
    return to_hours(midnights(starts.tz_localize(None) + pd.Timedelta(days=1), starts.tz) - starts)


def wide_ends(table: Any) -> pd.DatetimeIndex | None:
    """When each row of a wide table, which holds a run or a day, ends; None for other tables."""
    if not isinstance(table, pd.DataFrame) or table.index.nlevels > 1:
        return None
    levels = map(table.columns.get_level_values, range(table.columns.nlevels))
    leads = [level for level in levels if level.dtype.kind in "iufm"]
    if not (leads and holds_times(table.index)):
        return None
    starts, last = as_times(table.index, "The index"), leads[-1]
    if last.name in DAY_HOURS.values():
        return midnights(starts.tz_localize(None) + pd.Timedelta(days=1), starts.tz)
    if last.dtype.kind == "m":
        return starts + last.max()
    is_runs = last.name == LEAD_NAME or table.index.name in ISSUE_NAMES
    return starts + pd.Timedelta(hours=last.max()) if is_runs else None
