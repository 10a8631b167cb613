"""Which columns of a table describe which wind, and the values they hold."""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.validation import as_floats

ROLES = ("u", "v", "speed", "direction", "direction_towards")

# Tried in order, on a name in lower case whose words are joined by underscores.
_SPELLINGS = {
    "direction_towards": r"wind_to_direction|(wind_?)?dir(ection)?_to(wards?)?",
    "direction": r"(wind_?)?(from_)?dir(ection)?(_from)?|wd|wdir|dd(?=_?\d\d)",
    "speed": r"wind_?(speed|spd)|ws|wspd|sfc_?wind|(si|ff)(?=_?\d\d)|(?<=\d\d)si",
    "bare_speed": r"speed",
    "u": r"(wind_)?u(_?component)?(_of)?(_?wind)?|ugrd|uas|(eastward|zonal|x)_wind",
    "v": r"(wind_)?v(_?component)?(_of)?(_?wind)?|vgrd|vas|(northward|meridional|y)_wind",
}
_PATTERNS = {
    role: re.compile(rf"(?:^|_)(?P<before>\d+|^\d+_)?(?:{words})(?P<after>_?\d+)?(?=_|$)")
    for role, words in _SPELLINGS.items()
}
_DERIVED = re.compile(
    r"(^|_)(sin|cos|std|stddev|sd|deviation|var|variance|spread|min|minimum|max|maximum|gusts?|"
    r"error|bias|diff|change|anomaly|squared?|cubed?|log|lag|lead|before|after|sector|bin|"
    r"percentile|quantile|probability|threshold|statistic)\d*(_|$)"
)
_UNIT = re.compile(r"\[.*?\]|\(.*?\)|(?<![a-z])(m/s|km/h|m_s|ms|mps|deg|degrees)$")
_METRES = re.compile(r"(?<![a-z\d])(?<!\d\.)(\d+(?:\.\d+)?)[ _]?m(?:(?=aboveground)|(?![a-z/]))")
_JOINED_METRES = re.compile(r"(?<=[a-z])(\d+(?:\.\d+)?)m(?![a-z/\d])")
# 78,5m; 78p5m; wgrib2's 78D5m; and, straight after the name of a wind, 78_5m.
_DECIMAL_MARK = re.compile(
    r"(?<=\d)[,pD](?=\d\d?[ _]?m)|(?P<whole>(?i:speed|direction|(?<![a-z])(ws|wd|u|v))_?\d{2,3})"
    r"_(?=\dm)"
)
_BARE_DECIMALS = re.compile(r"(?P<whole>\D*\d{2,3})\.\d\d?")
PREVIOUS_DAY = re.compile(r"_previous_day(\d+)")
_LEVEL_WORDS = re.compile(r"_(at|above_?ground|agl)(?=_|$)")
_WIND_LIKE = re.compile(
    r"^wind_?\d\d+$|[vw]ind.*(vel|geschw|richt|hastig|snelh|retning|mag)|"
    r"(vitesse|direction|velocid|direcci|velocit).*vi?ent"
)
_HUB_HEIGHT = 100.0
_MOST_MAIN_WINDS = 4  # Room for the usual weather models, but not for a portfolio's farms.
_FASTEST_WIND = 500  # Beyond any wind near the ground, even in km/h.


@dataclass
class Wind:
    """The columns, by role, of the wind at one height from one site or weather model."""

    source: str = ""
    height: float | None = None
    columns: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Height and source, such as ``100m_zone3``."""
        height = "" if self.height is None else f"{self.height:g}m"
        return "_".join(filter(None, [height, self.source]))

    @property
    def has_speed(self) -> bool:
        """Whether the columns give more than a direction."""
        return "u" in self.columns or "speed" in self.columns

    def read(self, table: pd.DataFrame) -> tuple[NDArray | None, NDArray | None]:
        """Return the speed and the bearing, or None for one that is not known.

        The bearing is ``exp(1j * angle)`` of where the wind comes from, and 0 in a dead calm.
        """
        given = {role: read_column(table, column, role) for role, column in self.columns.items()}
        speed = bearing = None
        if "u" in given:
            speed = np.sqrt(given["u"] ** 2 + given["v"] ** 2)
            bearing = (given["v"] + 1j * given["u"]) * (-1 / np.where(speed > 0, speed, 1))
        elif "direction" in given:
            bearing = np.exp(1j * np.radians(given["direction"]))
        elif "direction_towards" in given:
            bearing = -np.exp(1j * np.radians(given["direction_towards"]))
        return given.get("speed", speed), bearing


def read_column(table: pd.DataFrame, column: str, role: str) -> NDArray:
    values = as_floats(table[column], f"Column {column!r}, read as a wind's {role},")
    lowest = 0 if role == "speed" else -_FASTEST_WIND
    wrong = (values < lowest) | (values > _FASTEST_WIND)
    if wrong.any():
        raise ValueError(
            f"Column {column!r} is read as a wind's {role}, but {wrong.sum()} of its values cannot "
            f"be one, such as {values[wrong][0]:g}. Replace marks for missing values with NaN, "
            f"or, if the column is not a wind, set passthrough=[{column!r}]."
        )
    return values


def parse_name(column: str, others: Container[str] = ()) -> tuple[str, str, float | None] | None:
    """Return the role, source and height that a column's name states, if it names a wind."""
    text, height = _plain_words(with_decimal_point(column, others))
    if _DERIVED.search(text):
        return None
    if height is not None:
        # These short names mean a wind only beside a height.
        text = re.sub(r"^(si|ff)$", "ws", re.sub(r"^dd$", "wd", text))
    for role, pattern in _PATTERNS.items():
        if found := pattern.search(text):
            number = found["after"] or found["before"] or ""
            digits = number.strip("_")
            if height is None and digits and not _is_counter(digits, column, others):
                height, number = float(digits), ""
            other = found["before"] if found["after"] else None
            rest = [text[: found.start()], other or "", number, text[found.end() :]]
            return role, "_".join(filter(None, (part.strip("_") for part in rest))), height
    return None


def with_decimal_point(column: str, others: Container[str] = ()) -> str:
    """A name in which any height with decimals is written like ``78.5m``."""
    # pandas calls a second u100 "u100.1".
    if bare := _BARE_DECIMALS.fullmatch(column):
        return column.replace(".", "_") if bare["whole"] in others else f"{column}m"
    return _DECIMAL_MARK.sub(lambda found: f"{found['whole'] or ''}.", column)


def as_fitted(columns: Iterable[Any], fitted: Iterable[Any]) -> dict[str, str]:
    """The name under which a model knows each column that `read_weather` once named otherwise."""
    given, known = (
        {name for name in names if isinstance(name, str)} for names in (columns, fitted)
    )
    lacking = {}
    for name in sorted(known - given, reverse=True):  # Of previous runs, the latest is kept.
        live = PREVIOUS_DAY.sub("", name)
        lacking[re.sub(r"WIND_(\d+)maboveground", r"wind_speed_\1m", live)] = name
    renamed = {}
    for column in sorted(given - known):
        spellings = [column]
        if found := re.search(r"(\d+\.\d+)m$", column):
            # Decimals were rounded away, or their point was dropped.
            start, heights = column[: found.start()], (round(float(found[1])), found[1])
            spellings += [f"{start}{str(height).replace('.', '')}m" for height in heights]
        if former := next((name for name in spellings if name in lacking), None):
            renamed[column] = lacking.pop(former)
    return renamed


def _plain_words(column: str) -> tuple[str, float | None]:
    """A name in lower case, joined by underscores and without its unit; and any height in it."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column).lower().strip()
    height = None
    if metres := _METRES.search(text) or _JOINED_METRES.search(text):
        height = float(metres[1])
        text = text[: metres.start()] + " " + text[metres.end() :]
    text = "_".join(re.findall(r"[^\W_]+", _UNIT.sub(" ", text)))
    return _LEVEL_WORDS.sub("", text), height


def looks_like_wind(column: str) -> bool:
    """Whether a column that was not read as a wind is probably one all the same."""
    text, height = _plain_words(column)
    if _DERIVED.search(text):
        return False
    if (parsed := parse_name(column)) is not None:
        return parsed[2] is not None or "wind" in text
    return bool(_WIND_LIKE.search(text)) or (height is not None and text in ("wind", "vel"))


def _is_counter(digits: str, column: str, others: Container[str]) -> bool:
    """Whether a bare number counts turbines or members, as in ws_3, or ws_12 after ws_11."""
    before = (str(int(digits) - 1), str(int(digits) - 1).zfill(len(digits)))
    return int(digits) < 10 or any(column.replace(digits, n) in others for n in before)


def find_winds(columns: list[str]) -> list[Wind]:
    """Gather the columns with ordinary names into winds, in order of first appearance."""
    winds: dict[tuple[str, float | None], Wind] = {}
    names = set(columns)
    for column in columns:
        if parsed := parse_name(column, names):
            role, source, height = parsed
            roles = winds.setdefault((source, height), Wind(source, height)).columns
            if role in roles:
                raise ValueError(
                    f"Columns {roles[role]!r} and {column!r} read as the same wind. Tell them "
                    "apart with winds=, or name one in passthrough=."
                )
            roles[role] = column
    for wind in winds.values():
        roles = wind.columns
        if ("u" in roles) != ("v" in roles):
            roles.pop("u" if "u" in roles else "v")
        # Without the word "wind" or a direction beside it, a speed may be a rotor's.
        speed = roles.pop("bare_speed", None)
        if speed is not None and (roles or wind.height is not None):
            roles.setdefault("speed", speed)
    return [wind for wind in winds.values() if wind.columns]


def describe_wind(source: str, given: Any, name_of: Callable[[Any], str]) -> Wind:
    """Make a wind from the user's mapping of roles to columns."""
    roles = set(given) - {"height"} if isinstance(given, Mapping) else set()
    if not roles or not roles <= set(ROLES) or ("u" in roles) != ("v" in roles):
        raise ValueError(
            f"winds[{source!r}] must map 'u' and 'v', or 'speed' and 'direction', to columns, and "
            f"may have a 'height'; got {given!r}."
        )
    height = given.get("height")
    if height is not None and (isinstance(height, str) or not height > 0):
        raise ValueError(f"The height of winds[{source!r}] must be metres above zero: {height!r}.")
    columns = {role: name_of(given[role]) for role in ROLES if role in roles}
    return Wind(str(source), height, columns)


def hub_winds(winds: Iterable[Wind]) -> list[Wind]:
    """Of each source, the wind with a speed whose height is nearest a turbine's hub."""
    sources: dict[str, list[Wind]] = {}
    for wind in winds:
        if wind.has_speed:
            sources.setdefault(wind.source, []).append(wind)
    return [
        min(heights, key=lambda wind: abs(np.log((wind.height or _HUB_HEIGHT) / _HUB_HEIGHT)))
        for heights in sources.values()
    ]


def choose_main(winds: list[Wind], main: list[str]) -> list[Wind]:
    """The winds that `main` asks for; see `WindFeatures`."""
    winds = [wind for wind in winds if wind.has_speed]
    hubs = hub_winds(winds)
    if main == ["all"]:
        return winds
    if main == ["auto"]:
        heights = Counter(wind.source for wind in winds)
        fullest = [wind for wind in hubs if heights[wind.source] == max(heights.values())]
        unnamed = [wind for wind in hubs if not wind.source]
        return unnamed or (fullest if len(fullest) <= _MOST_MAIN_WINDS else [])
    known = {column: wind for wind in winds for column in wind.columns.values()}
    known |= {wind.source: wind for wind in hubs} | {wind.name: wind for wind in winds}
    if unknown := [name for name in main if name not in known]:
        raise ValueError(
            f"main names {unknown}, but the winds with a speed are {[wind.name for wind in winds]}."
        )
    return list({known[name].name: known[name] for name in main}.values())
