"""`read_table`: the stages of reading, in order."""

import datetime
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from skprob.io import _sources
from skprob.io._layout import choose_sheet, find_table, split_text
from skprob.io._names import fold
from skprob.io._numbers import mask_codes, parse_numbers
from skprob.io._problems import TableError, quote, warn
from skprob.io._stamps import DATE_ORDERS
from skprob.io._time_columns import choose_columns, read_times, stamp_columns, warn_of_unread_parts
from skprob.io._write import unescape
from skprob.io._zones import REPEATED_HOUR, declared_zone, get_zone, localize, warn_if_local


def read_table(
    path: str | os.PathLike[str],
    time: str | Sequence[str] | Literal[False] | None = None,
    timezone: str | datetime.tzinfo | None = None,
    *,
    date_order: str | None = None,
    repeated_hour: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    text_columns: str | Sequence[str] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table of times and values, as a person or an export tool saved it.

    The format (CSV, TSV, gzip, Parquet or xlsx), encoding, separator, header row, decimal mark
    and form of the times are found from the content. Where the file can be read in two ways,
    the error names the option that settles it. A table may have up to 500 MB unpacked and
    50 million cells.

    Parameters
    ----------
    path : str or path-like
        A local file. Parquet and xlsx need the ``io`` extra.
    time : str, list of str or False, optional
        The column of times, the columns of date and time of day, or the columns of year, month,
        day and optionally hour and minute, in any letter case. False reads a table that has no
        times. A range such as ``13:00 - 14:00`` is read as its start.
    timezone : str or tzinfo, optional
        The zone of the result, such as ``"Europe/Berlin"`` or ``"UTC+01:00"``. Times are taken
        to be in it unless the file states their offset or zone. By default, times with offsets
        come back in UTC and others without a zone.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The meaning of a date like 01/02/2024. Dates that begin with a full year ignore it.
    repeated_hour : {"earlier", "later", "drop"}, optional
        What to do with rows in the hour that comes twice when the clocks go back, where their
        order does not tell which is meant.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two may separate thousands.
    missing : str, number or list of them, optional
        Marks for a missing value beside the usual ``NA``, ``NaN``, ``-``, ``#N/A`` and their
        like. An empty list says that numbers such as -999 are real.
    text_columns : str or list of str, optional
        Columns to keep as text if the file has them, such as identifiers with leading zeros.
    separator : str, optional
        The character between fields.
    encoding : str, optional
        The encoding of a file without a byte-order mark, such as ``"cp1250"``.
    sheet : str, optional
        The sheet to read from a workbook that has tables on several.

    Returns
    -------
    DataFrame
        The rows in the file's order, on a ``DatetimeIndex`` called ``time``. Columns keep their
        names and hold floats, times or text; those of a Parquet file keep their types.

    Raises
    ------
    TableError
        If the file is broken or ambiguous.

    Warns
    -----
    TableWarning
        If rows were left out, or a reading was likely but not certain.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skprob.io import read_table
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "export.csv")
    >>> lines = ["Datum;Uhrzeit;Leistung", "31.03.2024;01:00;1.204,5", "31.03.2024;03:00;-"]
    >>> _ = path.write_text("\\n".join(lines))
    >>> read_table(path, timezone="Europe/Berlin")
                               Leistung
    time
    2024-03-31 01:00:00+01:00    1204.5
    2024-03-31 03:00:00+02:00       NaN
    >>> folder.cleanup()
    """
    _check_choice("date_order", date_order, DATE_ORDERS)
    _check_choice("repeated_hour", repeated_hour, REPEATED_HOUR)
    _check_choice("decimal", decimal, (".", ","))
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, such as ';', got {separator!r}.")
    zone = None if timezone is None else get_zone(timezone)
    marks = None if missing is None else [str(mark) for mark in np.array(missing, object).ravel()]

    content = _sources.read_bytes(Path(path).expanduser())
    is_typed = content.startswith(b"PAR1")
    if is_typed:
        cells, preamble = _sources.read_parquet(content), ""
        cells.index += 1
    elif content.startswith(b"PK\x03\x04"):
        cells, preamble = find_table(choose_sheet(_sources.read_sheets(content, sheet)))
    else:
        rows, separator = split_text(_sources.clean(_sources.decode(content, encoding)), separator)
        cells, preamble = find_table(rows)
    if cells.empty:
        raise TableError("The file has no rows of data.")

    time_columns = [] if time is False else choose_columns(cells, time)
    times = read_times(cells[time_columns], date_order) if time_columns else None
    table = cells.drop(columns=time_columns)
    if times is not None:
        warn_of_unread_parts(times, table)
    text_names = set(map(fold, np.ravel(text_columns)))
    as_text = [name for name in table if fold(name) in text_names]
    other_times = [] if is_typed else stamp_columns(table.drop(columns=as_text))
    if not is_typed:
        values = table.drop(columns=as_text + other_times)
        numbers = parse_numbers(values, decimal=decimal, separator=separator, missing=marks or ())
        table = pd.DataFrame(
            {unescape(c): numbers[c] if c in numbers else _text(table[c], marks) for c in table},
            index=table.index,
        )
    for name in table.select_dtypes("number", exclude="timedelta"):
        table[name] = mask_codes(table[name], marks)

    for name in table:
        if fold(name) in ("timezone", "tz") and table[name].nunique() == 1:
            preamble += f"\nTime zone: {table[name].dropna().iloc[0]}"

    def place_in_zone(
        times: pd.DatetimeIndex, names: list[str], rows: pd.DataFrame
    ) -> pd.DatetimeIndex:
        first_cell = " ".join(map(str, cells[names].iloc[0]))
        stated = declared_zone(" ".join(names), first_cell, preamble)
        if times.tz is None and (clock := stated or zone):
            times = localize(times, rows, clock, repeated_hour)
        return (times.tz_convert(zone) if zone else times).as_unit("ns")

    for name in other_times:
        rows = table.dropna(subset=name)
        try:
            parsed = place_in_zone(read_times(rows[[name]], date_order), [name], rows)
            table[name] = pd.Series(parsed, index=rows.index)
        except TableError as error:
            warn(f"Column {quote(name)} was kept as text: {error.statement}", *error.settings)

    if times is None:
        return table.reset_index(drop=True)
    times = place_in_zone(times, time_columns, table)
    if times.tz is None:
        warn_if_local(times)
    return table.set_axis(times.rename("time"))[times.notna()]


def _check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{option} must be one of {choices}, got {value!r}.")


def _text(cells: pd.Series, missing: list[str] | None) -> pd.Series:
    blank = {"", *(missing or ())}
    return cells.map({text: np.nan if text in blank else unescape(text) for text in cells.unique()})
