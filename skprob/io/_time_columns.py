"""Find the columns that tell a row's time, and join them."""

import re
from collections.abc import Callable, Sequence
from itertools import takewhile

import pandas as pd

from skprob.io._names import find_column
from skprob.io._problems import TableError, listing, quote, warn
from skprob.io._stamps import date_only, is_clock, is_stamp, parse_counts, parse_stamps

# From the surest name to the least sure. The start of a period is preferred to its end.
_TIME_NAMES = [
    r"valid ?(date ?)?time|target ?time",
    r"(time ?(stamp)?|date ?(and )?time|zeit(stempel|punkt)?)( utc)?",
    r"(.* )?(start|from|von|begin|beginn|anfang)( .*)?",
    r"(mess )?(date|datum|fecha|dato)",
]
_HOUR_NAME = r"hours?|hr|he|hour ending|stunde|heure|hora|uur|time|zeit|uhrzeit"
_PART_NAMES = ["year|yyyy|jahr", "month|mm|mo|monat", "day|dd|dy|tag", _HOUR_NAME, "minutes?|min"]
_FINER_NAME = r"hh|minutes?|(settlement|trading)? ?period|sp|tp|interval|quarter|isp|ptu"


class NoTimeColumnError(TableError):
    """Nothing in the table looks like a time."""


def _named(columns: Sequence[str], pattern: str) -> list[str]:
    words = (
        re.sub(r"[\W_]+", " ", re.sub(r"[(\[\uff08].*", "", c.lower())).strip() for c in columns
    )
    return [c for c, word in zip(columns, words, strict=True) if re.fullmatch(pattern, word)]


def _mostly(column: pd.Series, test: Callable[[str], bool]) -> bool:
    sample = [str(cell) for cell in column.head(200).dropna() if cell != ""]
    return 2 * sum(map(test, sample)) > len(sample)


def stamp_columns(cells: pd.DataFrame) -> list[str]:
    """Return the columns of dates that cannot be taken for numbers."""
    return [c for c in cells if _mostly(cells[c], lambda t: not t.isdigit() and is_stamp(t))]


def choose_columns(cells: pd.DataFrame, time: str | Sequence[str] | None) -> list[str]:
    """Return the column of times, or those of date and time of day, or those of the parts."""
    columns = list(cells.columns)
    if time is None:
        chosen = _detect(cells)
    else:
        names = [time] if isinstance(time, str) else time
        chosen = [str(find_column(name, columns, "time")) for name in names]
        if not 1 <= len(chosen) <= 5:
            raise ValueError(f"time must name between one and five columns, got {time!r}.")
    if len(chosen) > 1:
        return chosen

    first = cells[chosen[0]]
    if time is not None and _mostly(first, is_clock):
        return [*_detect(cells.drop(columns=chosen))[:1], *chosen]
    if all(date_only(text) for text in map(str, first.unique())):
        others = [name for name in columns if name not in chosen]
        clocks = [name for name in others if _mostly(cells[name], is_clock)]
        hours = [c for c in _named(others, _HOUR_NAME) if _mostly(cells[c], _is_hour)]
        if clocks or hours:
            return [*chosen, _pick(clocks or hours, chosen)]
    return chosen


def _is_hour(text: str) -> bool:
    return re.fullmatch(r"\d{1,4}|\d\d?\.\d\d|\d\d ?- ?\d\d", text) is not None


def _detect(cells: pd.DataFrame) -> list[str]:
    columns = list(cells.columns)
    dated = [name for name in columns if _mostly(cells[name], is_stamp)]
    # 20200423 may be an identifier, so beside a spelled-out date it needs a telling name.
    named = _named(columns, "|".join(_TIME_NAMES))
    spelled = stamp_columns(cells[dated])
    if candidates := [name for name in dated if name in spelled or name in named] or dated:
        return [_pick(candidates)]
    parts = [names[0] for names in takewhile(bool, (_named(columns, p) for p in _PART_NAMES))]
    if len(parts) >= 3:
        return parts
    if named := _named(columns, "|".join([*_TIME_NAMES[:2], _TIME_NAMES[3], "unix ?time|epoch"])):
        return [_pick(named)]
    raise NoTimeColumnError(
        f"None of the columns {listing(columns)} holds times.", ("time", "NAME")
    )


def _pick(candidates: list[str], date: Sequence[str] = ()) -> str:
    if len(candidates) == 1:
        return candidates[0]
    for pattern in _TIME_NAMES:
        if len(named := _named(candidates, pattern)) == 1:
            return named[0]
    raise TableError(
        f"Several columns hold times: {listing(candidates)}.",
        *(("time", [*date, name] if date else name) for name in candidates[:3]),
    )


def warn_of_unread_parts(times: pd.DatetimeIndex, others: pd.DataFrame) -> None:
    """Point out a column, such as a settlement period, that tells rows of one time apart."""
    for name in _named(list(others.columns), _FINER_NAME):
        if len(set(zip(times, others[name], strict=True))) > times.nunique():
            warn(
                f"Rows with the same time differ in {quote(name)}, which was not read as part of "
                "it. If it is, write whole times in one column."
            )


def read_times(cells: pd.DataFrame, date_order: str | None) -> pd.DatetimeIndex:
    """Return the times that the columns of `cells` give together."""
    first = cells.iloc[:, 0]
    if cells.shape[1] == 1 and pd.api.types.is_datetime64_any_dtype(first):
        if first.isna().any():
            raise TableError(f"Row {first.isna().idxmax()} has no time in {quote(first.name)}.")
        return pd.DatetimeIndex(first)

    first, *rest = (cells[name].astype(object).fillna("").map(str) for name in cells)
    if len(rest) >= 2:
        for joint, part in zip("-- :", rest, strict=False):
            first = first + joint + part.str.zfill(2)
    elif rest:
        clock = rest[0].str.replace(r"^(\d\d) ?- ?\d\d$", r"\1", regex=True)
        if clock.str.fullmatch(r"\d{3,4}").any():  # 30, 100 and 130 are half an hour apart
            clock = clock.mask(clock.str.isdigit(), clock.str.zfill(4))
        dates = first.map({text: date_only(text) or text for text in first.unique()})
        first = (dates + " " + clock).where(clock != "", "")
    elif not _mostly(first, is_stamp) and _mostly(first, lambda text: text[:5].isdigit()):
        return parse_counts(first)
    return parse_stamps(first.rename(" + ".join(cells.columns)), date_order)
