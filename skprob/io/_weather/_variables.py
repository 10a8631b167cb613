"""One name and one unit for each wind, whatever a weather service calls it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skprob._data.validation import FloatArray
from skprob._runtime.problems import TableError, quote

_SPELLINGS = {
    "u": r"u|ua|ugrd|uwnd|uwind|windu(component)?|ucomponentofwind|eastwardwind|xwind",
    "v": r"v|va|vgrd|vwnd|vwind|windv(component)?|vcomponentofwind|northwardwind|ywind",
    "wind_speed": r"windspeed|ws|wspd|si",
    "wind_direction": r"wind(from)?dir(ection)?|wd|wdir",
    "wind_direction_towards": r"windtodirection|winddirectiontowards",
}
_NAMES = {
    role: re.compile(
        rf"((?P<before>\d+)m?)?({words})(at)?((?P<after>\d+)m?)?((height)?aboveground|agl|z)?"
    )
    for role, words in _SPELLINGS.items()
}
_AT_TEN_METRES = {"uas": "u", "vas": "v", "sfcwind": "wind_speed"}
_NOT_THE_MEAN_WIND = re.compile(r"gust|max|min|spread|std|neutral|storm|shear|percentile|error")
_HIGHEST = 300  # Metres. The 850 of u850 is a pressure.

_SPEED_UNITS = {
    r"m/s(ec)?|ms-1|mps|met(er|re)s?(per|/)sec(ond)?|met(er|re)s?second-1": 1.0,
    r"km/hr?|kmh(-1)?|kph|kilomet(er|re)s?(per|/)hour": 1 / 3.6,
    r"kn|kts?|knots?": 1852 / 3600,
    r"mph|mp/h|mi/h|miles?(per|/)hour": 0.44704,
    r"cm/s|cms-1": 0.01,
    r"ft/s|fts-1": 0.3048,
}
_NO_UNIT = ("", "1", "unknown", "none", "-", "~", "undefined", "ms")
_UNIT_IN_NAME = re.compile(
    r"\s*[(\[](?P<bracketed>[^()\[\]]*)[)\]]$|[ _](?P<suffix>km/?h|kph|kts?|kn|knots|mph|m/s)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Variable:
    """A variable of a file. Its `role` is None unless it is a wind."""

    name: str
    role: str | None = None
    height: float | None = None
    unit: str = ""

    def column(self, height: float | None = None, level: str = "") -> str:
        """The name in the result, at one of the variable's heights or other levels."""
        if level:
            return f"{self.role or self.name}_{level}"
        height = self.height if height is None else height
        if height is None:
            return self.role or self.name
        if self.role in ("u", "v") and height >= 10 and height == round(height):
            return f"{self.role}{height:g}"
        return f"{self.role or self.name}_{round(height)}m"

    @property
    def is_direction(self) -> bool:
        """Whether the values are angles."""
        return "direction" in (self.role or self.name.lower())

    def convert(self, values: FloatArray) -> FloatArray:
        """Speeds in m/s, directions in degrees, and Celsius for Fahrenheit."""
        unit = _plain(self.unit)
        if self.is_direction:
            return np.degrees(values) if unit.startswith("rad") else values
        if (factor := _speed_factor(unit)) is not None:
            return values * factor
        if self.role and unit not in _NO_UNIT:
            raise TableError(
                f"The wind {quote(self.name)} is in {quote(self.unit)}, which is not a known unit "
                "of speed. Convert it to m/s."
            )
        return (values - 32) / 1.8 if unit == "°f" else values


def describe(name: str, attrs: Mapping[str, Any], others: Collection[str] = ()) -> Variable:
    """What a variable is, by its name and its CF attributes. `others` are the file's names."""
    unit = str(attrs.get("units", attrs.get("unit", "")))
    role, height = _parse(name, others)
    said = f"{name} {attrs.get('long_name', '')} {attrs.get('cell_methods', '')}".lower()
    if attrs.get("GRIB_dataType") == "es":
        return Variable(f"{name}_spread", unit=unit)
    if role is None and not _NOT_THE_MEAN_WIND.search(said):
        role, _ = _parse(str(attrs.get("standard_name", "")), ())
    if role and height is None and (metres := re.search(r"(\d+)[ _]?(m|met(er|re)s?)\b", said)):
        height = float(metres[1])
    return Variable(name, role, height, unit)


def describe_column(header: str, others: Collection[str] = ()) -> Variable:
    """What a table's column is. Its header may end in a unit."""
    found = _UNIT_IN_NAME.search(header)
    if not found:
        return describe(header, {}, others)
    name, unit = header[: found.start()], found["bracketed"] or found["suffix"] or ""
    if re.fullmatch(r"\d+ ?m", unit):
        return describe(header, {}, others)
    variable = describe(name, {"units": unit}, others)
    converted = _speed_factor(_plain(unit)) not in (None, 1.0) or _plain(unit) == "°f"
    # Without its unit, a header could be that of another column.
    return variable if variable.role or converted else Variable(header)


def _parse(name: str, others: Collection[str]) -> tuple[str | None, float | None]:
    word = re.sub(r"[\W_]+", "", name.lower())
    if word in _AT_TEN_METRES:
        return _AT_TEN_METRES[word], 10.0
    for role, pattern in _NAMES.items():
        if not (found := pattern.fullmatch(word)):
            continue
        digits = found["after"] or found["before"]
        if digits is None:
            # HEFTCom24 states the height of all but the wind at 10 m.
            return role, 10.0 if any(other.startswith(f"{name}:") for other in others) else None
        counts = int(digits) < 10 or name.replace(digits, str(int(digits) - 1)) in others
        if f"{digits}m" in word or (int(digits) <= _HIGHEST and not counts):
            return role, float(digits)
    return None, None


def _plain(unit: str) -> str:
    return re.sub(r"[\s*^._]+", "", unit.lower())


def _speed_factor(unit: str) -> float | None:
    return next((f for units, f in _SPEED_UNITS.items() if re.fullmatch(units, unit)), None)
