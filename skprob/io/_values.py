"""From the cells of a table to its numbers, texts and times."""

import datetime

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._runtime.problems import TableError, listing, quote, warn
from skprob._runtime.writing import unescape
from skprob.io._cells import Cells
from skprob.io._clock_changes import Readings, localize, warn_if_local
from skprob.io._numbers import mask_codes, parse_numbers
from skprob.io._options import Options
from skprob.io._time_columns import (
    choose_columns,
    is_local_twin,
    read_times,
    stamp_columns,
    warn_of_unread_parts,
)
from skprob.io._zones import declared_zone


def read_values(cells: Cells, options: Options) -> pd.DataFrame:
    """Return the table that `read_table` promises."""
    frame = cells.frame
    if frame.empty:
        raise TableError(f"The file has the columns {listing(frame)}, but no rows of data.")
    time_columns = [] if options.time == [] else choose_columns(frame, options.time)
    table = frame.drop(columns=time_columns)
    clocks = _Clocks(cells, options)
    readings = clocks.read(frame[time_columns]) if time_columns else None
    if readings is not None:
        warn_of_unread_parts(readings.clock, table)

    other_times: list[str] = []
    if not cells.is_typed:
        table, other_times = _convert(table, cells, options)
    table = mask_codes(table, _missing_marks(frame, options))
    for name in other_times:
        rows = table.dropna(subset=name) if table[name].hasnans else table
        # The zone that the user names is that of the index, and not that of its local twin.
        is_twin = any(is_local_twin(name, utc) for utc in time_columns)
        try:
            found = clocks.read(rows[[name]])
            times = found.clock if is_twin else clocks.place(found, [name], rows)
            table[name] = pd.Series(times.as_unit("ns"), index=rows.index)
        except TableError as error:
            warn(f"Column {quote(name)} was kept as text: {error.statement}", *error.settings)
    if not cells.is_typed:
        table.columns = pd.Index([unescape(name) for name in table.columns.tolist()])

    if readings is None:
        return table.reset_index(drop=True)
    times = clocks.place(readings, time_columns, table).as_unit("ns")
    if times.tz is None:
        warn_if_local(times)
    table.index = times.rename("time")
    return table[times.notna()] if times.hasnans else table


def _convert(table: pd.DataFrame, cells: Cells, options: Options) -> tuple[pd.DataFrame, list[str]]:
    """Return the table with numbers and texts, and the columns whose texts are times."""
    texts = table.select_dtypes(exclude="float")
    text_names = set(map(fold, options.text_columns))
    as_text = [name for name in texts if fold(name) in text_names]
    other_times = stamp_columns(texts.drop(columns=as_text))
    numbers = parse_numbers(
        texts.drop(columns=as_text + other_times),
        decimal=options.decimal,
        separator=cells.separator,
        missing=options.missing or (),
        shown=cells.marks
        | {name[1] for name in table.columns.tolist() if name[:2] in ("0.", "0,")},
    )
    texts = texts.select_dtypes(exclude=["datetime", "datetimetz"])
    if texts.columns.empty:
        return table, other_times
    blank = {"", *(options.missing or ())}
    columns = {
        name: numbers[name] if name in numbers else _text(texts[name], blank) for name in texts
    }
    parts = [table.drop(columns=texts.columns), pd.DataFrame(columns, index=table.index)]
    return pd.concat(parts, axis="columns")[table.columns], other_times


def _text(cells: pd.Series, blank: set[str]) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    texts = pd.Series([np.nan if text in blank else unescape(text) for text in distinct])
    return texts.take(codes).set_axis(cells.index)


def _missing_marks(frame: pd.DataFrame, options: Options) -> list[str] | None:
    """Return the user's marks, or else the one that the German weather service (DWD) defines."""
    is_dwd = "STATIONS_ID" in frame and any(c.startswith("MESS_DATUM") for c in frame)
    return ["-999"] if is_dwd and options.missing is None else options.missing


class _Clocks:
    """Read each column of times on the clock that the file, or else the user, names for it."""

    def __init__(self, cells: Cells, options: Options) -> None:
        self.cells, self.options = cells, options
        self.preamble = cells.preamble
        for name in cells.frame.columns.tolist():
            if "z" in name.lower() and fold(name) in ("timezone", "tz"):
                zones = set(cells.frame[name].dropna().unique()) - {""}
                self.preamble += f"\nTime zone: {zones.pop()}" if len(zones) == 1 else ""

    def _zone(self, names: list[str]) -> datetime.tzinfo | None:
        first_cell = " ".join(str(self.cells.frame[name].iloc[0]) for name in names)
        stated = declared_zone(" ".join(names), first_cell, self.preamble)
        return stated or (self.options.zone and (self.cells.clock or self.options.zone))

    def read(self, columns: pd.DataFrame) -> Readings:
        return read_times(columns, self.options.date_order, self._zone(list(columns)))

    def place(self, readings: Readings, names: list[str], rows: pd.DataFrame) -> pd.DatetimeIndex:
        times = readings.clock
        if times.tz is None and (zone := self._zone(names)):
            times = localize(readings, rows, zone, self.options.repeated_hour)
        return times.tz_convert(self.options.zone) if self.options.zone else times
