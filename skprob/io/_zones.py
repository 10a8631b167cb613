"""Put clock readings into a time zone, across both clock changes."""

import datetime
import re
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from skprob.io._problems import TableError, quote, warn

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
    for known in available_timezones():
        if known.lower() == name:
            return ZoneInfo(known)
    raise TableError(
        f"{quote(timezone)} is not a time zone.",
        *(("timezone", example) for example in ("Europe/Berlin", "UTC", "UTC+01:00")),
    )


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


def localize(
    times: pd.DatetimeIndex, table: pd.DataFrame, zone: datetime.tzinfo, repeated_hour: str | None
) -> pd.DatetimeIndex:
    """Return the clock readings `times` in `zone`, with NaT for the rows to leave out."""
    earlier, later = (
        times.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    skipped = earlier.isna()
    # Some exports pad the short day to 24 hours with rows that have no numbers.
    numbers = table.select_dtypes("number")
    impossible = skipped & (numbers.notna().any(axis=1).to_numpy() | numbers.empty)
    if impossible.any():
        row = impossible.argmax()
        winter = (times[row] - pd.Timedelta(days=1)).tz_localize(zone).utcoffset()
        raise TableError(
            f"{times[row]} in line {table.index[row]} does not exist in {zone}, where the clocks "
            "went forward. The file may be in UTC, or in standard time all year.",
            ("timezone", "UTC"),
            ("timezone", str(datetime.timezone(winter))),
        )

    twice = (earlier != later) & ~skipped
    passes = np.where(twice, np.nan, 0)
    if twice.any():
        for rows in _series(times, table, twice):
            passes[rows] = _which_pass(times[rows].as_unit("ns").asi8, twice[rows])
    unknown = np.isnan(passes)
    if unknown.any() and repeated_hour is None:
        row = unknown.argmax()
        raise TableError(
            f"{times[row]} in line {table.index[row]} came twice in {zone}, where the clocks went "
            "back, and the order of the rows does not tell which is meant.",
            *(("repeated_hour", choice) for choice in REPEATED_HOUR),
        )
    result = later.where((passes == 1) | (unknown & (repeated_hour == "later")), earlier)
    return result.where(~(unknown & (repeated_hour == "drop")))


def _series(times: pd.DatetimeIndex, table: pd.DataFrame, twice: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each site, where labels tell several apart, or else all rows."""
    labels = list(table.select_dtypes(exclude=["number", "datetime", "datetimetz"]))
    if labels and times[~twice].has_duplicates:
        return list(table.groupby(labels, dropna=False, observed=True).indices.values())
    return [np.arange(len(times))]


def _which_pass(clock: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """Return 0 for the first pass through a repeated hour, 1 for the second, NaN if unknown.

    The order tells only if the rows around run steadily one way and the clock turns back once.
    """
    passes = np.where(twice, np.nan, 0)
    edges = np.flatnonzero(np.diff(twice, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        first = max(start - 2, 0)
        steps = np.diff(clock[first : stop + 2])
        for direction in (1, -1):
            turns = first + 1 + np.flatnonzero(direction * steps <= 0)
            if len(steps) > 1 and len(turns) == 1 and start < turns[0] < stop:
                passes[start : turns[0]], passes[turns[0] : stop] = direction < 0, direction > 0
                break
    return passes


def warn_if_local(times: pd.DatetimeIndex) -> None:
    """Point out times without a zone whose only repeats are in the small hours of a Sunday."""
    repeats = times[times.duplicated()]
    if len(repeats) and ((repeats.day_of_week == 6) & (repeats.hour <= 3)).all():
        warn(
            f"{repeats[0]} comes twice, as in local time when the clocks go back. "
            "The times were kept as written.",
            ("timezone", "REGION/CITY"),
        )
