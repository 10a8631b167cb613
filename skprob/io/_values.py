"""From the cells of a table to its numbers, texts and times."""

import re

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._runtime.problems import TableError, listing, quote, warn
from skprob._runtime.writing import unescape
from skprob.io._cells import Cells
from skprob.io._clock_changes import warn_if_local
from skprob.io._clocks import Clocks
from skprob.io._numbers import mask_codes, parse_numbers
from skprob.io._options import Options
from skprob.io._stamps import is_never, place
from skprob.io._time_columns import (
    choose_columns,
    is_local_twin,
    rewrite,
    stamp_columns,
    warn_of_unread_parts,
    with_plain_dates,
)


def read_values(cells: Cells, options: Options) -> pd.DataFrame:
    """Return the table that `read_table` promises."""
    return read_with_ends(cells, options)[0]


def read_with_ends(cells: Cells, options: Options) -> tuple[pd.DataFrame, bool]:
    """Return the table, and whether the file says that its times are the ends of periods."""
    frame = cells.frame
    if frame.empty:
        raise TableError(f"The file has the columns {listing(frame)}, but no rows of data.")
    time_columns = []
    if options.time != []:
        frame = with_plain_dates(frame)
        time_columns = choose_columns(frame, options.time)
    clocks = Clocks(cells, options)
    try:
        readings = clocks.read(frame[time_columns]) if time_columns else None
    except TableError:
        first = frame[time_columns[0]]
        never = _is_never(first)
        if never.all() or not never.any():
            raise
        frame = frame[~never]
        readings = clocks.read(frame[time_columns])
        warn(f"{place(first, never)} is no real date. {never.sum()} such row(s) were left out.")
    table = frame.drop(columns=time_columns)
    if readings is not None:
        warn_of_unread_parts(readings.clock, table)

    other_times: list[str] = []
    if not cells.is_typed:
        table, other_times = _convert(table, cells, options)
    table = mask_codes(table, _missing_marks(frame, options))
    for name in other_times:
        absent = table[name].isna() | _is_never(table[name])
        if absent.all():
            table[name] = pd.Series(pd.NaT, table.index, "M8[ns]").dt.tz_localize(options.zone)
            continue
        rows = table[~absent] if absent.any() else table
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
        return table.reset_index(drop=True), False
    times = clocks.place(readings, time_columns, table).as_unit("ns")
    if times.tz is None:
        warn_if_local(times)
    table.index = times.rename("time")
    return table[times.notna()] if times.hasnans else table, readings.are_ends


def _is_never(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "O":
        return np.zeros(len(column), bool)
    far = re.compile(r"(?<!\d)(2[2-9]|[3-9]\d)\d\d(?!\d)").search
    return rewrite(column, lambda cell: bool(far(str(cell))) and is_never(cell)).to_numpy(bool)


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
