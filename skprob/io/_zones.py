"""Time zones, as a user names them and as a file states them."""

import datetime
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from skprob._runtime.problems import TableError, quote

REPEATED_HOUR = ("earlier", "later", "drop")
_PAIRS = {
    "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Athens",
    "WET/WEST": "Europe/Lisbon",
    "GMT/BST": "Europe/London",
}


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
    return next((ZoneInfo(zone) for pair, zone in _PAIRS.items() if pair in text.upper()), None)


def declared_zone(column_name: str, first_cell: str, preamble: str) -> datetime.tzinfo | None:
    """Return the zone that a name like 'Time (UTC)' or a line like 'Time zone: UTC' states."""
    if pair := zone_of_pair(f"{column_name} {first_cell}"):
        return pair
    # Open-Meteo states it in a table of one row above the data.
    if stated := re.search(r"^(?:\S+ ){3}utc_offset_seconds.*\n(?:\S+ ){3}(-?\d+) ", preamble):
        return datetime.timezone(datetime.timedelta(seconds=int(stated[1])))
    offset = r"(?:utc|gmt)(?: ?[-+]\d[\d:]*)?"
    words = re.sub("(?<=[a-z])(?=UTC|Utc|GMT|Gmt)", " ", column_name)
    match = re.search(rf"(?<![a-z])({offset})(?![a-z])", words, re.IGNORECASE)
    # '(UTC+01:00) Amsterdam' is how Windows names a zone with summer time, so it does not count.
    zone = rf"({offset}|[a-z]+/[\w/-]+) *(?:$|[,;]|\.(?!\d))"
    for opening in (
        rf"(?<!\w){re.escape(column_name)} (?:is )?in ",
        r"time ?zone[:= ]+",
        r"(?<!\w)time(?:stamp)?s (?:are in|are|in) ",
    ):
        match = match or re.search(opening + zone, preamble, re.IGNORECASE | re.MULTILINE)
    try:
        return get_zone(match[1]) if match else None
    except TableError:
        return None
