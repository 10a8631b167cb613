"""Find the columns that tell a row's time, and join them."""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from skprob._data.names import find_column, fold, named
from skprob._runtime.problems import TableError, listing, quote, warn
from skprob.io._clock_changes import Readings
from skprob.io._periods import (
    MARKET_PERIOD_NAME,
    PERIOD_NAME,
    is_hour_number,
    period_length,
    read_hours,
    read_periods,
)
from skprob.io._stamps import date_only, is_clock, is_stamp, parse_counts, parse_stamps

# From the surest name to the least sure. The start of a period is preferred to its end.
_TIME_NAMES = [
    r"((valid|target) ?(date ?)?time|delivery ?(start|time ?stamp|date ?time))( utc| gmt)?",
    r"(utc |gmt )?(time ?(stamp)?|date ?(and )?time|zeit(stempel|punkt)?)( utc| gmt)?",
    r"(.* )?(start|from|von|begin|beginn|anfang)( .*)?",
    r"(mess |settlement ?|delivery |trading )?(date|datum|fecha|dato)",
]
# Names that say for which time a row is, though less surely than "time" does on its own.
_DELIVERY_NAME = (
    r"(.* )?(hour|minutes ?\d+ ?(utc)?|mtu|isp|period|interval|delivery|start|from|valid|target)"
    r"( .*)?"
)
# These may name the time of issue, but then they are not the later of two times.
_AHEAD_NAME = r"(forecast|prediction)( ?(date ?)?time| for| timestamp)?( utc)?"
# When a row was made or fetched.
_RECORD_NAME = (
    r"(.* )?(publi\w+|creat\w+|updat\w+|modif\w+|issue\w*|record\w+|receiv\w+|retriev\w+|fetch\w+"
    r"|download\w*|export\w*|insert\w+|ingest\w+|loaded|generated|written)( .*)?"
)
_MARKET_DAY_NAME = r"(settlement|sett|delivery|trading) ?(date|day)"
_COUNT_NAME = "|".join([*_TIME_NAMES[:2], _TIME_NAMES[3], "unix ?time|epoch"])
_END_NAME = r"(.* )?(he|end|ending|ende|hourending)( .*)?"
_HOUR_NAME = (
    r"((delivery|trade|trading|market|operating|opr) )?(hours?|hr)( ?(end(ing)?|beginning).*)?"
    r"|he( [a-z]{2,3})?|stunde|heure|h?ora|uur|godzina|time|zeit|uhrzeit"
)
_PART_NAMES = ["year|yyyy|jahr", "month|mm|mo|monat", "day|dd|dy|tag", _HOUR_NAME, "minutes?|min"]
_FINER_NAME = rf"hh|minutes?|(delivery )?interval|period ?id|{PERIOD_NAME}"
_ANY_NAME = "|".join([_COUNT_NAME, *_PART_NAMES, _FINER_NAME])
_UNIX_TIME = r"1\d{9}(\d{3})?"


class NoTimeColumnError(TableError):
    """Nothing in the table looks like a time."""


def may_tell_time(columns: Sequence[str]) -> list[str]:
    """Return the columns whose name says that their numbers may be part of a time."""
    return named(columns, _ANY_NAME)


def needed_as_text(names: list[str], first_row: list[str]) -> list[int]:
    """Return the positions of the columns whose digits may be part of a time."""
    parts = set(may_tell_time([name.lstrip("# ") for name in names]))
    return [
        i
        for i, (name, cell) in enumerate(zip(names, first_row, strict=False))
        if (len(cell) > 7 and is_stamp(cell))
        or (name.lstrip("# ") in parts and not re.fullmatch(_UNIX_TIME, cell))
    ]


def _mostly(column: pd.Series, test: Callable[[str], bool]) -> bool:
    head = column.iloc[:200]
    if head.dtype.kind == "M":  # one time is like any other
        head = head.dropna().iloc[:1]
    head = head.astype(object).to_numpy()
    sample = [str(cell) for cell in head[pd.notna(head)] if cell != ""]
    return 2 * sum(map(test, sample)) > len(sample)


def _columns_of(cells: pd.DataFrame, test: Callable[[str], bool]) -> list[str]:
    """Return the columns that mostly pass `test`, which no float does."""
    return [c for c, kind in cells.dtypes.items() if kind.kind != "f" and _mostly(cells[c], test)]


def stamp_columns(cells: pd.DataFrame) -> list[str]:
    """Return the columns of dates that cannot be taken for numbers."""
    return _columns_of(cells, lambda text: not text.isdigit() and is_stamp(text))


def _are_dates(column: pd.Series) -> bool:
    if not all(date_only(str(cell)) for cell in column.iloc[:: len(column) // 7 + 1]):
        return False
    return all(date_only(str(cell)) for cell in column.unique())


def _are_day_numbers(column: pd.Series) -> bool:
    """Whether these are whole days as a spreadsheet counts them."""
    test = re.compile(r"\d{5}([.,]0+)?").fullmatch
    return bool(test(str(column.iloc[0]))) and all(test(str(cell)) for cell in column.unique())


def choose_columns(cells: pd.DataFrame, time: Sequence[str] | None) -> list[str]:
    """Return the column of times, or those of date and time of day, or those of the parts."""
    columns = list(cells.columns)
    if time is None:
        chosen = _detect(cells)
    else:
        chosen = [str(find_column(name, columns, "time")) for name in time]
    if len(chosen) > 1:
        return chosen

    first = cells[chosen[0]]
    if time is not None and _mostly(first, is_clock):
        return [*_detect(cells.drop(columns=chosen))[:1], *chosen]
    if _are_dates(first) or _are_day_numbers(first):
        others = [name for name in columns if name not in chosen]
        clocks = [name for name in _columns_of(cells, is_clock) if name not in chosen]
        clocks = _of_the_date(chosen[0], clocks, stamp_columns(cells)) if clocks else []
        hours = [c for c in named(others, _HOUR_NAME) if _mostly(cells[c], _is_hour)]
        periods = [c for c in named(others, PERIOD_NAME) if period_length(first, cells[c])]
        hours = _of_the_date(chosen[0], hours, stamp_columns(cells)) if hours else []
        # A market's day goes with its periods; a clock beside them may be in UTC, or their end.
        if named(chosen, _MARKET_DAY_NAME) and named(periods, MARKET_PERIOD_NAME):
            clocks = []
        # Beside whole hours, the periods of a day are the finer time.
        if found := clocks or periods or hours:
            return [*chosen, _pick(found, chosen)]
    return chosen if time is not None else [_unless_outdone(chosen[0], cells)]


def _of_the_date(date: str, clocks: list[str], dates: list[str]) -> list[str]:
    """Return the times of day that may go with `date`: TIME_GMT goes with DATE_GMT alone."""

    def subject(name: str) -> str:
        return re.sub(r"date|datum|day|time|uhrzeit|zeit|hour|\W", "", fold(name))

    own = [name for name in clocks if subject(name) == subject(date)]
    taken = set(map(subject, dates))
    return own or [c for c in clocks if subject(c) not in taken and not named([c], _RECORD_NAME)]


def _unless_outdone(chosen: str, cells: pd.DataFrame) -> str:
    """Doubt a "timestamp" that looks like the moment of writing, beside a column of periods."""
    others = [name for name in stamp_columns(cells) if name != chosen]
    if not others or named([chosen], _TIME_NAMES[0]):
        return chosen
    others = _without_twins([chosen, *others])
    others = [c for c in others if c != chosen and not named([c], f"{_RECORD_NAME}|{_END_NAME}")]
    n_times, is_round = cells[chosen].nunique(), _is_round(cells[chosen])
    rivals = [
        name
        for name in others
        if cells[name].nunique() > n_times
        or (named([name], _AHEAD_NAME) and _is_later(cells[name], cells[chosen]))
        or (not is_round and _is_round(cells[name]) and not _are_dates(cells[name].dropna()))
    ]
    if not rivals:
        return chosen
    if len(telling := named(rivals, _DELIVERY_NAME)) == 1 and not named([chosen], _DELIVERY_NAME):
        return telling[0]
    raise _several([*rivals, chosen])


def _is_later(column: pd.Series, other: pd.Series) -> bool:
    try:
        later, earlier = (read_times(c.iloc[:200].to_frame(), None, None) for c in (column, other))
        return bool((later.clock > earlier.clock).all())
    except (TableError, TypeError):
        return False


def _is_round(column: pd.Series) -> bool:
    """Whether the times lie on whole steps of five minutes."""
    odd = re.compile(r"(?<![\d:+-])\d\d?:(\d[1-46-9]|\d\d:(?!00)\d\d)").search
    return not any(odd(str(cell)) for cell in column.iloc[:200])


def with_plain_dates(cells: pd.DataFrame) -> pd.DataFrame:
    """Take the Z off dates like 2024-07-10T00:00:00Z, which NESO writes beside its periods."""
    if not named(cells.columns, MARKET_PERIOD_NAME):
        return cells
    midnight = re.compile(r"\d{4}-\d\d-\d\d[T ]00:00(:00(\.0+)?)?(Z|\+00:00)").fullmatch
    for name in named(cells.columns, rf"{_MARKET_DAY_NAME}|date( gmt)?"):
        if all(midnight(str(cell)) for cell in cells[name].unique()):
            cells = cells.assign(**{name: rewrite(cells[name], lambda cell: str(cell)[:10])})
    return cells


def _is_hour(text: str) -> bool:
    pattern = r"\d{1,4}|\d\d?\.\d\d|\d\d ?- ?\d\d|0[.,]\d+"
    return is_hour_number(text) or re.fullmatch(pattern, text) is not None


def _detect(cells: pd.DataFrame) -> list[str]:
    columns = list(cells.columns)
    dated = _columns_of(cells, is_stamp)
    # 20200423 may be an identifier, so beside a spelled-out date it needs a telling name.
    sure = {*named(dated, "|".join(_TIME_NAMES)), *stamp_columns(cells[dated])}
    if candidates := [name for name in dated if name in sure] or dated:
        return [_pick(candidates)]
    columns = may_tell_time(columns)
    parts = [names[0] for names in takewhile(bool, (named(columns, p) for p in _PART_NAMES))]
    if len(parts) >= 3:
        return parts
    if counts := named(columns, _COUNT_NAME):
        counts = [name for name in counts if _are_day_numbers(cells[name])] or counts
        return [_pick(counts)]
    raise NoTimeColumnError(
        f"None of the columns {listing(cells.columns)} holds times.", ("time", "NAME")
    )


def _pick(candidates: list[str], date: Sequence[str] = ()) -> str:
    likely = _without_twins(candidates)
    likely = [name for name in likely if not named([name], _RECORD_NAME)] or likely
    for pattern in _TIME_NAMES:
        if len(found := named(likely, pattern)) == 1:
            return found[0]
    if len(likely) == 1:
        return likely[0]
    raise _several(candidates, date)


def _without_twins(names: list[str]) -> list[str]:
    in_utc = [name for name in names if re.search("utc|gmt", name, re.IGNORECASE)]
    return [name for name in names if not any(is_local_twin(name, utc) for utc in in_utc)]


def _several(candidates: list[str], date: Sequence[str] = ()) -> TableError:
    return TableError(
        f"Several columns hold times: {listing(candidates)}.",
        *(("time", [*date, name] if date else name) for name in candidates[:4]),
    )


def is_local_twin(name: str, utc_name: str) -> bool:
    """Whether two names are those of one time on two clocks, as HourDK and HourUTC are."""
    stem, n_found = re.subn(r"^(utc|gmt)\W?|\W?(utc|gmt)\W?$", "", fold(utc_name))
    local, stem = r"local|cet/?cest|(?!gmt)[a-z]{2}t?", re.escape(stem)
    return bool(n_found and re.fullmatch(rf"{stem}\W?({local})\W?|({local})\W?{stem}", fold(name)))


def warn_of_unread_parts(times: pd.DatetimeIndex, others: pd.DataFrame) -> None:
    """Point out a column, such as one of minutes, that tells rows of one time apart."""
    for name in named(others.columns, _FINER_NAME):
        if len(pd.MultiIndex.from_arrays([times, others[name]]).unique()) > times.nunique():
            warn(
                f"Rows with the same time differ in {quote(name)}, which was not read as part of "
                "it. If it is, write whole times in one column."
            )


def read_times(
    cells: pd.DataFrame, date_order: str | None, zone: datetime.tzinfo | None
) -> Readings:
    """Return the times that the columns of `cells` give together, on the clock of `zone`."""
    first = cells.iloc[:, 0]
    if cells.shape[1] == 1 and pd.api.types.is_datetime64_any_dtype(first):
        if first.isna().any():
            raise TableError(f"Row {first.isna().idxmax()} has no time in {quote(first.name)}.")
        readings = Readings(pd.DatetimeIndex(first))
    elif cells.shape[1] == 1 and first.dtype == float and not is_stamp(f"{first.iloc[0]:.0f}"):
        readings = Readings(parse_counts(first))
    elif (joined := _add_plain_clock(cells, date_order)) is not None:
        readings = Readings(joined)
    else:
        readings = _read_text([_as_text(cells[name]) for name in cells], date_order, zone)
    readings.are_ends |= bool(named(cells.columns, _END_NAME))
    return readings


def _add_plain_clock(cells: pd.DataFrame, date_order: str | None) -> pd.DatetimeIndex | None:
    """Join a date and a time such as 13:10 by reading each distinct one once."""
    if cells.shape[1] != 2 or not all(kind == "category" for kind in cells.dtypes):
        return None
    dates, clocks = (cells[name].cat for name in cells)
    if all(map(is_hour_number, clocks.categories)) or not all(
        re.fullmatch(r"([01]?\d|2[0-3])(:[0-5]\d){1,2}", text) for text in clocks.categories
    ):
        return None
    if not all(date_only(text) == text for text in dates.categories):
        return None
    lines = cells.index[np.flatnonzero(~dates.codes.duplicated())]
    days = pd.Series(dates.categories, lines, name=" + ".join(cells.columns), dtype=object)
    times = parse_stamps(pd.Series("1970-01-01 " + clocks.categories), None)
    return parse_stamps(days, date_order)[dates.codes] + times.asi8.view("m8[ns]")[clocks.codes]


def _as_text(column: pd.Series) -> pd.Series:
    if column.dtype == "category":
        column = column.astype(object)
    if column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) == "string":
        return column
    return rewrite(column, lambda cell: "" if pd.isna(cell) else str(cell))


def rewrite(column: pd.Series, change: Callable[[str], object]) -> pd.Series:
    """Return `column` with `change` applied, once to each distinct cell."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    changed = np.array([change(cell) for cell in distinct], dtype=object)
    return pd.Series(changed[codes], column.index, name=column.name, dtype=object)


def _read_text(
    columns: list[pd.Series], date_order: str | None, zone: datetime.tzinfo | None
) -> Readings:
    name = " + ".join(str(column.name) for column in columns)
    first, *rest = columns
    if not rest:
        if not _mostly(first, is_stamp) and _mostly(first, lambda text: text[:5].isdigit()):
            return Readings(parse_counts(first))
        return Readings(parse_stamps(first, date_order))

    if len(rest) >= 2:
        for part in rest[:2]:
            first = first + rewrite(part, lambda text: "-" + text.zfill(2))
        rest = rest[2:]
        if len(rest) == 2:
            hour, minute = (rewrite(part, lambda text: text.zfill(2)) for part in rest)
            rest = [hour + ":" + minute]
    elif _are_day_numbers(first):
        first = pd.Series(parse_counts(first).strftime("%Y-%m-%d"), first.index, dtype=object)
    dates = rewrite(first, lambda text: date_only(text) or text).rename(name)
    if not rest:
        return Readings(parse_stamps(dates, date_order))

    clock = rest[0]
    if _are_dates(dates):
        length = None if named([str(clock.name)], _HOUR_NAME) else period_length(dates, clock)
        if length and (length < pd.Timedelta(hours=1) or named([str(clock.name)], PERIOD_NAME)):
            return read_periods(parse_stamps(dates, date_order), clock, length, zone)
        if all(map(is_hour_number, clock.unique())):
            return read_hours(parse_stamps(dates, date_order), clock, zone)
    stamps = (dates + " " + _as_clock(clock)).where(clock != "", "")
    return Readings(parse_stamps(stamps.rename(name), date_order))


def _as_clock(cells: pd.Series) -> pd.Series:
    """Spell out times of day that are a range of hours, bare digits or a fraction of the day."""
    distinct = cells.unique()
    if all(re.fullmatch(r"0([.,]\d+)?|1([.,]0+)?", text) for text in distinct) and any(
        len(text) > 4 for text in distinct
    ):
        return rewrite(cells, _fraction_as_clock)
    # 30, 100 and 130 are half an hour apart.
    digits = 4 if any(re.fullmatch(r"\d{3,4}", text) for text in distinct) else 0

    def spell(text: str) -> str:
        text = re.sub(r"^(\d\d) ?- ?\d\d$|^(\d\d?)[AB](?=:)", r"\1\2", text)
        return text.zfill(digits) if text.isdigit() else text

    return rewrite(cells, spell)


def _fraction_as_clock(text: str) -> str:
    minutes, seconds = divmod(round(float(text.replace(",", ".")) * 86_400), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
