"""Time zones, as a user names them and as a file states them."""

import datetime
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from skprob._runtime.problems import TableError, quote

REPEATED_HOUR = ("earlier", "later", "drop")
PAIRS = {
    "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Athens",
    "WET/WEST": "Europe/Lisbon",
    "GMT/BST": "Europe/London",
}
_ZONE_OF = {name: zone for pair, zone in PAIRS.items() for name in pair.split("/") if name != "GMT"}
_ABBREVIATION = re.compile(rf"(?<![a-z])(?:{'|'.join(_ZONE_OF)})(?![a-z])", re.IGNORECASE)
_OPENINGS = (r"time ?zone[:= ]+", r"(?<!\w)time(?:stamp)?s (?:are in|are|in) ")


def get_zone(timezone: str | datetime.tzinfo) -> datetime.tzinfo:
    """Return the zone with a name such as Europe/Berlin, UTC or UTC+01:00, in any letter case."""
    if isinstance(timezone, datetime.tzinfo):
        return timezone
    name = timezone.strip().lower()
    if name in ("utc", "gmt", "z"):
        return datetime.UTC
    if match := re.fullmatch(r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return datetime.timezone(offset if match[1] == "+" else -offset)
    if name in _zone_names():
        return ZoneInfo(_zone_names()[name])
    raise TableError(
        f"{quote(timezone)} is not a time zone.",
        *(("timezone", example) for example in ("Europe/Berlin", "UTC", "UTC+01:00")),
    )


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_of_pair(text: str) -> datetime.tzinfo | None:
    """Return the zone that `text` names by its winter and summer time, as in CET/CEST."""
    text = re.sub(r"[ _]?/ ?|[-_]", "/", text.upper()).replace("CE(S)T", "CET/CEST")
    return next((ZoneInfo(zone) for pair, zone in PAIRS.items() if pair in text), None)


def abbreviation_in(text: str) -> str | None:
    """Return the first name in `text` of a European zone's winter or summer time, such as CET."""
    found = _ABBREVIATION.search(re.sub("(?<=[a-z])(?=[A-Z]{3})", " ", text))
    return found[0].upper() if found else None


def zone_of_abbreviation(text: str) -> datetime.tzinfo | None:
    """Return the zone, with its summer time, that `text` calls CET or the like."""
    return ZoneInfo(_ZONE_OF[name]) if (name := abbreviation_in(text)) else None


def offsets(zone: datetime.tzinfo) -> list[datetime.timedelta | None]:
    """Return the zone's offsets from UTC in January and in July."""
    return [datetime.datetime(2024, month, 1, tzinfo=zone).utcoffset() for month in (1, 7)]


def stated_abbreviation(column_name: str, preamble: str) -> str | None:
    """Return the CET or its like in a column's name, or in a line like 'Time zone: CET'."""
    line = re.search(rf"(?:{'|'.join(_OPENINGS)})(\S+)", preamble, re.IGNORECASE)
    return abbreviation_in(column_name) or (abbreviation_in(line[1]) if line else None)


def declared_zone(column_name: str, first_cell: str, preamble: str) -> datetime.tzinfo | None:
    """Return the zone that a name like 'Time (UTC)' or a line like 'Time zone: UTC' states."""
    if pair := zone_of_pair(f"{column_name} {first_cell}"):
        return pair
    if column_name == "halfHourEndTime":  # Elexon writes it in UTC, with no offset
        return datetime.UTC
    # Open-Meteo states it in a table of one row above the data.
    if stated := re.search(r"^(?:\S+ ){3}utc_offset_seconds.*\n(?:\S+ ){3}(-?\d+) ", preamble):
        return datetime.timezone(datetime.timedelta(seconds=int(stated[1])))
    offset = r"(?:utc|gmt)(?: ?[-+]\d[\d:]*)?"
    words = re.sub("(?<=[a-z])(?=UTC|Utc|GMT|Gmt)", " ", column_name)
    match = re.search(rf"(?<![a-z])({offset})(?![a-z])", words, re.IGNORECASE)
    # '(UTC+01:00) Amsterdam' is how Windows names a zone with summer time, so it does not count.
    zone = rf"({offset}|[a-z]+/[\w/-]+) *(?:$|[,;]|\.(?!\d))"
    for opening in (rf"(?<!\w){re.escape(column_name)} (?:is )?in ", *_OPENINGS):
        match = match or re.search(opening + zone, preamble, re.IGNORECASE | re.MULTILINE)
    try:
        return zone_of_pair(match[1]) or get_zone(match[1]) if match else None
    except TableError:
        return None
