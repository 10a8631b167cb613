"""Read times that are given as a date and the number of an hour or of a settlement period."""

import datetime
import re

import numpy as np
import pandas as pd

from skprob._data.names import named
from skprob._runtime.problems import TableError, quote, warn
from skprob.io._clock_changes import Readings, find_changes
from skprob.io._stamps import place

BRITISH_PERIOD_NAME = r"sett(lement)? ?period( (id|no|number))?|sp"
_HALF_HOUR_NAME = rf"{BRITISH_PERIOD_NAME}|trading ?period|tp"
_QUARTER_NAME = r"isp|ptu"
MARKET_PERIOD_NAME = rf"{_HALF_HOUR_NAME}|{_QUARTER_NAME}"
PERIOD_NAME = rf"{MARKET_PERIOD_NAME}|period[eo]?|interval|quarter|viertelstunde"
# Operators mark the second of two equal hours as 02X, 2*, 2B or 02:00 DST.
_HOUR = re.compile(r"(?:he? ?)?(\d\d?)(?::00(?::00)?)? ?(?:a|([xb*]|dst))?(?::00)?", re.IGNORECASE)
_HOUR_LENGTH = pd.Timedelta(hours=1)


def is_hour_number(text: str) -> bool:
    """Whether `text` is a whole hour, perhaps with a mark of the repeated one."""
    return _HOUR.fullmatch(text) is not None


def period_length(dates: pd.Series, periods: pd.Series) -> pd.Timedelta | None:
    """Return the length of the periods if `periods` numbers those of a day from 1."""
    numbers = _whole_numbers(periods)
    if numbers is None or numbers.min() < 1:
        return None
    name = [str(periods.name)]
    last = pd.Series(numbers).groupby(pd.factorize(dates)[0]).max()
    for minutes in (60, 30, 15, 10, 5):
        per_hour = 60 // minutes
        n_whole_days = last.isin([23 * per_hour, 24 * per_hour, 25 * per_hour]).sum()
        # The first 24 half-hours of one day are not its hours.
        needed = 2 if minutes > 15 and named(name, _QUARTER_NAME) else 1
        needed = 2 if minutes > 30 and named(name, _HALF_HOUR_NAME) else needed
        if n_whole_days >= needed and last.median() <= 25 * per_hour >= last.quantile(0.9):
            return pd.Timedelta(minutes=minutes)
    if named(name, _HALF_HOUR_NAME) and numbers.max() <= 50:
        return pd.Timedelta(minutes=30)
    return pd.Timedelta(minutes=15) if named(name, _QUARTER_NAME) else None


def _whole_numbers(cells: pd.Series) -> np.ndarray | None:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    matches = [re.fullmatch(r"(\d{1,3})(?:\.0)?", str(text)) for text in distinct]
    numbers = [int(match[1]) for match in matches if match]
    return np.array(numbers)[codes] if len(numbers) == len(matches) else None


def read_periods(
    days: pd.DatetimeIndex, periods: pd.Series, length: pd.Timedelta, zone: datetime.tzinfo | None
) -> Readings:
    """Return the start of each period. Periods count the time that has passed since midnight."""
    numbers = _whole_numbers(periods)
    assert numbers is not None
    elapsed = pd.to_timedelta((numbers - 1) * length.value)
    starts = _midnight(days, zone) + elapsed
    next_day = _midnight(days + pd.Timedelta(days=1), zone)
    if (beyond := starts >= next_day).any():
        where = f"in {zone}" if zone else "unless the clocks went back"
        raise TableError(
            f"{place(periods, beyond)} is past the end of {days[beyond.argmax()]:%Y-%m-%d} "
            f"{where}. Periods are counted in the market's own time zone.",
            ("timezone", "Europe/London"),
            ("timezone", "REGION/CITY"),
        )

    last = pd.Series(next_day - starts).groupby(days).min()
    short = last.index[last == length + _HOUR_LENGTH]
    for day in short[(short.day_of_week == 6) & short.month.isin([3, 4, 9, 10])][:1]:
        statement = (
            f"{day:%Y-%m-%d} is an hour short in {quote(periods.name)}, as when the clocks go "
            "forward. Periods are counted in the market's own time zone."
        )
        if zone is None:
            raise TableError(statement, ("timezone", "Europe/London"), ("timezone", "REGION/CITY"))
        if day < days.max():
            warn(f"{statement} They were read in {zone}.", ("timezone", "REGION/CITY"))
    return Readings(starts)


def _midnight(days: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(days)
    first = np.ones(len(distinct), bool)
    return distinct.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")[codes]


def read_hours(days: pd.DatetimeIndex, hours: pd.Series, zone: datetime.tzinfo | None) -> Readings:
    """Return the readings of hours that go by the clock, or are counted up to 23 or 25."""
    codes, distinct = pd.factorize(hours)
    matches = [match for text in distinct if (match := _HOUR.fullmatch(text))]
    numbers = np.array([int(match[1]) for match in matches])[codes]
    marked = np.array([bool(match[2]) for match in matches])[codes]
    base = min(numbers.min(), 1)
    are_ends = bool(base == 1 and numbers.max() >= 24)

    clock = (days + pd.to_timedelta(numbers, unit="h")).to_numpy(copy=True)
    extra = numbers > 24
    distinct_days = days.unique()
    lengths = _midnight(distinct_days + pd.Timedelta(days=1), zone) - _midnight(distinct_days, zone)
    changes = find_changes(distinct_days[lengths != 24 * _HOUR_LENGTH], zone) if zone else []
    on_day = [np.flatnonzero(days == change.start.normalize()) for change in changes]
    skips_a_number = any(
        change.skips and len(set(numbers[rows])) == 23 and numbers[rows].max() == base + 23
        for change, rows in zip(changes, on_day, strict=True)
    )
    for change, rows in zip(changes, on_day, strict=True):
        own, at = numbers[rows], change.start.hour
        if change.skips:
            if own.max() == base + 22 and {at, at + 1} <= set(own):
                clock[rows[own >= at]] += _HOUR_LENGTH.to_numpy()
        elif own.max() == base + 24 and not marked[rows].any():
            last = own == base + 24
            # Some operators count on, and others give the number 25 to the repeated hour.
            follows_repeat = (own[:-1][last[1:] & ~last[:-1]] == at + base).any()
            if follows_repeat or skips_a_number:
                clock[rows[last]] = change.start + base * _HOUR_LENGTH
                marked[rows[last]] = True
            else:
                clock[rows[own > at + base]] -= _HOUR_LENGTH.to_numpy()
                marked[rows[own == at + base + 1]] = True
            extra[rows[last]] = False
    if extra.any():
        if numbers[extra.argmax()] > 25:
            raise TableError(f"{place(hours, extra)} is no valid time of day.")
        where = f"they did not in {zone}" if zone else "that takes a time zone"
        raise TableError(
            f"{place(hours, extra)} is a time of day only if the clocks went back, and {where}.",
            ("timezone", "REGION/CITY"),
        )
    return Readings(pd.DatetimeIndex(clock), are_ends, marked)
