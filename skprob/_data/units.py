"""Units of power and energy, and what a header says of its unit and its stamps."""

import re
from typing import Any

UNITS = ("kW", "MW", "kWh", "MWh")
STAMPS = ("start", "end")
_MEGA = {"k": 1e-3, "M": 1.0}
_UNIT = re.compile(r"(?<![a-z])([km]w)[ ·*]?(h(?![a-z])(?:\s*/\s*h(?![a-z]))?)?(?![a-z])")
_STAMP_WORDS = {
    "start": {"start", "starting", "begin", "beginning", "from", "von", "beginn", "anfang"},
    "end": {
        "end",
        "ending",
        "to",
        "until",
        "bis",
        "ende",
        "he",
        "hourending",
        "periodend",
        "endtime",
    },
}


def check_unit(unit: Any, name: str) -> str:
    """One of `UNITS`, from any spelling of its case."""
    for known in UNITS:
        if isinstance(unit, str) and unit.strip().lower() == known.lower():
            return known
    raise ValueError(f"{name} must be one of {', '.join(UNITS)}; got {unit!r}.")


def is_energy(unit: str) -> bool:
    """Whether a unit counts the energy of a period, and not its mean power."""
    return unit.endswith("h")


def in_megawatts(unit: str, hours: Any) -> Any:
    """The mean power in MW of one `unit` in a period of so many `hours`."""
    return _MEGA[unit[0]] / (hours if is_energy(unit) else 1.0)


def unit_in(header: Any) -> str | None:
    """The unit that a column's name states, as ``wind_mwh`` and ``Power (kW)`` do."""
    text = re.sub(r"(?<=[a-z]{2})(?=MW|KW|Mw|Kw|kW)", " ", str(header)).lower()
    # "MWh/h" is how the Nordic operators write MW.
    found = {power + "h" * (hour == "h") for power, hour in _UNIT.findall(text)}
    return check_unit(found.pop(), "unit") if len(found) == 1 else None


def stamp_in(header: Any) -> str | None:
    """Which end of a period a time column's name states, as ``Interval ending`` does."""
    found = _stamps_named(header)
    return found[0] if len(found) == 1 else None


def may_state_stamp(text: str) -> bool:
    """Whether a text has any word that `stamp_in` looks for."""
    return bool(_stamps_named(text))


def _stamps_named(text: Any) -> list[str]:
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).lower()))
    return [stamp for stamp, known in _STAMP_WORDS.items() if words & known]
