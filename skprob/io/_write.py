"""A table as CSV, Parquet or a workbook."""

import gzip
import io
import math
import os
from pathlib import Path

import pandas as pd

from skprob._runtime.optional import import_extra
from skprob._runtime.writing import choose_format, header_and_cells, to_csv, write_atomically


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, such as a forecast's ``to_frame``, so that it reads back the same.

    The file appears whole or not at all. Times are in ISO 8601, with their UTC offset if they
    have a zone. In CSV, text that begins like a formula gets a leading apostrophe, which
    :func:`read_table` removes.

    Parameters
    ----------
    frame : DataFrame
        The table. Its index becomes the first column. Columns with several levels get a header
        row for each, and :func:`read_table` joins a column's levels into one name.
    path : str or path-like
        The ending chooses the format: ``.parquet`` or ``.xlsx`` (with the ``io`` extra),
        ``.tsv``, and otherwise CSV in UTF-8. A further ``.gz`` compresses it. The ending of
        another format, such as ``.xls`` or ``.json``, is an error.

    See Also
    --------
    read_table, read_quantiles : Read it back.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> from skprob.io import write_table
    >>> index = pd.DatetimeIndex(["2024-07-01 12:00"], tz="Europe/Berlin")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "forecast.csv")
    ...     write_table(pd.DataFrame({0.1: 2.5, 0.9: 31.0}, index=index), path)
    ...     print(path.read_text())
    time,0.1,0.9
    2024-07-01T12:00:00+02:00,2.5,31.0
    """
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"write_table takes a DataFrame, got {type(frame).__name__}. "
            "For a forecast, pass forecast.to_frame(levels)."
        )
    suffix = choose_format(path)
    if suffix == ".parquet":
        content = frame.rename(columns=str).to_parquet()
    elif suffix == ".xlsx":
        content = _to_xlsx(frame)
    else:
        content = to_csv(frame, "\t" if suffix == ".tsv" else ",")
    if Path(path).suffix.lower() == ".gz":
        content = gzip.compress(content, mtime=0)
    write_atomically(content, path)


def _to_xlsx(frame: pd.DataFrame) -> bytes:
    openpyxl = import_extra("openpyxl", "io")
    header, table = header_and_cells(frame)
    if len(header) + len(table) > 2**20 or table.shape[1] > 2**14:
        raise ValueError(
            f"A sheet cannot hold {len(table):,} rows of {table.shape[1]:,} columns. "
            "Write CSV or Parquet."
        )
    book = openpyxl.Workbook()
    for i, row in enumerate([*header, *table.to_numpy()], start=1):
        for j, value in enumerate(row, start=1):
            if isinstance(value, pd.Timestamp) and value.tz is not None:
                value = value.isoformat()  # a workbook has no time zones
            if isinstance(value, float) and math.isinf(value):
                value = str(value)  # nor has it infinity
            if isinstance(value, str):
                text = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)
                book.active.cell(i, j, text).data_type = "s"
            elif not pd.isna(value):
                book.active.cell(i, j, value)
    book.active.column_dimensions["A"].width = 26  # narrower, a time shows as ####
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
