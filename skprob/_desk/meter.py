"""From meter files or frames to one checked measurement for each farm and time."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.names import find_column, fold
from skprob._data.validation import clip_to_bounds
from skprob._desk.doubts import extent
from skprob._desk.files import (
    Source,
    habits_of,
    list_tables,
    name_of,
    period,
    read_source,
    stamp_step,
)
from skprob._desk.labels import column_of, is_numeric, label, matched, select
from skprob._desk.metering import in_one_step, on_starts, stamp_of
from skprob._desk.notes import tell, telling
from skprob._desk.settings import Settings
from skprob._runtime.problems import count, describe, listing, quote
from skprob._runtime.warnings import warn
from skprob.io import TableError

FEWEST_ROWS = 10
# A meter may have changed its step, and then the one that it has now is wanted.
_RECENT_STAMPS, _STEADY_STAMPS = 200, 16
_FEWEST_TO_RISE = 100
_MOST_NAMED = 8
_MOST_CORRECTED = _MOST_NAMELESS = 0.2
# One line of several fields, with nothing like a time in it.
_ONLY_A_HEADER = re.compile(rb"(?!.*\d[-:./]\d)(?=.*[,;\t])[^\r\n]+\s*")
_STATUS = re.compile("status|quality|version|revision|run|valid|final")


@dataclass
class Meter:
    """The rows of a meter file that have a measurement, with the farm of each."""

    name: str
    table: pd.DataFrame
    power: pd.Series
    farms: pd.Series

    def take(self, rows: Any) -> "Meter":
        """Some rows, by position or mask."""
        return Meter(self.name, self.table.iloc[rows], self.power.iloc[rows], self.farms.iloc[rows])

    @property
    def step(self) -> pd.Timedelta | None:
        """The time between the latest measurements."""
        stamps = self.power.index.unique()[-_RECENT_STAMPS:]
        return self.steady_step or stamp_step(stamps)

    @property
    def steady_step(self) -> pd.Timedelta | None:
        """The step that the very last measurements all keep, if they do."""
        stamps = self.power.index.unique()[-_STEADY_STAMPS:]
        steps = (stamps[1:] - stamps[:-1]).round("min").unique()
        return steps[0] if len(stamps) == _STEADY_STAMPS and len(steps) == 1 else None

    def of(self, farms: Collection[str]) -> "Meter":
        """The rows of these farms."""
        own = self.farms.isin(farms).to_numpy()
        return self if own.all() else self.take(own)

    def between(self, first: Any, last: Any, inclusive: str = "both") -> "Meter":
        """The rows that are stamped from `first` to `last`; all if these are None."""
        if first is None:
            return self
        return self.take(self.power.index.to_series().between(first, last, inclusive).to_numpy())

    def before(self, moment: pd.Timestamp) -> "Meter":
        """The rows that are stamped earlier."""
        return self.take(self.power.index < moment)


def has_no_rows(given: Any) -> bool:
    """Whether this is None or empty, as a query, a search or an export is when nothing is new."""
    given = as_pandas(given)
    if isinstance(given, list | tuple):
        return all(map(has_no_rows, given))
    if isinstance(given, str | Path) and str(given).lower().endswith(".csv"):
        with suppress(OSError), Path(given).expanduser().open("rb") as file:
            return bool(_ONLY_A_HEADER.fullmatch(file.read(2**16)))
    return given is None or (isinstance(given, pd.DataFrame | pd.Series) and not len(given))


def read_meter(given: Any, settings: Settings, *, is_first: bool = False) -> Meter:
    """A row for each farm and time, in order of time and on the job's clock.

    Of two values for one time, that of the later table or row is kept. Of the first meter, the
    job learns how it is written.
    """
    sources, failures = list_tables(given, settings.target), []
    parts: list[Meter] = []
    with telling(aloud=len(sources) <= _MOST_NAMED):
        for source in sources:
            try:
                parts.append(_read_one(source, settings, is_first and not parts))
            except (ValueError, OSError) as error:
                if is_first and getattr(error, "settings", None):
                    raise
                failures.append((name_of([source], "the meter"), error))
    if not parts:
        raise failures[-1][1]
    for name, failure in failures:
        warn(f"broken file: {name}", f"A meter file was left out. {describe(failure)}")
    meter = join_meters(name_of(sources, "the meter"), parts)
    meter.power = in_one_step(meter.power, meter.farms, meter.step, settings)
    return meter


def join_meters(name: str, parts: list[Meter]) -> Meter:
    """One meter of the rows of all. Of two values for one farm and time, the later one is kept."""
    if len({part.power.index.tz is None for part in parts}) > 1:
        raise TableError("Only some of the meter's files state a zone.", ("timezone", "UTC"))
    zone, target = parts[0].power.index.tz, parts[0].power.name
    table, power, farms = (
        pd.concat(each.tz_convert(zone) if zone else each for each in column)
        for column in zip(*((p.table, p.power, p.farms) for p in parts), strict=True)
    )
    return _distinct(Meter(name, table, power.rename(target), farms))


def _read_one(source: Source, settings: Settings, is_first: bool) -> Meter:
    name = name_of([source], "the meter")
    labels = [name for name, _ in settings.where] + ([settings.site] if settings.site else [])
    reading = settings.meter_reading | {"text_columns": settings.ignore + labels}
    read = partial(read_source, source, name, target=settings.target, habits=settings.meter_habits)
    try:
        table = read(reading)
    except TableError:
        if settings.site and (words := _words_for_power(read, reading, name, settings)):
            reading["missing"] = [*np.ravel(np.array(reading.get("missing", []), object)), *words]
        table = read(reading, is_unattended=bool(settings.n_fitted) and not is_first)
    if is_first and isinstance(source, Path):
        settings.meter_habits = habits_of(source, reading, table)
    table = select(name, table, settings.where)
    if settings.zone and table.index.tz is None:
        raise TableError(
            f"{name}: its times state no zone.", ("timezone", "UTC"), ("timezone", settings.zone)
        )
    if settings.zone:
        table = table.tz_convert(settings.zone)
    table = _with_a_farm(name, table, settings.site) if settings.site else table
    power = as_power(table[column_of(name, table, settings.target, "target")])
    farms = _farms(name, table, settings.site) if settings.site else pd.Series("", table.index)
    if n_empty := power.isna().sum():
        tell(f"{name}: left out {count(n_empty, 'row')} with no {quote(power.name)}.")
    meter = Meter(name, table, power, farms).take(power.notna().to_numpy())
    _refuse_mixed_series(meter, is_first)
    stamp = stamp_of(source, table, reading, settings, is_first)
    return Meter(name, *on_starts(meter.table, meter.power, meter.farms, stamp, settings))


def _words_for_power(read: Any, reading: dict[str, Any], name: str, settings: Settings) -> Any:
    """The words that some farms have in place of numbers, which must not stop the others."""
    try:
        table = read(reading | {"text_columns": [*reading["text_columns"], settings.target]})
        cells, farms = (table[find_column(n, table)] for n in (settings.target, settings.site))
    except ValueError:
        return []
    is_word = (cells.notna() & ~cells.astype(str).str.contains(r"\d")).to_numpy()
    for farm, words in cells[is_word].groupby(farms[is_word].map(label).to_numpy()):
        warn(
            f"not a number: {farm}",
            f"{name}: left out {count(len(words), 'row')} of {quote(farm)} with "
            f"{listing(words.unique())} in place of a number. Send them again once corrected, or "
            "name the word in missing=.",
        )
    return cells[is_word].unique().tolist()


def _with_a_farm(name: str, table: pd.DataFrame, site: str) -> pd.DataFrame:
    """The table less a few rows that name no farm. Many are a fault of its layout."""
    is_empty = table[[each for each in table if fold(each) == fold(site)]].isna().any(axis=1)
    if not 0 < is_empty.mean() <= _MOST_NAMELESS:
        return table
    warn(
        f"unknown farm: {name}",
        f"{name}: left out {count(is_empty.sum(), 'row')} in which {quote(site)} is empty, "
        f"{period(table.index[is_empty])}. Name the farm in every row.",
    )
    return table[~is_empty.to_numpy()]


def _keys(meter: Meter) -> pd.DataFrame:
    return pd.DataFrame({"time": meter.power.index, "farm": meter.farms.to_numpy()})


def _refuse_mixed_series(meter: Meter, is_first: bool) -> None:
    """Two values for one time are a correction, unless they are of two farms, runs or hours."""
    keys = _keys(meter)
    clashes = keys[~keys.assign(power=meter.power.to_numpy()).duplicated()].duplicated()
    if not clashes.any():
        return
    same = (keys == keys.loc[clashes.idxmax()]).all(axis=1).to_numpy()
    table, time = meter.table.drop(columns=meter.power.name), meter.power.index[same][0]
    statement = f"{meter.name}: several rows have the time {time}"
    is_common = clashes.mean() > _MOST_CORRECTED
    for name, column in table[same].items():
        if column.nunique() > 1 and column.dtype.kind == "M" and is_common:
            raise ValueError(
                f"{statement}. They differ in {quote(name)}: if those are weather runs, give them "
                "apart from the meter, in weather=."
            )
        # Farms may begin at different times, so this time need not have them all.
        is_label = not is_numeric(column) or table[name].nunique() <= len(column)
        is_label &= is_common or not _STATUS.search(fold(name))
        if column.nunique() == len(column) and is_label and table[name].nunique() < len(table) / 2:
            raise TableError(
                f"{statement}, and differ in {quote(name)}.",
                ("site", name),
                ("where", {name: label(column.iloc[0])}),
            )
    may_repeat = time.tz is None and time.dayofweek == 6 and time.month in (4, 10, 11)
    if is_first and (is_common or (may_repeat and 1 <= time.hour <= 3)):
        raise ValueError(
            f"{statement}. Keep one row for each time. If the file has several farms, pass "
            "site='COLUMN'; if the clocks went back then, pass timezone=."
        )


def _distinct(meter: Meter) -> Meter:
    keys = _keys(meter)
    repeated = keys.duplicated(keep="last").to_numpy()
    copies = keys.assign(power=meter.power.to_numpy()).duplicated(keep="last").to_numpy()
    if copies.any():
        left_out = count(copies.sum(), "row")
        tell(f"{meter.name}: left out {left_out} with the same time and values as another.")
    if (replaced := repeated & ~copies).any():
        warn(
            "several values",
            f"{meter.name}: {count(replaced.sum(), 'row')} came again with another value, "
            f"{period(meter.power.index[replaced])}. The last one given is used. If that is not "
            "the corrected one, put the rows or files in the order in which they came.",
        )
    return meter.take(keys[~repeated].sort_values(["time", "farm"]).index.to_numpy())


def _farms(path: str, table: pd.DataFrame, site: str) -> pd.Series:
    if fold(site) not in map(fold, table):
        for name in table.select_dtypes(exclude=["number", "datetime", "datetimetz"]):
            if matched(table[name], [site]).notna().any():
                raise TableError(
                    f"{path}: {quote(site)} is a farm, and site= takes the column of farms.",
                    ("site", name),
                    ("where", {name: site}),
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
            mend = "Give capacity= in the unit of that column."
        raise ValueError(f"{statement} {mend}") from error
