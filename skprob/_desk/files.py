"""One of the user's tables, from a file or a frame, with what the reader has to say of it."""

import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._data.names import fold
from skprob._data.table_sources import Source as Source
from skprob._data.table_sources import list_tables as list_tables
from skprob._data.time import row_times, usual_step
from skprob._desk.notes import tell
from skprob._desk.settings import READING
from skprob._runtime.problems import TableError, TableWarning, count
from skprob._runtime.warnings import warn
from skprob.io import read_table

_MINUTE = pd.Timedelta("1min")
_MOST_MARKS = 5
_NO_TIME = re.compile(r"[Ll]ine (\d+)(?: has no time|, column .*, is not a time)")
# What a file must have for these options to matter, and their choices.
_HABITS = {
    "date_order": (rb"\b\d\d?[-./]\d\d?[-./](\d\d){1,2}\b", ("dmy", "mdy", "ymd")),
    "decimal": (rb'[;\t"]', (".", ",")),
}


def paths_in(given: Any) -> list[Path]:
    """All that may be a path in an argument, or in its lists and dicts."""
    if isinstance(given, dict | list | tuple):
        parts = given.values() if isinstance(given, dict) else given
        return [path for part in parts for path in paths_in(part)]
    return [Path(given)] if isinstance(given, str | os.PathLike) else []


def without_folders(texts: Iterable[str], given: Any) -> list[str]:
    """For a page that may be passed on, and must not tell where the `given` files are kept."""
    texts = list(texts)
    for path in sorted(paths_in(given), key=lambda path: -len(str(path))):
        for folder in (path.expanduser().parent, path.parent) if path.parent.name else ():
            texts = [text.replace(f"{folder}{os.sep}", "") for text in texts]
    return texts


def name_of(sources: Sequence[Any], frame: str) -> str:
    """What messages call the tables. A frame has no name of its own."""
    first = sources[0] if isinstance(sources[0], str | os.PathLike) else frame
    return str(first) + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")


@contextmanager
def about(source: object, twin: str = "") -> Iterator[None]:
    """Name the file in the reader's errors and warnings, and give its options as their `twin`."""

    def restated(problem: Any) -> TableError:
        prefix, renamed = (
            f"{twin}_" * bool(twin),
            {"text_columns": "ignore", "variables": "columns"},
        )
        if twin == "price":
            renamed |= {name: f"price_{name}" for name in ("columns", "area", "auction")}
        settings = [
            (prefix + option if option in READING else renamed.get(option, option), value)
            for option, value in problem.settings
        ]
        return TableError(f"{source}: " * bool(source) + problem.statement, *settings)

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except TableError as error:
        raise restated(error) from error
    for number, each in enumerate(caught):
        if isinstance(each.message, TableWarning):
            subject = f"{source or twin}{f' ({number + 1})' * bool(number)}"
            warn(f"doubtful file: {subject}", str(restated(each.message)))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def read_source(
    source: Source,
    name: str,
    reading: dict[str, Any],
    *,
    target: str = "",
    twin: str = "",
    habits: dict[str, str] | None = None,
    is_unattended: bool = False,
) -> pd.DataFrame:
    """A table on its times. It never advises to ignore the `target`; `habits` settle its doubts.

    If nobody is there to be asked, a few cells without a number or a time are named and left out.
    """
    with about(name, twin):
        try:
            read = _without_bad_rows if is_unattended else _read_by_habit
            table = _whole_rows(source, partial(read, reading=reading, habits=habits or {}))
        except TableError as error:
            error.settings = tuple(
                (option, value)
                for option, value in error.settings
                if option != "text_columns" or fold(value[0]) != fold(target)
            )
            raise
    if table.index.empty:
        raise ValueError(f"{name}: no row has a time.")
    tell(f"{name}: read {count(len(table), 'row')}, {period(table.index)}.")
    return table


def _whole_rows(source: Source, read: Callable[[Source], pd.DataFrame]) -> pd.DataFrame:
    """A file that is still being written may end in the middle of a time."""
    try:
        return _warning_if_read(read, source)
    except TableError as error:
        if error.settings or not isinstance(source, Path) or "in line" not in error.statement:
            raise
        whole, _, last = source.read_bytes().rpartition(b"\n")
        if not whole or not last.strip():
            raise
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, source.name)).write_bytes(whole + b"\n")
            try:
                table = read(copy)
            except TableError:
                raise error from None
    warn(
        f"broken file: {source}",
        f"{source} ends in the middle of a row, which was left out. Give it again once whole.",
    )
    return table


def _warning_if_read(read: Callable[[Source], pd.DataFrame], source: Source) -> pd.DataFrame:
    """The warnings of an attempt that fails are dropped."""
    with warnings.catch_warnings(record=True) as caught:
        table = read(source)
    for each in caught:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return table


def _without_bad_rows(
    source: Source, reading: dict[str, Any], habits: dict[str, str]
) -> pd.DataFrame:
    """Leave out a few rows that have no time."""
    faults: list[TableError] = []
    with tempfile.TemporaryDirectory() as folder:
        while True:
            try:
                table = _without_marks(source, reading, habits)
                break
            except TableError as error:
                faults.append(error)
                found = _NO_TIME.search(error.statement)
                rest = _without_line(source, int(found[1]), Path(folder)) if found else None
                if rest is None or len(faults) > _MOST_MARKS:
                    raise (faults[0] if found else error) from None
                source = rest
    if faults:
        left_out = f"Left out {count(len(faults), 'row')} with no time. {faults[0].statement}"
        warnings.warn(TableWarning(left_out), stacklevel=1)
    return table


def _without_line(source: Source, line: int, folder: Path) -> Source | None:
    """None for a file that is not plain text. A frame's first row is the line under its header."""
    if isinstance(source, pd.DataFrame):
        return source.iloc[[row for row in range(len(source)) if row != line - 2]]
    lines = (content := source.read_bytes()).splitlines()
    if b"\0" in content or line > len(lines):
        return None
    lines[line - 1] = b""
    (copy := folder / source.name).write_bytes(b"\n".join(lines) + b"\n")
    return copy


def _without_marks(source: Source, reading: dict[str, Any], habits: dict[str, str]) -> pd.DataFrame:
    """Take for missing what the reader asks about, such as a logger's ERR or -999."""
    marks = list(reading.get("missing") or ())
    doubts: list[TableError] = []
    while True:
        try:
            options = reading | ({"missing": marks} if doubts else {})
            table = _warning_if_read(
                partial(_read_by_habit, reading=options, habits=habits), source
            )
            break
        except TableError as error:
            option, value = next(iter(error.settings), ("", ()))
            if option != "missing" or len(doubts) == _MOST_MARKS:
                raise
            doubts.append(error)
            marks += [mark for mark in value if mark not in marks]
    if doubts:
        statements = " ".join(doubt.statement for doubt in doubts)
        problem = TableWarning(f"{statements} Such cells were read as missing.", ("missing", marks))
        warnings.warn(problem, stacklevel=1)
    return table


def read_any(source: Source, **reading: Any) -> pd.DataFrame:
    """`read_table` of a file or a frame."""
    if not isinstance(source, pd.DataFrame):
        return read_table(source, **reading)
    if isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex) and source.index.name is None:
        source = source.rename_axis("time")
    levels = [name for name in source.index.names if name is not None and name not in source]
    source = source.reset_index(levels) if levels else source
    with suppress(_NeedsReading):
        return _on_its_times(source, reading)
    # Text, marks for missing values and the clocks' repeated hour are the reader's to settle.
    with tempfile.TemporaryDirectory() as folder:
        source.to_csv(path := Path(folder, "table.csv"), index=False)
        of_files: dict[str, Any] = dict.fromkeys(
            ["separator", "encoding", "decimal", "sheet", "member"]
        )
        return read_table(path, **reading | of_files)


class _NeedsReading(Exception):
    """A frame holds what only the reader of files can make sense of."""


def _on_its_times(table: pd.DataFrame, reading: dict[str, Any]) -> pd.DataFrame:
    time, zone = reading.get("time"), reading.get("timezone")
    texts = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
    labels = set(map(fold, reading.get("text_columns", ())))
    if reading.get("missing") or isinstance(time, list | tuple) or set(map(fold, texts)) - labels:
        raise _NeedsReading
    if time is False:
        return table
    try:
        times = row_times(table, time)
        if times is not None and zone:
            times = times.tz_convert(zone) if times.tz else times.tz_localize(zone)
    except Exception as error:  # pandas 2 raises pytz's errors for the repeated hour
        raise _NeedsReading from error
    if times is None:
        raise _NeedsReading
    return table.drop(columns=times.name, errors="ignore").set_axis(times.rename("time"))


def _read_by_habit(source: Source, reading: dict[str, Any], habits: dict[str, str]) -> pd.DataFrame:
    """Only where the reader asks, since the file may have been saved in another way."""
    if not habits:
        return read_any(source, **reading)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            read_any(source, **reading)
        doubts: list[Any] = [warning.message for warning in caught]
    except TableError as error:
        doubts = [error]
    offered = [setting for doubt in doubts for setting in getattr(doubt, "settings", ())]
    asked = {option: habits[option] for option, _ in offered if option in habits}
    others = {option: value for option, value in habits.items() if asked and option not in asked}
    return _read_by_habit(source, asked | reading, others)


def habits_of(path: Path, reading: dict[str, Any], table: pd.DataFrame) -> dict[str, str]:
    """The order of dates and the decimal mark that alone make `table` of the file.

    A year of rows shows them, and a day's may not.
    """
    with path.open("rb") as file:
        head = file.read(2**16).replace(b"\0", b"")
    habits: dict[str, str] = {}
    for option, (sign, choices) in _HABITS.items():
        if option not in reading and re.search(sign, head):
            fitting = [each for each in choices if _gives(path, reading | {option: each}, table)]
            habits |= {option: fitting[0]} if len(fitting) == 1 else {}
    return habits


def _gives(path: Path, reading: dict[str, Any], table: pd.DataFrame) -> bool:
    with suppress(TableError), warnings.catch_warnings(action="ignore"):
        return read_table(path, **reading).equals(table)
    return False


def period(times: pd.DatetimeIndex) -> str:
    """The first and the last of `times`, and their zone."""
    zone = "" if times.tz is None else f" ({times.tz})"
    return f"{times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M}{zone}"


def stamp_step(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """`usual_step` in whole minutes; None if there are too few stamps to tell."""
    return max(usual_step(times).round("min"), _MINUTE) if times.nunique() > 3 else None
