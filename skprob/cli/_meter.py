"""From a meter file to one checked measurement for each farm and time."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.validation import clip_to_bounds
from skprob._runtime.problems import quote
from skprob.cli._console import Notes, count
from skprob.cli._doubts import extent
from skprob.cli._files import (
    column_of,
    habits_of,
    is_numeric,
    label,
    matched,
    read_file,
    select,
    usual_step,
)
from skprob.cli._job import Job
from skprob.io import TableError

FEWEST_ROWS = 10
# A meter may have changed its step, and then the one that it has now is wanted.
_RECENT_STAMPS = 200
_FEWEST_TO_RISE = 100


@dataclass
class Meter:
    """The rows of a meter file that have a measurement, with the farm of each."""

    path: Path
    table: pd.DataFrame
    power: pd.Series
    farms: pd.Series

    def take(self, rows: Any) -> "Meter":
        """Some rows, by position or mask."""
        return Meter(self.path, self.table.iloc[rows], self.power.iloc[rows], self.farms.iloc[rows])

    @property
    def step(self) -> pd.Timedelta | None:
        """The time between the latest measurements."""
        return usual_step(self.power.index.unique().sort_values()[-_RECENT_STAMPS:])

    def distinct(self, notes: Notes) -> "Meter":
        """A row for each farm and time, in order of time."""
        keys = pd.DataFrame({"time": self.power.index, "farm": self.farms.to_numpy()})
        copies = keys.assign(power=self.power.to_numpy()).duplicated().to_numpy()
        clashes = keys[~copies].duplicated()
        if clashes.any():
            same = (keys == keys.loc[clashes.idxmax()]).all(axis=1).to_numpy()
            raise repeated_time(self.path, self.table.drop(columns=self.power.name), same)
        if copies.any():
            left_out = count(copies.sum(), "row")
            notes.add(f"{self.path}: left out {left_out} with the same time and power as another.")
        return self.take(keys[~copies].sort_values(["time", "farm"]).index.to_numpy())


def read_meter(path: Path, job: Job, notes: Notes, *, is_first: bool = False) -> Meter:
    """Read the file, on the clock of the job. Of the first, the job learns how it is written."""
    labels = [name for name, _ in job.where] + ([job.site] if job.site else [])
    reading = job.meter_reading | {"text_columns": job.ignore + labels}
    table = read_file(path, reading, notes, target=job.target, habits=job.meter_habits)
    if is_first:
        job.meter_habits = habits_of(path, reading, table)
    table = select(path, table, job.where, notes)
    if job.zone and table.index.tz is None:
        raise TableError(
            f"{path}: its times state no zone.", ("timezone", "UTC"), ("timezone", job.zone)
        )
    if job.zone:
        table = table.tz_convert(job.zone)
    power = as_power(table[column_of(path, table, job.target, "target")])
    farms = _farms(path, table, job.site) if job.site else pd.Series("", table.index)
    if n_empty := power.isna().sum():
        notes.add(f"{path}: left out {count(n_empty, 'row')} with no {quote(power.name)}.")
    return Meter(path, table, power, farms).take(power.notna().to_numpy())


def _farms(path: Path, table: pd.DataFrame, site: str) -> pd.Series:
    if fold(site) not in map(fold, table):
        for name in table.select_dtypes(exclude=["number", "datetime", "datetimetz"]):
            if matched(table[name], [site]).notna().any():
                raise TableError(
                    f"{path}: {quote(site)} is a farm, and --site takes the column of farms.",
                    ("site", name),
                    ("where", f"{name}={site}"),
                )
    column = table[column_of(path, table, site, "site")]
    if column.hasnans:
        raise ValueError(
            f"{path}: {quote(column.name)} is empty in {count(column.isna().sum(), 'row')}, first "
            f"at {column.index[column.isna()][0]}. Name the farm in every row."
        )
    # One farm may have been typed in several ways.
    spellings = {fold(each): label(each) for each in reversed(column.unique())}
    return column.astype(object).map({each: spellings[fold(each)] for each in column.unique()})


def repeated_time(path: Path, table: pd.DataFrame, same: np.ndarray) -> ValueError:
    """The error for the rows in `same`, which have one time and different values."""
    rows = table[same]
    statement = f"{path}: several rows have the time {rows.index[0]}"
    for name, column in rows.items():
        if column.nunique() > 1 and column.dtype.kind == "M":
            return ValueError(
                f"{statement}. They differ in {quote(name)}: if those are weather runs, choose "
                "among them with --cutoff."
            )
        # Farms may begin at different times, so this time need not have them all.
        is_label = not is_numeric(column) or table[name].nunique() <= len(column)
        if column.nunique() == len(column) and is_label and table[name].nunique() < len(table) / 2:
            return TableError(
                f"{statement}, and differ in {quote(name)}.",
                ("site", name),
                ("where", f"{name}={label(column.iloc[0])}"),
            )
    return ValueError(
        f"{statement}. Keep one row for each time. If the file has several farms, pass --site "
        "COLUMN; if the clocks went back then, pass --timezone."
    )


def as_power(column: pd.Series) -> pd.Series:
    """The target as floats."""
    if not is_numeric(column):
        raise ValueError(f"The target {quote(column.name)} must be a column of numbers.")
    return column.astype(float).replace([-np.inf, np.inf], np.nan)


def check_power(y: pd.Series, capacity: float | None, farm: str = "") -> None:
    """Refuse measurements that cannot be the power of a farm of this capacity."""
    if y.isna().all():
        raise ValueError(f"The target {quote(y.name)} has no values.")
    changes = y.dropna().sort_index().diff().dropna()
    if (changes > 0).sum() >= _FEWEST_TO_RISE and (changes < 0).sum() < (changes > 0).sum() / 20:
        raise ValueError(
            f"{extent(y, farm)} and hardly ever falls, like the register of an energy meter. Give "
            "the difference between its readings."
        )
    try:
        clip_to_bounds(y.dropna().to_numpy(), (0, capacity))
    except ValueError as error:
        limits = f"outside 0 to {capacity:.8g}" if capacity else "below 0"
        statement = f"{extent(y, farm)}, far {limits}."
        # Values just outside are no fault, since an idle turbine draws power.
        excess = (y - y.clip(0, capacity)).abs()
        faulty = y[excess > (capacity or y.abs().max()) / 10].unique()
        if 0 < len(faulty) <= 3:
            raise TableError(
                f"{statement} Are the values out there faulty?",
                ("missing", [f"{value:.15g}" for value in faulty]),
            ) from error
        mend = "Power that is produced must be positive."
        if capacity and y.max() - capacity > -y.min():
            mend = "Give --capacity in the unit of that column."
        raise ValueError(f"{statement} {mend}") from error
