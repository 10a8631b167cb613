"""Which columns belong to which feed, and a feed's values as numbers that can be averaged."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.tables import column_positions
from skprob._data.time import LEAD_NAME
from skprob._data.validation import FloatArray, as_floats
from skprob._data.weather_names import is_weather
from skprob._data.winds import Wind, hub_winds
from skprob._runtime.pickling import VersionedPickle

UNNAMED = "weather"
# More sources than this are masts, turbines or grid points, and a model for each would be slow.
_MOST_FOUND = 8


@dataclass
class Feed(VersionedPickle):
    """A feed's columns. Its first `n_main` values are those by which it is compared."""

    name: str
    columns: list[str]
    winds: list[Wind]
    """Those with a speed, the one nearest the hub first."""
    plain: list[str]
    """Its other numbers. Without a wind, the first of them is a forecast of the power."""

    @property
    def n_main(self) -> int:
        return _width(self.winds[0]) if self.winds else 1

    @property
    def n_wind(self) -> int:
        return sum(map(_width, self.winds))

    @property
    def width(self) -> int:
        return self.n_wind + len(self.plain)

    def read(self, table: pd.DataFrame) -> FloatArray:
        """``(n, width)``: each wind's speed and any vector, and then the plain columns."""
        parts = []
        for wind in self.winds:
            given = {role: _numbers(table, name) for role, name in wind.columns.items()}
            if "u" in given:
                vector = given["u"] + 1j * given["v"]
            else:
                angle = np.radians(given.get("direction", given.get("direction_towards", 0) + 180))
                vector = -given["speed"] * (np.sin(angle) + 1j * np.cos(angle))
            parts += [given.get("speed", np.abs(vector)), vector.real, vector.imag][: _width(wind)]
        return np.column_stack([*parts, *(_numbers(table, name) for name in self.plain)])

    def as_columns(self, values: FloatArray) -> dict[str, tuple[FloatArray, slice]]:
        """The reverse of `read`: each column, and the values that it was made from.

        A vector gives only the direction, since averaging shortens it.
        """
        columns: dict[str, tuple[FloatArray, slice]] = {}
        place = 0
        for wind in self.winds:
            own = slice(place, place + _width(wind))
            speed, *vector = values[:, own].T
            roles, place = {"speed": speed.clip(0)}, own.stop
            if vector:
                angle = np.arctan2(*vector)
                roles |= {"u": roles["speed"] * np.sin(angle), "v": roles["speed"] * np.cos(angle)}
                roles["direction_towards"] = np.degrees(angle) % 360
                roles["direction"] = (np.degrees(angle) + 180) % 360
            columns |= {name: (roles[role], own) for role, name in wind.columns.items()}
        plain = enumerate(self.plain, place)
        return columns | {name: (values[:, at], slice(at, at + 1)) for at, name in plain}


def find_feeds(
    given: Any, table: pd.DataFrame, winds: list[Wind], power: Sequence[str], keys: Collection
) -> list[Feed]:
    """The feeds for the parameter `feeds`. `keys` are the columns that tell rows apart."""
    free = [name for name in table.columns if name not in keys and name not in power]
    if isinstance(given, Mapping) and given:
        groups = _stated(given, table, keys)
    elif given is None or (isinstance(given, str) and given == "auto"):
        groups = _by_prefix(free, winds) if given else {}
    else:
        raise ValueError(
            "feeds must be 'auto', None or a dict of each feed's columns, such as "
            f"{{'icon': ['icon_u100', 'icon_v100']}}; got {given!r}."
        )
    if not groups and (winds or not power):
        in_wind = {name for wind in winds for name in wind.columns.values()}
        groups = {UNNAMED: [name for name in free if name in in_wind or is_weather(str(name))]}
    feeds = [_feed(name, columns, table, winds, power) for name, columns in groups.items()]
    taken = {name for feed in feeds for name in feed.columns}
    feeds += [Feed(name, [name], [], [name]) for name in power if name not in taken]
    # Beside real feeds, one with no wind or power, such as of temperatures, is for all members.
    feeds = [feed for feed in feeds if feed.winds or set(feed.plain) & set(power)] or feeds
    if given is None:
        return [Feed(UNNAMED, [name for feed in feeds for name in feed.columns], [], [])]
    if len(feeds) > 1 and (empty := [feed.name for feed in feeds if not feed.width]):
        raise ValueError(f"The feeds {empty} have no column of numbers. Give each its wind.")
    return feeds


def _feed(
    name: str, columns: list[str], table: pd.DataFrame, winds: list[Wind], power: Sequence[str]
) -> Feed:
    own = [w for w in winds if w.has_speed and set(w.columns.values()) <= set(columns)]
    hubs = hub_winds(own)
    own = hubs + [wind for wind in own if wind not in hubs]
    # Beside a wind, or after the first, a power forecast is a feed of its own.
    forecast = [column for column in columns if column in power][: not own]
    rest = [column for column in columns if column not in power]
    in_wind = {column for wind in own for column in wind.columns.values()}
    plain = [c for c in rest if c not in in_wind and table[c].dtype.kind in "iuf"]
    return Feed(name, forecast + rest, own, forecast + plain)


def _stated(given: Mapping, table: pd.DataFrame, keys: Collection) -> dict[str, list[str]]:
    groups = {}
    for name, columns in given.items():
        places = column_positions(table, columns, f"feeds[{name!r}]")
        groups[str(name)] = [c for c in table.columns[places] if c not in keys]
    # A column that several feeds list, such as the lead time, is for all.
    listed = pd.Series([column for columns in groups.values() for column in columns])
    shared = set(listed[listed.duplicated()])
    return {name: [c for c in columns if c not in shared] for name, columns in groups.items()}


def _by_prefix(columns: list[str], winds: list[Wind]) -> dict[str, list[str]]:
    """The columns of each prefix, if every wind has one. A suffix names a place, not a feed."""
    prefixes = {}
    for wind in filter(lambda wind: wind.has_speed, winds):
        column = next(iter(wind.columns.values()))
        pairs = zip(_words(column), wind.source.split("_"), strict=False)
        words = tuple(word for word, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
        spelt = re.match(r"[\W_]*".join(words), column, re.IGNORECASE)
        prefixes[words] = spelt[0] if spelt else "_".join(words)
    if () in prefixes or len(prefixes) > _MOST_FOUND:
        return {}
    groups: dict[str, list[str]] = {name: [] for name in prefixes.values()}
    for column in columns:
        words = _words(str(column))
        fitting = [prefix for prefix in prefixes if words[: len(prefix)] == prefix]
        if fitting and column != LEAD_NAME:
            groups[prefixes[max(fitting, key=len)]].append(column)
    return groups


def _words(column: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column).lower()))


def _width(wind: Wind) -> int:
    return 1 if set(wind.columns) == {"speed"} else 3


def _numbers(table: pd.DataFrame, column: str) -> FloatArray:
    values = as_floats(table[column], f"Column {column!r}")
    return np.where(np.isinf(values), np.nan, values)
