"""The capacity and the limit of each row, from a number, a column or a schedule."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._desk.labels import is_numeric
from skprob._desk.notes import tell
from skprob._desk.schedules import Schedule
from skprob._desk.settings import Amount, Settings, column_name
from skprob._runtime.problems import count, quote
from skprob._runtime.warnings import warn

_HEADINGS = {"capacity": "capacity|avail", "limit": "limit|set.?point"}


def ceilings(
    settings: Settings,
    farms: pd.Series,
    tables: list[pd.DataFrame],
    given: dict[str, Amount] | None = None,
) -> dict[str, np.ndarray]:
    """The columns ``capacity``, if the job has one, and ``limit``, for the rows of `farms`.

    `tables` have those rows too, and may hold a column that is named. After `fit`, the amounts
    that are `given` replace those of the job.
    """
    found = {}
    for kind in ("capacity", "limit"):
        own, other = getattr(settings, kind), (given or {}).get(kind)
        if kind == "capacity" and not settings.has_capacity:
            if other is not None:
                raise ValueError(
                    "This model was fitted without a capacity, so it cannot be scaled to another. "
                    "Fit it with capacity=, or cap the forecast with limit=."
                )
            continue
        amount = own if other is None else other
        values = _look_up(amount, kind, column_name(own), settings, farms, tables)
        if values is None:
            if other is not None or given is None:
                raise ValueError(
                    f"{kind}={column_name(amount)!r} is no number, no file, and no column of "
                    "numbers in the meter file or the weather."
                )
            values = np.full(len(farms), np.nan)
            if kind == "limit":
                tell(f"No file has {quote(column_name(own))}, so there is no limit.")
        found[kind] = _filled(values, amount, settings, farms) if kind == "capacity" else values
    return found


def _look_up(
    amount: Amount,
    kind: str,
    heading: str,
    settings: Settings,
    farms: pd.Series,
    tables: list[pd.DataFrame],
) -> np.ndarray | None:
    if not isinstance(amount, dict):
        return np.full(len(farms), np.nan if amount is None else amount)
    if "column" not in amount:
        source = amount["table"] if "table" in amount else Path(amount["file"])
        schedule = Schedule(source, f"the {kind}", settings)
        remembered = [f"^{re.escape(fold(heading))}$"] if heading else []
        return schedule.values(schedule.column(*remembered, _HEADINGS[kind]), farms)
    for table in tables:
        for name, column in table.items():
            if fold(name) == fold(amount["column"]) and is_numeric(column):
                if (column < 0).any():
                    raise ValueError(f"The {kind}, {quote(name)}, must not be below 0.")
                return column.to_numpy(float, na_value=np.nan)
    return None


def _filled(values: np.ndarray, amount: Amount, settings: Settings, farms: pd.Series) -> np.ndarray:
    """Capacities with no gap: that of the sites, or else the nearest that is known."""
    installed = {
        name if settings.site else "": row.get("capacity") for name, row in settings.sites.items()
    }
    if not isinstance(settings.capacity, dict | None) and not column_name(amount):
        installed = dict.fromkeys(settings.farms, settings.capacity)
    if not column_name(amount):
        values = np.where(np.isnan(values), farms.map(installed).astype(float), values)
    gaps = np.isnan(values)
    if not gaps.any():
        return values

    labels = farms.to_numpy()
    known = pd.Series(values).groupby(labels).ffill()
    known = known.fillna(pd.Series(labels).map(settings.last_capacity).astype(float))
    known = known.groupby(labels).bfill()
    named = amount if isinstance(amount, dict) else {"file": "the table of sites"}
    source = named.get("file") or named.get("column", "the schedule")
    if known.hasnans:
        farm = labels[known.isna()][0]
        raise ValueError(f"{source} gives no capacity for {quote(farm) if farm else 'any row'}.")
    warn(
        "missing capacity",
        f"{quote(source)} gives no capacity for {count(gaps.sum(), 'row')} from "
        f"{farms.index[gaps].min():%Y-%m-%d %H:%M}, so the nearest known one is used, such as "
        f"{known[gaps].iloc[0]:.8g}. Give it with capacity=, as a number or a file.",
    )
    return known.to_numpy()
