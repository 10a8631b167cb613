"""`read_table`: the stages of reading, in order."""

import datetime
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from skprob._runtime.problems import TableError, listing, quote
from skprob.io import _sources
from skprob.io._archives import is_archive, read_members
from skprob.io._cells import read_cells
from skprob.io._options import Options, check_options
from skprob.io._values import read_values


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
    member: str | None = None,
) -> pd.DataFrame:
    """Read a table of times and values, as a person or an export tool saved it.

    The format (CSV, TSV, JSON records, Parquet or xlsx, also in gzip or zip), encoding, separator,
    header, decimal mark and form of the times are found from the content. Where the file can be
    read in two ways, the error names the option that settles it. A table may have up to 500 MB
    unpacked, 50 million cells and 20,000 columns.

    Parameters
    ----------
    path : str or path-like
        A local file. Parquet and xlsx need the ``io`` extra.
    time : str, list of str or False, optional
        The column of times, the columns of date and time of day or settlement period, or the
        columns of year, month, day and optionally hour and minute, in any letter case. False
        reads a table that has no times. A settlement period, or a range such as
        ``13:00 - 14:00``, is read as its start.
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
        The table to read from a workbook, a JSON file or an AEMO report that has several.
    member : str, optional
        The file to read from a zip archive that has several. A pattern such as ``"*.csv"`` joins
        the rows of files with the same columns, in the order of their names.

    Returns
    -------
    DataFrame
        The rows in the file's order, on a ``DatetimeIndex`` called ``time``. Columns keep their
        names and hold floats, times or text; those of a Parquet file keep their types.

    Raises
    ------
    TableError
        If the file is broken or ambiguous.
    MemoryError
        If the table does not fit into memory.

    Warns
    -----
    TableWarning
        If rows were left out, or a reading was likely but not certain.

    See Also
    --------
    write_table : Write a table that reads back the same.
    read_quantiles : Read a table of quantiles as a forecast.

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
    options = check_options(
        time=time,
        timezone=timezone,
        date_order=date_order,
        repeated_hour=repeated_hour,
        decimal=decimal,
        missing=missing,
        text_columns=text_columns,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    )
    try:
        return _read_file(Path(path).expanduser(), member, options)
    except MemoryError:
        pass  # leaving the handler frees what was read, so that the message can be made
    raise MemoryError(
        f"{path} does not fit into memory. Split the file by month or by site, export fewer "
        "columns, or save it as Parquet, which takes the least memory to read."
    )


def _read_file(path: Path, member: str | None, options: Options) -> pd.DataFrame:
    content = _sources.read_bytes(path)
    if is_archive(content):
        return _read_archive(read_members(content, member), options)
    _sources.check_format(content)
    return read_values(read_cells(content, options), options)


def _read_archive(members: Iterable[tuple[str, bytes]], options: Options) -> pd.DataFrame:
    tables: list[pd.DataFrame] = []
    n_cells = 0
    for name, content in members:
        try:
            _sources.check_format(content)
            table = read_values(read_cells(content, options), options)
        except TableError as error:
            statement = f"In {quote(name)} of the zip archive: {error.statement}"
            raise type(error)(statement, *error.settings) from error
        n_cells += table.size
        _sources.check_size(n_cells=n_cells)
        if tables and (odd := set(table) ^ set(tables[0])):
            raise TableError(
                f"{quote(name)} and the files before it differ in the columns "
                f"{listing(sorted(odd))}.",
                ("member", name),
            )
        if tables and table.index.dtype != tables[0].index.dtype:
            raise TableError(
                f"{quote(name)} and the files before it differ in their time zone.",
                ("timezone", "REGION/CITY"),
            )
        tables.append(table)
    return pd.concat(tables, ignore_index=options.time == [])
