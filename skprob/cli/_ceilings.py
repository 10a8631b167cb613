"""The capacity and the limit of each row, from a number, a column or a schedule."""

import re
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._runtime.problems import quote
from skprob.cli._console import Notes, count
from skprob.cli._files import is_numeric
from skprob.cli._job import Amount, Job, as_amount
from skprob.cli._schedules import Schedule

_HEADINGS = {"capacity": "capacity|avail", "limit": "limit|set.?point"}


def column_name(amount: Amount) -> str:
    """The column that an amount names, or else nothing."""
    return amount.get("column", "") if isinstance(amount, dict) else ""


def has_capacity(job: Job) -> bool:
    """Whether the model learns shares of a capacity."""
    return job.capacity is not None or any("capacity" in row for row in job.sites.values())


def ceilings(
    job: Job,
    farms: pd.Series,
    tables: list[pd.DataFrame],
    notes: Notes,
    options: Namespace | None = None,
) -> dict[str, np.ndarray]:
    """The columns ``capacity``, if the job has one, and ``limit``, for the rows of `farms`.

    `tables` have those rows too, and may hold a column that is named. The amounts in `options`
    replace those of the job.
    """
    found = {}
    for kind in ("capacity", "limit"):
        own, given = getattr(job, kind), as_amount(getattr(options, kind, None))
        if kind == "capacity" and not has_capacity(job):
            if given is not None:
                raise ValueError(
                    "This model was fitted without a capacity, so it cannot be scaled to another. "
                    "Fit it with --capacity, or cap the forecast with --limit."
                )
            continue
        amount = own if given is None else given
        values = _look_up(amount, kind, column_name(own), job, farms, tables, notes)
        if values is None:
            if given is not None or options is None:
                raise ValueError(
                    f"--{kind} {column_name(amount)} is no number, no file, and no column of "
                    "numbers in the meter file or the weather."
                )
            values = np.full(len(farms), np.nan)
            if kind == "limit":
                notes.add(f"No file has {quote(column_name(own))}, so there is no limit.")
        found[kind] = _filled(values, amount, job, farms, notes) if kind == "capacity" else values
    return found


def _look_up(
    amount: Amount,
    kind: str,
    heading: str,
    job: Job,
    farms: pd.Series,
    tables: list[pd.DataFrame],
    notes: Notes,
) -> np.ndarray | None:
    if not isinstance(amount, dict):
        return np.full(len(farms), np.nan if amount is None else amount)
    if "file" in amount:
        schedule = Schedule(Path(amount["file"]), job, notes)
        remembered = [f"^{re.escape(fold(heading))}$"] if heading else []
        return schedule.values(schedule.column(*remembered, _HEADINGS[kind]), farms)
    for table in tables:
        for name, column in table.items():
            if fold(name) == fold(amount["column"]) and is_numeric(column):
                if (column < 0).any():
                    raise ValueError(f"The {kind}, {quote(name)}, must not be below 0.")
                return column.to_numpy(float, na_value=np.nan)
    return None


def _filled(
    values: np.ndarray, amount: Amount, job: Job, farms: pd.Series, notes: Notes
) -> np.ndarray:
    """Capacities with no gap: that of ``--sites``, or else the nearest that is known."""
    installed = {name if job.site else "": row.get("capacity") for name, row in job.sites.items()}
    if not isinstance(job.capacity, dict | None) and not column_name(amount):
        installed = dict.fromkeys(job.farms, job.capacity)
    if not column_name(amount):
        values = np.where(np.isnan(values), farms.map(installed).astype(float), values)
    gaps = np.isnan(values)
    if not gaps.any():
        return values

    labels = farms.to_numpy()
    known = pd.Series(values).groupby(labels).ffill()
    known = known.fillna(pd.Series(labels).map(job.last_capacity).astype(float))
    known = known.groupby(labels).bfill()
    source = next(iter(amount.values())) if isinstance(amount, dict) else "--sites"
    if known.hasnans:
        farm = labels[known.isna()][0]
        raise ValueError(f"{source} gives no capacity for {quote(farm) if farm else 'any row'}.")
    notes.warn(
        f"{quote(source)} gives no capacity for {count(gaps.sum(), 'row')} from "
        f"{farms.index[gaps].min():%Y-%m-%d %H:%M}, so the nearest known one is used, such as "
        f"{known[gaps].iloc[0]:.8g}. Give it with --capacity, as a number or a file."
    )
    return known.to_numpy()
