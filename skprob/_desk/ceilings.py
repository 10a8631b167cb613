"""The capacity and the limit of each row, from a number, a column, a schedule or messages."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.table_sources import list_tables
from skprob._desk.labels import is_numeric
from skprob._desk.notes import tell
from skprob._desk.outages import Outages, read_outages
from skprob._desk.schedules import Schedule
from skprob._desk.settings import Amount, Settings, column_name
from skprob._runtime.problems import count, listing, quote
from skprob._runtime.warnings import warn

_HEADINGS = {"capacity": "capacity|avail", "limit": "limit|set.?point"}


def ceilings(
    settings: Settings,
    farms: pd.Series,
    tables: list[pd.DataFrame],
    given: dict[str, Amount] | None = None,
    cutoff: Any = None,
) -> dict[str, np.ndarray]:
    """The columns ``capacity``, if the job has one, and ``limit``, for the rows of `farms`.

    `tables` have those rows too, and may hold a column that is named. After `fit`, the amounts
    that are `given` replace those of the job. Outage messages count if they were published by
    `cutoff`, which is the job's unless it is given.
    """
    found: dict[str, np.ndarray] = {}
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
        if kind == "capacity" and (outages := _outages(amount, settings)):
            if given is None:
                _find_installed(outages, settings, farms, tables[0])
            installed = _installed(settings)
            found[kind] = outages.available(farms, installed, cutoff or settings.cutoff)
            continue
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


def _sources(amount: dict[str, Any], kind: str) -> list[Any]:
    return list_tables(amount["table"] if "table" in amount else amount["file"], kind)


def _outages(amount: Amount, settings: Settings) -> Outages | None:
    if not isinstance(amount, dict) or "column" in amount:
        return None
    has_had_messages = isinstance(settings.capacity, dict) and "installed" in settings.capacity
    return read_outages(_sources(amount, "capacity"), settings, expected=has_had_messages)


def _stated(settings: Settings) -> dict[str, Any]:
    """Each farm's capacity in the table of sites."""
    rows = settings.sites.items()
    return {name if settings.site else "": row.get("capacity") for name, row in rows}


def _find_installed(
    outages: Outages, settings: Settings, farms: pd.Series, meter: pd.DataFrame
) -> None:
    """Keep it with the job, since a later day's messages need not name every unit."""
    power = next(meter[name] for name in meter if fold(name) == fold(settings.target))
    # Not the very largest value, which may be a spike.
    peaks = power.astype(float).groupby(farms.to_numpy()).quantile(0.999)
    stated = _stated(settings)
    installed = {
        farm: stated[farm] if pd.notna(stated.get(farm)) else outages.installed(farm, peak)
        for farm, peak in peaks.items()
    }
    assert isinstance(settings.capacity, dict)
    settings.capacity = settings.capacity | {"installed": installed}


def _installed(settings: Settings) -> dict[str, float]:
    """What each farm has without an outage."""
    own = settings.capacity
    if not isinstance(own, dict | None):
        return dict.fromkeys(settings.farms, own)
    stated = {farm: value for farm, value in _stated(settings).items() if pd.notna(value)}
    installed = (own or {}).get("installed", {}) | stated
    if lacking := [farm for farm in settings.farms if farm not in installed]:
        raise ValueError(
            f"Outages are taken from the installed capacity, and this job has none"
            f"{f' for {listing(lacking)}' * any(lacking)}. Fit it with a number or the messages in "
            "capacity=, or with a capacity in sites=."
        )
    return installed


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
        source, *others = _sources(amount, kind)
        if others:
            raise ValueError(f"{amount['file']} holds several tables. Give the {kind} as one.")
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
    installed = _stated(settings)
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
