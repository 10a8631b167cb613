"""Read the text of dates and times into clock readings and UTC offsets."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from skprob._runtime.problems import TableError, quote, warn
from skprob.io._stamp_forms import Form, forms_of, spell, to_characters
from skprob.io._zones import PAIRS, zone_of_abbreviation

DATE_ORDERS = ("dmy", "mdy", "ymd")
_LAST_YEAR = 2250  # Times in nanoseconds end soon after.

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

_SPACED = r"(?:[ ]?[-/])?[ ]"
_DATE = rf"""
    \d{{4}}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d) | \d{{4}}年\d\d?月\d\d?日
  | \d\d?[-/. ]*{_MONTH}[-/., ]*(?:\d{{4}}|\d\d) | {_MONTH}[. ]+\d\d?,?[ ]\d{{4}}
  | \d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?
  | \d\d?\.[ ]?\d\d?\.[ ]?(?:\d{{4}}\.?|\d\d) | \d{{4}}\.[ ]?\d\d?\.[ ]?\d\d?\.?
  | \d\d?{_SPACED}\d\d?{_SPACED}(?:19|20)\d\d | (?:19|20)\d\d{_SPACED}\d\d?{_SPACED}\d\d?"""
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_CLOCK = r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:[ ]?[ap]m)? | \d\d?[ ]?[ap]m"
_ZONE = rf"(?:utc|gmt)?[-+]\d\d?(?::?\d\d)? | {'|'.join([*PAIRS, *_OFFSET_HOURS])}"
_STAMP = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+)?
    (?P<date>{_DATE} | {_COMPACT_DATE}(?![.,]\d))
    (?:
        (?:[T_:]|,?[ ]+|[ ]-[ ]|(?<=\d{{8}})) (?P<clock>{_CLOCK} | \d{{6}} | \d{{4}} | \d\d?)
        (?:[ ]?(?:uhr|h))? (?:[ ]?\(?(?P<zone>{_ZONE})\)?)?
    )?
    (?:
        (?:[ ](?:-|to|bis)[ ]|[ ]?[\u2013\u2014][ ]?|[-/](?={_DATE}))
        (?P<end>\d(?:[^,;|\t"]|,[ \d])*)  # of a range
    )?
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


@lru_cache(maxsize=2**14)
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


@dataclass
class Stamps:
    """A column of times that are not read yet, as code points."""

    characters: np.ndarray
    lines: pd.Index
    name: str

    def place(self, flags: np.ndarray) -> str:
        """Quote the first flagged cell with its place."""
        row = flags.argmax()
        cell = pd.Series([spell(self.characters[row])], self.lines[[row]], name=self.name)
        return place(cell, flags[[row]])

    def not_a_time(self, row: int) -> TableError:
        if not self.characters[row].any():
            return TableError(f"Line {self.lines[row]} has no time in column {quote(self.name)}.")
        where = self.place(np.arange(len(self.lines)) == row)
        return TableError(f"{where} is not a time. Write it as 2024-01-31 13:00.")


def is_whole_stamp(text: str) -> bool:
    """Whether `text` is a date with a time of day, and no range."""
    match = _match(text)
    return bool(match and not match["end"] and not date_only(text))


def is_range(text: str) -> bool:
    """Whether `text` gives the start and the end of a period."""
    match = _match(text)
    return bool(match and match["end"])


def is_never(text: str) -> bool:
    """Whether `text` is a date so far off that it stands for none, as 9999-12-31 does."""
    match = _match(text)
    years = re.findall(r"(?<!\d)\d{4}(?!\d)", match["date"]) if match else []
    return any(int(year) >= _LAST_YEAR for year in years)


def parse_stamps(cells: pd.Series | Stamps, date_order: str | None) -> pd.DatetimeIndex:
    """Return times in UTC where the text has offsets, and otherwise as the clock read."""
    if isinstance(cells, pd.Series):
        cells = Stamps(to_characters(cells.to_numpy(object)), cells.index, str(cells.name))
    n_rows = len(cells.lines)
    seconds, offsets, date_codes = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows, np.intp)
    dates: list[Form] = []
    n_dates, may_be_ranges, clock_length = 0, True, 0
    for form in forms_of(cells.characters):
        match = _STAMP.fullmatch(form.example)
        if match is None:
            raise cells.not_a_time(form.rows[0])
        rows = slice(None) if len(form.rows) == n_rows else form.rows
        codes, date = form.part(*match.span("date"))
        date_codes[rows] = codes + n_dates if n_dates else codes
        dates.append(date)
        n_dates += len(date.rows)
        codes, clock = form.part(*match.span("clock"))
        seconds[rows] = _clock_seconds(clock)[codes]
        codes, zone = form.part(*_zone_span(match))
        offsets[rows] = np.array([_offset_seconds(text) for text in zone.texts()])[codes]
        may_be_ranges &= zone.example.startswith("-")
        clock_length = max(clock_length, len(clock.example))

    if np.isnan(seconds).any():
        raise TableError(f"{cells.place(np.isnan(seconds))} has no valid time of day.")
    clocks = _parse_dates(dates, date_codes, cells, date_order)
    lacking = np.isnan(offsets)
    is_local = lacking.all() or (may_be_ranges and _are_ends(seconds, offsets, clock_length))
    if not is_local and lacking.any():
        if not zone_of_abbreviation(cells.name):  # then only rows at a clock change name a zone
            raise TableError(f"{cells.place(lacking)} has no UTC offset, but others do.")
        is_local = True
    if not is_local:
        seconds -= offsets
    seconds *= 1e6
    nanoseconds = np.rint(seconds, out=seconds).astype(np.int64)
    nanoseconds *= 1000
    nanoseconds += clocks.view(np.int64)
    return pd.DatetimeIndex(nanoseconds.view("M8[ns]"), tz=None if is_local else "UTC", copy=False)


def _zone_span(match: re.Match[str]) -> tuple[int, int]:
    """Return where the zone stands. A range may state it only at its end."""
    if match["end"] and not match["zone"]:
        stated = _END_ZONE.search(match.string, match.start("end"))
        return stated.span(1) if stated else (0, 0)
    return match.span("zone")


def _clock_seconds(clock: Form) -> np.ndarray:
    text, zero = clock.example.lower(), (np.zeros(len(clock.rows), int), 0)
    fields = [*clock.numbers(r"\d\d?" if text.isdigit() else r"\d+"), zero, zero, zero, zero]
    (hour, _), (minute, _), (second, _), (fraction, n_decimals) = fields[:4]
    valid = (minute < 60) & (second < 60)
    if text.endswith("m"):
        valid &= hour <= 12
        hour = hour % 12 + 12 * text.endswith("pm")
    total = 3600 * hour + 60 * minute + second + fraction / 10**n_decimals
    return np.where(valid & (total <= 86400), total, np.nan)


def _offset_seconds(text: str) -> float:
    if match := re.search(r"([-+])(\d\d??):?(\d\d)?$", text):
        return int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * _OFFSET_HOURS.get(text.lower(), np.nan)


def _are_ends(seconds: np.ndarray, offsets: np.ndarray, clock_length: int) -> bool:
    """Tell the period 04:00-05:00 from four o'clock in New York: its end moves with its start."""
    lengths = (-offsets - seconds) % 86400
    if seconds.min() == seconds.max():
        return bool(0 < lengths[0] <= 3600) and clock_length <= 5
    return bool(np.mean(lengths == np.median(lengths)) > 0.9)


def _to_days(dates: Form, order: str) -> np.ndarray:
    """Return the days that `dates` are in `order`, and NaT for those that are none."""
    text = dates.example
    fields = dates.numbers(r"^\d{4}|\d\d" if text.isdigit() else r"\d+")
    if len(fields) == 2:
        name = re.sub(r"[\W\d]", "", text)
        number = next(i for i, m in enumerate(_MONTHS, 1) if re.match(m, name, re.IGNORECASE))
        fields, order = [fields[0], (np.full(len(dates.rows), number), 2), fields[1]], "dmy"
    field = dict(zip("ymd" if fields[0][1] == 4 else order, fields, strict=True))
    (year, n_digits), (month, _), (day, _) = field["y"], field["m"], field["d"]
    if n_digits == 2:
        year = year + np.where(year < 69, 2000, 1900)
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    valid = (year > 1700) & (year < _LAST_YEAR) & (month >= 1) & (month <= 12)
    return np.where(valid & (days.astype("M8[M]") == months), days, np.datetime64("NaT", "D"))


def _parse_dates(
    dates: list[Form], codes: np.ndarray, cells: Stamps, date_order: str | None
) -> np.ndarray:
    readings = {
        order: np.concatenate([_to_days(form, order) for form in dates])
        for order in ([date_order] if date_order else DATE_ORDERS)
    }
    valid = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        order = min(readings, key=lambda order: np.isnat(readings[order]).sum())
        wrong = np.isnat(readings[order])[codes]
        if date_order:
            raise TableError(
                f"{cells.place(wrong)} is not a date in the order {order}.",
                *(("date_order", other) for other in DATE_ORDERS if other != order),
            )
        raise TableError(f"{cells.place(wrong)} is not a date, or not in the order of the rest.")

    if len(valid) == 2 and "ymd" in valid and _years_outrun_days(pd.DatetimeIndex(valid["ymd"])):
        del valid["ymd"]
        (order,) = valid
        warn(f"{cells.place(codes == 0)} was read with the year last.", ("date_order", order))

    days = next(iter(valid.values()))
    differs = np.any([other != days for other in valid.values()], axis=0)
    if differs.any():
        example = cells.place(differs[codes])
        dotted = np.concatenate([np.full(len(form.rows), "." in form.example) for form in dates])
        if "dmy" in valid and dotted[differs].all():
            warn(f"{example} was read day first, as is usual with dots.", ("date_order", "dmy"))
        else:
            first = codes[differs[codes].argmax()]
            meanings = (f"{other[first].item():%d %B %Y}" for other in valid.values())
            raise TableError(
                f"{example} may be {' or '.join(dict.fromkeys(meanings))}.",
                *(("date_order", order) for order in valid),
            )
    return days.astype("M8[ns]")[codes]


def _years_outrun_days(dates: pd.DatetimeIndex) -> bool:
    """Whether it is the year that changes from date to date, as when 13/02/24 is misread."""
    return dates.year.nunique() > dates.day.nunique()


def parse_counts(cells: pd.Series) -> pd.DatetimeIndex:
    """Read plain numbers as a spreadsheet's days, or as Unix seconds or milliseconds."""
    numbers = cells if cells.dtype == float else cells.str.replace(",", ".")
    counts = pd.to_numeric(numbers, errors="coerce").to_numpy(float)
    if ((counts > 25_000) & (counts < 75_000)).all():
        seconds = np.round((counts - 25_569) * 86_400)
        times = pd.to_datetime(seconds, unit="s")
        warn(f"{place(cells, counts > 0)} was read as a spreadsheet's date, {times[0]}.")
        return times
    for scale in (1, 1e3):
        if ((counts > 3e8 * scale) & (counts < 4e9 * scale)).all():
            microseconds = np.round(counts * (1e6 / scale)).astype(np.int64)
            return pd.DatetimeIndex(microseconds.view("M8[us]"), tz="UTC")
    unread = np.isnan(counts) if np.isnan(counts).any() else np.isfinite(counts)
    raise TableError(f"{place(cells, unread)} is not a time.", ("time", "NAME"))
