"""One name and one unit for each wind, whatever a weather service calls it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skprob._data.validation import FloatArray
from skprob._data.winds import with_decimal_point
from skprob._runtime.problems import TableError, quote

_SPELLINGS = {
    "u": r"u|ua|ugrd|uwnd|uwind|windu(component)?|ucomponentofwind|eastwardwind|xwind",
    "v": r"v|va|vgrd|vwnd|vwind|windv(component)?|vcomponentofwind|northwardwind|ywind",
    "wind_speed": r"windspeed|ws|wspd|si|wind(?=[\d.]+maboveground)",
    "wind_direction": r"wind(from)?dir(ection)?|wd|wdir",
    "wind_direction_towards": r"windtodirection|winddirectiontowards",
}
_NUMBER = r"\d+(?:\.\d+)?"
_NAMES = {
    role: re.compile(
        rf"((?P<before>{_NUMBER})m?)?({words})(at)?((?P<after>{_NUMBER})m?)?"
        r"((height)?aboveground|agl|z)?"
    )
    for role, words in _SPELLINGS.items()
}
_AT_TEN_METRES = {"uas": "u", "vas": "v", "sfcwind": "wind_speed"}
_NOT_THE_MEAN_WIND = re.compile(
    r"gust|max|(?<!\d)(?<!\d[ _-])min(?!ute)|spread|std|neutral|storm|shear|percentile|error"
)
_STATISTIC = re.compile(r"percentile|quantile|probability|spread|standard[ _]deviation|variance")
_CELL_METHOD = re.compile(r": *(maximum|minimum|standard_deviation|variance)")
# Standard names of other things, and the modifiers of CF's appendix C.
_OTHER_QUANTITY = re.compile(
    r"gust|shear|stress|geostrophic|tendency|wave|sea_(water|ice)|upward|probability|platform|"
    r"temperature|pressure|humidity|soil|standard_error|status_flag|number_of_observations"
)
_METRES = re.compile(rf"({_NUMBER})[ _-]?(m|met(er|re)s?)\b")
HIGHEST = 300  # Metres. The 850 of u850 is a pressure.

_SPEED_UNITS = {
    r"m/s(ec(ond)?)?|m(s|sec)(-1|⁻¹)|mps|met(er|re)s?(per|/)sec(ond)?|met(er|re)s?second-1": 1.0,
    r"km/hr?|kmh(-1)?|kph|kilomet(er|re)s?(per|/)hour": 1 / 3.6,
    r"kn|kts?|knots?": 1852 / 3600,
    r"mph|mp/h|mi/h|miles?(per|/)hour": 0.44704,
    r"cm/s|cms-1": 0.01,
    r"ft/s|fts-1": 0.3048,
}
# The attribute that says of a GRIB field which statistic it is, if it is not the quantity itself.
STATISTIC = "skprob_statistic"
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
        return f"{self.role or self.name}_{round(height, 2 if self.role else 0):g}m"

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
    """What a variable is: by its CF attributes, or else by its name among the file's `others`."""
    unit = str(attrs.get("units", attrs.get("unit", "")))
    role, height = _parse(name, others)
    standard, long_name, methods = (
        str(attrs.get(key, "")).lower() for key in ("standard_name", "long_name", "cell_methods")
    )
    if statistic := attrs.get(STATISTIC, "spread" * (attrs.get("GRIB_dataType") == "es")):
        return Variable(f"{name}_{statistic}", unit=unit)
    stated, _ = _parse(standard.removeprefix("grid_"), ())
    if role and not stated and _OTHER_QUANTITY.search(standard):
        return Variable("_".join(standard.split()), None, height, unit)
    if found := _CELL_METHOD.search(methods) or _STATISTIC.search(long_name):
        statistic = found[0].strip(": ").replace(" ", "_")
        return Variable(f"{name}_{statistic}" if role else name, unit=unit)
    if stated and (role or not _NOT_THE_MEAN_WIND.search(f"{name.lower()} {long_name}")):
        role = stated
    if role and height is None:
        height = height_in(name) or height_in(long_name)
    return Variable(name, role, height, unit)


def height_in(words: str) -> float | None:
    """The first height in metres that a name or a description holds."""
    found = _METRES.search(with_decimal_point(words).lower())
    return float(found[1]) if found else None


def describe_column(header: str, others: Collection[str] = ()) -> Variable:
    """What a table's column is. Its header may end in a unit."""
    found = _UNIT_IN_NAME.search(header)
    if not found:
        return describe(header, {}, others)
    name, unit = header[: found.start()], found["bracketed"] or found["suffix"] or ""
    if re.fullmatch(r"[\d.,]+ ?m", unit):
        return describe(header, {}, others)
    variable = describe(name, {"units": unit}, others)
    converted = _speed_factor(_plain(unit)) not in (None, 1.0) or _plain(unit) == "°f"
    # Without its unit, a header could be that of another column.
    return variable if variable.role or converted else Variable(header)


def _parse(name: str, others: Collection[str]) -> tuple[str | None, float | None]:
    text = with_decimal_point(name, others).lower()
    if len(re.findall(_NUMBER, text)) > 1:
        return None, None  # The other number is a turbine's or a model's, as in ws_1_10m.
    word = re.sub(r"(?!(?<=\d)\.\d)[\W_]", "", text)
    if word in _AT_TEN_METRES:
        return _AT_TEN_METRES[word], 10.0
    for role, pattern in _NAMES.items():
        if not (found := pattern.fullmatch(word)):
            continue
        digits = found["after"] or found["before"]
        if digits is None:
            # HEFTCom24 states the height of all but the wind at 10 m.
            return role, 10.0 if any(other.startswith(f"{name}:") for other in others) else None
        number = float(digits)
        counts = number < 10 or name.replace(digits, f"{number - 1:g}") in others
        if f"{digits}m" in word or (number <= HIGHEST and not counts):
            return role, number
    return None, None


def _plain(unit: str) -> str:
    return re.sub(r"[\s*^._]+", "", unit.lower())


def _speed_factor(unit: str) -> float | None:
    return next((f for units, f in _SPEED_UNITS.items() if re.fullmatch(units, unit)), None)
