"""What a job was told, and what it found in its files."""

import os
import re
from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, field, fields, replace
from glob import glob
from inspect import signature
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.sites import PLACE
from skprob._data.time import duration_seconds
from skprob._desk.market import Market, split_price_reading
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.problems import listing
from skprob.io import read_table

# A number, {"column": name}, {"file": path} or {"table": DataFrame}; None for none.
Amount = float | dict[str, Any] | None
TOTAL = "total"
DEFAULT_CUTOFF = "12:00"
_BY_FARM = ("peaks", "last_capacity", "fits")
READING = [
    name for name in signature(read_table).parameters if name not in ("path", "text_columns")
]


@dataclass
class Settings(VersionedPickle):
    """The settings of a daily job. They are stored in its file, so a new field needs a default."""

    target: str
    site: str | None = None
    """The meter's column that names the farm; None for one farm."""
    sites: dict[str, dict[str, float]] = field(default_factory=dict)
    """The place and capacity of each farm, as far as they were given."""
    where: list[list[str]] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    power_forecasts: list[str] = field(default_factory=list)
    capacity: Amount = None
    limit: Amount = None
    cutoff: str = ""
    """Empty until `fit` has chosen the default."""
    delay: str | dict[str, str] = "0h"
    zone: str | None = None
    grid_method: str = "nearest"
    issue_time: str | None = None
    preset: str = "fast"
    estimator: Any = None
    meter_reading: dict[str, Any] = field(default_factory=dict)
    weather_reading: dict[str, Any] = field(default_factory=dict)
    market: Market = field(default_factory=Market)
    retired: list[str] = field(default_factory=list)

    # What `fit` finds begins here.
    farms: list[str] = field(default_factory=lambda: [""])
    """One farm on its own has the empty name."""
    other_farms: list[str] = field(default_factory=list)
    """The retired farms and, in the settings of one group, the rest of the fleet."""
    meter_habits: dict[str, str] = field(default_factory=dict)
    aliases: list[str] = field(default_factory=list)
    """What the meter file of one farm says in every row, which may be the farm's name."""
    columns: list[str] = field(default_factory=list)
    feeds: dict[str, list[str]] = field(default_factory=dict)
    """The columns of each weather feed. One that was given no name has the empty one."""
    is_joined: bool = False
    """Whether the weather was in the meter file."""
    has_runs: bool = True
    """Whether the weather had issue times."""
    step_minutes: int = 60
    phase_minutes: int = 0
    """How long after a whole step, in UTC, the meter's stamps lie."""
    hold_minutes: float = 0.0
    """How long the last values of a run are kept, unless `holds` has the feed."""
    holds: dict[str, float] = field(default_factory=dict)
    lead_hours: list[float] = field(default_factory=list)
    """The shortest and longest lead time in the history."""
    usual_reach_hours: float = 0.0
    """The longest lead time of an ordinary day there."""
    learned_from: str = ""
    n_fitted: int = 0
    peaks: dict[str, float] = field(default_factory=dict)
    last_capacity: dict[str, float] = field(default_factory=dict)
    fits: dict[str, dict[str, Any]] = field(default_factory=dict)
    """When each farm's model was fitted and is due again, and how its last refit ended."""
    stamp: str | None = None
    """How the meter is stamped, if its rows are moved to the starts of their periods."""
    header_stamp: str | None = None
    """The end of a period at which the first meter's header says that it is stamped."""
    prices: pd.DataFrame | None = None
    """All that were learned. Only the bids need them, and no farm's model does."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(Settings("")) | state)

    def unfitted(self) -> Self:
        """A copy without what `fit` has found."""
        given = takewhile(lambda name: name != "farms", (each.name for each in fields(self)))
        return type(self)(**{name: copy(getattr(self, name)) for name in given})

    def of_farms(self, farms: Collection[str]) -> Self:
        """The settings for those of `farms` that are not retired, light enough to send."""
        own = set(farms).intersection(self.farms)
        by_farm: dict[str, Any] = {
            name: {farm: fact for farm in sorted(own) if (fact := facts.get(farm)) is not None}
            for name, facts in vars(self).items()
            if name in _BY_FARM or (name == "sites" and self.site)
        }
        others = [farm for farm in self.all_farms if farm not in own]
        return replace(self, farms=sorted(own), other_farms=others, prices=None, **by_farm)

    def take_in(self, group: Self, *, with_all_found: bool = False) -> None:
        """Keep what a group has learned of its farms. The first one speaks for all in the rest."""
        for name, value in vars(group).items():
            if name in _BY_FARM:
                getattr(self, name).update(value)
            elif with_all_found and name not in ("farms", "other_farms", "sites", "prices"):
                setattr(self, name, value)
        if isinstance(self.capacity, dict) and "installed" in self.capacity:
            found = group.capacity["installed"] | self.capacity["installed"]  # type: ignore[index]
            self.capacity["installed"].update(found)

    def for_other_files(
        self, target: str | None = None, site: str | None = None, where: Any = None, **reading: Any
    ) -> Self:
        """The settings for files that differ from those that the job was fitted on."""
        if site and not self.site:
            raise ValueError(
                "This model is of one farm. Fit it with site=, or choose rows with where=."
            )
        for_prices, reading = split_price_reading(reading)
        for_meter, for_weather = split_reading(reading, "weather")
        return replace(
            self,
            market=replace(self.market, price_reading=self.market.price_reading | for_prices),
            target=target or self.target,
            site=site or self.site,
            where=as_conditions(where) or self.where,
            meter_reading=self.meter_reading | for_meter,
            weather_reading=self.weather_reading | for_weather,
        )

    @property
    def all_farms(self) -> list[str]:
        """The names that are no misspelling in a file."""
        return [*self.farms, *self.other_farms]

    @property
    def places(self) -> pd.DataFrame | None:
        """The coordinates of a portfolio's farms, if they were given."""
        places = pd.DataFrame.from_dict(self.sites, orient="index").filter(PLACE)
        return places if self.site and not places.empty else None

    @property
    def sizes(self) -> dict[str, float]:
        """The most that each farm is known to be able to produce."""
        stated = {farm: row["capacity"] for farm, row in self.sites.items() if "capacity" in row}
        if isinstance(self.capacity, float):
            stated = dict.fromkeys(self.farms, self.capacity) | stated
        return self.peaks | stated | self.last_capacity

    @property
    def step(self) -> pd.Timedelta:
        """The time from one measurement to the next."""
        return pd.Timedelta(minutes=self.step_minutes)

    @property
    def due(self) -> str:
        """The cut-off in words."""
        if ":" in self.cutoff:
            return f"at {self.cutoff}{f' ({self.zone})' if self.zone else ''} on the day before"
        return f"{self.cutoff} ahead"

    @property
    def delays(self) -> str:
        """The delay in words."""
        if isinstance(self.delay, str):
            return self.delay
        return ", ".join(f"{delay} for {feed}" for feed, delay in self.delay.items())

    @property
    def has_capacity(self) -> bool:
        """Whether the model learns shares of a capacity."""
        return self.capacity is not None or any("capacity" in row for row in self.sites.values())

    def delay_of(self, feed: str) -> pd.Timedelta:
        """How long a run of this feed takes to arrive."""
        if isinstance(self.delay, dict) and feed not in self.delay:
            raise ValueError(f"delay= names {listing(self.delay)}, but not the feed {feed!r}.")
        return span(self.delay[feed] if isinstance(self.delay, dict) else self.delay, "delay")

    def in_zone(self, moment: Any) -> pd.Timestamp:
        """A moment on the job's clock. One that states no zone is taken to be on it already."""
        moment = pd.Timestamp(moment)
        if moment.tz is None:
            return moment.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        return moment.tz_convert(self.zone)


def span(value: Any, name: str) -> pd.Timedelta:
    """A fixed length of time."""
    return pd.Timedelta(seconds=duration_seconds(value, name))


def span_text(value: Any, name: str) -> str:
    """A `span` as text that pandas reads."""
    seconds = duration_seconds(value, name)
    is_spelt = isinstance(value, str) and value[-1].isalpha()
    return value if is_spelt else f"{seconds / 3600:.10g}h"


def check_zone(zone: Any, name: str) -> str | None:
    """The name under which a time zone is stored."""
    if zone is None:
        return None
    text = "UTC" if str(zone) == "tzutc()" else str(zone)
    try:
        pd.Timestamp(0, tz=text)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name}={text!r} is no zone. Give one like Europe/Berlin or UTC+01:00."
        ) from None
    return text


def split_reading(options: dict[str, Any], twin: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of `read_table` for the meter, and those that begin with `twin`."""
    if unknown := [name for name in options if name.removeprefix(f"{twin}_") not in READING]:
        raise TypeError(f"There is no option {listing(unknown)}.")
    given = {
        name: str(value) if name.endswith("timezone") else value
        for name, value in options.items()
        if value is not None
    }
    twins = {name: given[f"{twin}_{name}"] for name in READING if f"{twin}_{name}" in given}
    return {name: value for name, value in given.items() if name in READING}, twins


def as_names(names: Any) -> list[str]:
    """One name, several or none."""
    return [names] if isinstance(names, str) else [] if names is None else list(map(str, names))


def as_conditions(where: Any) -> list[list[str]]:
    """Columns with the value that each must have, from a dict, pairs or "site=north"."""
    items = (
        where.items() if isinstance(where, dict) else [where] if isinstance(where, str) else where
    )
    pairs = [item.split("=", 1) if isinstance(item, str) else item for item in items or ()]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"where must be like {{'site': 'north'}}; got {where!r}.")
    return [list(map(str, pair)) for pair in pairs]


def as_amount(given: Any, name: str, *, zero: bool = True) -> Amount:
    """A capacity or a limit. A file is found again from any folder."""
    given = as_pandas(given)
    if isinstance(given, pd.Series | pd.DataFrame):
        return {"table": given.to_frame(name) if given.ndim == 1 else given.copy()}
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        # A column may share its name with a folder, or be called "capacity (MW/h)".
        is_several = isinstance(given, str) and re.search(r"[/\\*]", given) and glob(str(path))
        is_file = path.is_file() or is_several or not isinstance(given, str)
        return {"file": str(path.absolute())} if is_file else {"column": given}
    if given is None:
        return None
    if not (isinstance(given, int | float | np.number) and 0 <= given < np.inf and (zero or given)):
        raise ValueError(
            f"{name} must be a number above 0, a column's name, a file or a table; got {given!r}."
        )
    return float(given)


def column_name(amount: Amount) -> str:
    """The column that an amount names, or else nothing."""
    return amount.get("column", "") if isinstance(amount, dict) else ""
