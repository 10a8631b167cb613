"""A job's capacity from outage messages, as they were known at each row's gate closure."""

import hashlib
import json
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.outage_columns import are_outage_messages, outage_columns
from skprob._data.table_sources import Source
from skprob._data.units import in_megawatts, unit_in
from skprob._desk.files import about, name_of, read_any
from skprob._desk.labels import matched, select
from skprob._desk.metering import meter_unit
from skprob._desk.notes import tell, telling
from skprob._desk.schedules import schedule_options
from skprob._desk.settings import Settings
from skprob._runtime.problems import TableError, listing, quote
from skprob._runtime.warnings import held_warnings, pass_on, warn
from skprob.preprocessing import available_capacity

# A meter may read a little above the rating, and over a history it comes well within this share.
_TOLERANCE, _LEAST_REACHED = 1.1, 0.3


def read_outages(sources: list[Source], settings: Settings, expected: bool) -> "Outages | None":
    """The messages in the tables, or None if they are none. If `expected`, they may be empty."""
    tables: list[pd.DataFrame] = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            table = source.reset_index(drop=source.index.names == [None])
        elif (names := _names_alone(source)) is not None:
            table = pd.DataFrame(columns=names)
        else:
            try:
                digest = hashlib.sha256(source.read_bytes()).digest()
                table, said = _read_file(source, digest, json.dumps(schedule_options(settings)))
            except TableError:
                if expected or tables:
                    raise
                return None
            if are_outage_messages(list(table)):
                pass_on(said)
        if not (are_outage_messages(list(table)) or (expected and table.empty)):
            if tables:
                raise ValueError(f"{name_of([source], 'A table')} holds no outage messages.")
            return None
        tables.append(_on_the_clock(table, settings))
    table = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
    return Outages(name_of(sources, "the outage messages"), table, settings)


@lru_cache(maxsize=256)
def _read_file(path: Path, digest: bytes, options: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """The messages and the reader's warnings. A backtest asks for the same file twice a day."""
    with held_warnings() as said, about(path):
        table = read_any(path, time=False, **json.loads(options))
    return table if are_outage_messages(list(table)) else table[:1].copy(), said


def _names_alone(path: Path) -> list[str] | None:
    """The header of a file with no rows, as an operator sends it when nothing is out."""
    if path.stat().st_size > 4096:
        return None
    text = path.read_bytes().decode("utf-8-sig", errors="replace").strip()
    if re.fullmatch(r'(\{\s*"\w+":\s*)?\[\s*\]\s*\}?', text):
        return []
    is_header = text and not re.search(r"[\n\d]", text)
    return [name.strip('" ') for name in re.split("[,;\t]", text)] if is_header else None


def _on_the_clock(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Times that state no zone are on the job's clock, as those of a schedule are."""
    columns = outage_columns(list(table))
    names = [columns[part] for part in ("published", "start", "end") if part in columns]
    if len(table) and any(table[name].dtype.kind == "O" for name in names):
        options = schedule_options(settings)
        times = read_any(table[names].assign(row=0), time=False, **options).set_axis(table.index)
        table = table.assign(**{name: times[name] for name in names})
    for name in names:
        if table[name].dtype.kind == "M" and table[name].dt.tz is None and settings.zone:
            times = table[name].where(table[name].dt.year < 2250)
            # In the hour that comes twice, the later reading cannot look ahead.
            later = np.zeros(len(table), dtype=bool)
            zoned = times.dt.tz_localize(
                settings.zone, ambiguous=later, nonexistent="shift_forward"
            )
            table = table.assign(**{name: zoned})
    return table


class Outages:
    """Outage messages, of one farm or with a column that names each one's farm."""

    def __init__(self, name: str, table: pd.DataFrame, settings: Settings) -> None:
        self.name, self.settings, self.columns = name, settings, outage_columns(list(table))
        with telling(aloud=False):
            self.table = select(name, table, settings.where) if len(table) else table
        # Operators publish MW. A bare `lost` is in the meter's unit, as a capacity is.
        heading = self.columns.get("lost", "")
        unit = unit_in(heading) or (None if fold(heading) == "lost" else "MW")
        hours = settings.step_minutes / 60
        self.to_meter = 1.0
        if unit is not None:
            self.to_meter = in_megawatts(unit, hours) / in_megawatts(meter_unit(settings), hours)

    def _of(self, farm: str) -> pd.DataFrame:
        if not self.settings.site or self.table.empty:
            return self.table
        labels = [name for name in self.table if fold(name) in (fold(self.settings.site), "site")]
        if not labels and (unit := self.columns.get("unit")):
            is_farm = matched(self.table[unit], self.settings.all_farms).notna()
            labels = [unit] * bool(is_farm.any())
        if not labels:
            raise ValueError(
                f"{self.name} needs a column {quote(self.settings.site)} that names the farm of "
                f"each message. Its columns are {listing(self.table)}."
            )
        farms = matched(self.table[labels[0]], self.settings.all_farms)
        if len(unknown := self.table[labels[0]][farms.isna()].dropna().unique()):
            warn(
                f"unknown farm: {self.name}",
                f"{self.name}: the messages of {listing(unknown)} are for no farm of this model, "
                "and were not used.",
            )
        # A withdrawal may name only its event.
        if (event := self.columns.get("event")) and self.table[labels[0]].hasnans:
            farms = farms.fillna(farms.groupby(self.table[event]).transform("first"))
        return self.table[(farms == farm).to_numpy()]

    def rated(self, farm: str) -> float:
        """The normal capacity of the farm's units together, as far as the messages state it."""
        rows = self._of(farm)
        if "rated" not in self.columns or rows.empty:
            return 0.0
        units = rows[self.columns["unit"]] if "unit" in self.columns else np.zeros(len(rows))
        ratings = pd.to_numeric(rows[self.columns["rated"]]).groupby(units, observed=True).median()
        return float(ratings.sum()) * self.to_meter

    def installed(self, farm: str, peak: float) -> float:
        """What the losses are taken from, where the user has not said. `peak` is the meter's."""
        rated, of = self.rated(farm), f" of {quote(farm)}" * bool(farm)
        if rated and not (peak > _TOLERANCE * rated or peak < _LEAST_REACHED * rated):
            tell(f"{self.name}: the installed capacity{of} is {rated:.8g} in the meter's unit.")
            return rated
        if not (rated or peak > 0):
            raise ValueError(f"{self.name} states no installed capacity{of}. Give it in sites=.")
        installed = float(np.fmax(rated, peak))
        stated = f"units of {rated:.8g} in all" if rated else "no installed capacity"
        warn(
            f"installed capacity: {farm}" if farm else "installed capacity",
            f"{self.name} states {stated}{of}, and the meter reaches {peak:.8g}, so outages are "
            f"taken from {installed:.8g}. Give the farm's capacity in sites=, the meter's unit in "
            "unit=, and only this farm's messages.",
        )
        return installed

    def available(self, farms: pd.Series, installed: dict[str, float], cutoff: Any) -> np.ndarray:
        """The capacity of each farm at the time in its index."""
        values = np.empty(len(farms))
        for farm in farms.unique():
            own = (farms == farm).to_numpy()
            if self.rated(farm) > _TOLERANCE * installed[farm]:
                raise ValueError(
                    f"{self.name} is about units of {self.rated(farm):.8g} in all, in "
                    f"{meter_unit(self.settings)}, but the capacity is {installed[farm]:.8g}. Give "
                    "only this farm's messages, and fit with the meter's unit in unit=."
                )
            try:
                left = available_capacity(
                    self._of(farm),
                    farms.index[own],
                    capacity=installed[farm] / self.to_meter,
                    cutoff=cutoff,
                )
            except ValueError as error:
                raise ValueError(f"{self.name}: {error}") from error
            values[own] = left.to_numpy() * self.to_meter
        return values
