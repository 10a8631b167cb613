"""Read the text of dates and times into clock readings and UTC offsets."""

import datetime
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from skprob.io._problems import TableError, quote, warn
from skprob.io._zones import zone_of_pair

DATE_ORDERS = ("dmy", "mdy", "ymd")

# English, then what German, French, Spanish, Dutch and the Nordic languages spell otherwise.
_MONTHS = [
    "jan|ene|jän",
    "feb|fév",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mei|maj",
    "jun|juin",
    "jul|juil",
    "aug|aoû|ago",
    "sep",
    "oct|okt",
    "nov",
    "dec|dez|déc|dic|des",
]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]*"
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_OFFSET_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3}

_DATE = rf"""
    \d{{4}}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d) | \d{{4}}年\d\d?月\d\d?日
  | \d\d?[-/. ]*{_MONTH}[-/., ]*(?:\d{{4}}|\d\d) | {_MONTH}[. ]+\d\d?,?[ ]\d{{4}}
  | \d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"""
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_CLOCK = r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:[ ]?[ap]m)? | \d\d?[ ]?[ap]m"
_ZONE = rf"(?:utc|gmt)?[-+]\d\d?(?::?\d\d)? | {'|'.join(_OFFSET_HOURS)}"
_STAMP = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+)?
    (?P<date>{_DATE} | {_COMPACT_DATE}(?![.,]\d))
    (?:
        (?:[T_:]|,?[ ]+|[ ]-[ ]|(?<=\d{{8}})) (?P<clock>{_CLOCK} | \d{{6}} | \d{{4}} | \d\d?)
        (?:[ ]?(?:uhr|h))? (?:[ ]?\(?(?P<zone>{_ZONE})\)?)?
    )?
    (?: (?:[ ](?:-|to|bis)[ ]|[ ]?[\u2013\u2014][ ]?|[-/](?={_DATE})) (?P<end>\d.*) )?  # of a range
    """,
    re.IGNORECASE | re.VERBOSE,
)
_END_ZONE = re.compile(rf"(?:{_CLOCK})[ ]?\(?({_ZONE})\)?$", re.IGNORECASE | re.VERBOSE)
_CLOCK_ONLY = re.compile(rf"(?=\d\d?:|.*m$)(?:{_CLOCK})(?:[ ]?[-+\u2013(a-z].*)?", re.I | re.X)


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(text if text.isascii() else unicodedata.normalize("NFKC", text))


def is_stamp(text: str) -> bool:
    """Whether `text` is a date, with or without a time of day."""
    return _match(text) is not None


def is_clock(text: str) -> bool:
    """Whether `text` is a time of day, or a range of two."""
    return _CLOCK_ONLY.fullmatch(text) is not None


def date_only(text: str) -> str | None:
    """Return the date in `text` if it has no time of day but midnight."""
    match = _match(text)
    if match and not match["zone"] and not (match["clock"] or "").strip("0:."):
        return match["date"]
    return None


def place(cells: pd.Series, flags: np.ndarray | pd.Series) -> str:
    """Quote the first flagged cell with its place."""
    row = np.asarray(flags).argmax()
    return f"{quote(cells.iloc[row])} in line {cells.index[row]}, column {quote(cells.name)},"


def _parts(match: re.Match[str]) -> tuple[str, str, str]:
    """Return the date, the time of day and the zone, which a range may state only at its end."""
    date, clock, zone, end = match.groups("")
    if end and not zone and (stated := _END_ZONE.search(end)):
        zone = stated[1]
    return date, clock, zone


def parse_stamps(cells: pd.Series, date_order: str | None) -> pd.DatetimeIndex:
    """Return times in UTC where the text has offsets, and otherwise as the clock read."""
    matches = {text: _match(text) for text in cells.unique()}
    if None in matches.values():
        unread = cells.map(matches).isna()
        if cells[unread].iloc[0] == "":
            raise TableError(f"Line {unread.idxmax()} has no time in column {quote(cells.name)}.")
        raise TableError(f"{place(cells, unread)} is not a time. Write it as 2024-01-31 13:00.")
    groups = {text: _parts(match) for text, match in matches.items() if match}
    parts = pd.DataFrame([groups[text] for text in cells], columns=["date", "clock", "zone"])

    seconds = _map_distinct(parts["clock"], _clock_seconds)
    if np.isnan(seconds).any():
        raise TableError(f"{place(cells, np.isnan(seconds))} has no valid time of day.")
    days = _parse_dates(parts["date"], cells, date_order)
    times = days + pd.to_timedelta(np.round(seconds * 1e6).astype(np.int64), unit="us")

    offsets = _map_distinct(parts["zone"], _offset_seconds)
    if np.isnan(offsets).all() or _are_range_ends(parts, seconds, offsets):
        return times
    if np.isnan(offsets).any():
        if zone_of_pair(str(cells.name)):  # only the rows at a clock change say which of the two
            return times
        raise TableError(f"{place(cells, np.isnan(offsets))} has no UTC offset, but others do.")
    return (times - pd.to_timedelta(offsets, unit="s")).tz_localize("UTC")


def _map_distinct(texts: pd.Series, function: Callable[[str], float]) -> np.ndarray:
    return texts.map({text: function(text) for text in texts.unique()}).to_numpy(float)


def _clock_seconds(text: str) -> float:
    fields = re.findall(r"\d\d?" if text.isdigit() else r"\d+", text)
    hour, minute, second = map(int, [*fields, 0, 0, 0][:3])
    fraction = float("0." + fields[3]) if len(fields) > 3 else 0.0
    if text.lower().endswith("m"):
        if hour > 12:
            return np.nan
        hour = hour % 12 + 12 * text.lower().endswith("pm")
    total = 3600 * hour + 60 * minute + second + fraction
    return total if minute < 60 and second < 60 and total <= 86400 else np.nan


def _offset_seconds(text: str) -> float:
    if match := re.search(r"([-+])(\d\d??):?(\d\d)?$", text):
        return int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * _OFFSET_HOURS.get(text.lower(), np.nan)


def _are_range_ends(parts: pd.DataFrame, seconds: np.ndarray, offsets: np.ndarray) -> bool:
    """Tell the period 04:00-05:00 from four o'clock in New York: its end moves with its start."""
    if not all(zone.startswith("-") for zone in parts["zone"].unique()):
        return False
    lengths = (-offsets - seconds) % 86400
    if len(np.unique(seconds)) == 1:
        return bool(0 < lengths[0] <= 3600) and len(parts["clock"].iloc[0]) <= 5
    return bool(np.mean(lengths == np.median(lengths)) > 0.9)


def _to_date(text: str, order: str) -> datetime.date | None:
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    if len(fields) == 2:
        name = re.sub(r"[\W\d]", "", text)
        month = next(i for i, m in enumerate(_MONTHS, 1) if re.match(m, name, re.IGNORECASE))
        fields, order = [fields[0], str(month), fields[1]], "dmy"
    field = dict(zip("ymd" if len(fields[0]) == 4 else order, fields, strict=True))
    year = int(field["y"])
    if len(field["y"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        date = datetime.date(year, int(field["m"]), int(field["d"]))
    except ValueError:
        return None
    return date if 1700 < year < 2250 else None


def _parse_dates(dates: pd.Series, cells: pd.Series, date_order: str | None) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(dates)
    readings = {
        order: [_to_date(text, order) for text in distinct]
        for order in ([date_order] if date_order else DATE_ORDERS)
    }
    valid = {order: days for order, days in readings.items() if None not in days}
    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        wrong = np.array([day is None for day in readings[order]])[codes]
        if date_order:
            raise TableError(
                f"{place(cells, wrong)} is not a date in the order {order}.",
                *(("date_order", other) for other in DATE_ORDERS if other != order),
            )
        raise TableError(f"{place(cells, wrong)} is not a date, or not in the order of the rest.")

    if len(valid) == 2 and "ymd" in valid and _years_outrun_days(valid["ymd"]):
        del valid["ymd"]
        (order,) = valid
        warn(f"{place(cells, codes == 0)} was read with the year last.", ("date_order", order))

    days, *others = valid.values()
    differs = np.array([any(other[i] != day for other in others) for i, day in enumerate(days)])
    if differs.any():
        example = place(cells, differs[codes])
        if "dmy" in valid and all("." in text for text in distinct[differs]):
            warn(f"{example} was read day first, as is usual with dots.", ("date_order", "dmy"))
        else:
            meanings = (f"{other[differs.argmax()]:%d %B %Y}" for other in valid.values())
            raise TableError(
                f"{example} may be {' or '.join(dict.fromkeys(meanings))}.",
                *(("date_order", order) for order in valid),
            )
    return pd.DatetimeIndex(days).as_unit("ns")[codes]


def _years_outrun_days(dates: list) -> bool:
    """Whether it is the year that changes from date to date, as when 13/02/24 is misread."""
    return len({date.year for date in dates}) > len({date.day for date in dates})


def parse_counts(cells: pd.Series) -> pd.DatetimeIndex:
    """Read plain numbers as a spreadsheet's days, or as Unix seconds or milliseconds."""
    counts = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)
    if ((counts > 25_000) & (counts < 75_000)).all():
        seconds = np.round((counts - 25_569) * 86_400)
        times = pd.to_datetime(seconds, unit="s")
        warn(f"{place(cells, counts > 0)} was read as a spreadsheet's date, {times[0]}.")
        return times
    for unit, scale in (("s", 1), ("ms", 1e3)):
        if ((counts > 3e8 * scale) & (counts < 4e9 * scale)).all():
            return pd.to_datetime(counts, unit=unit, utc=True)
    unread = np.isnan(counts) if np.isnan(counts).any() else np.isfinite(counts)
    raise TableError(f"{place(cells, unread)} is not a time.", ("time", "NAME"))
