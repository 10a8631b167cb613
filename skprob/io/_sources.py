"""From a path to its bytes, and from bytes to text, sheet rows or a Parquet frame."""

import datetime
import gzip
import io
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._data.names import fold, join_name
from skprob._runtime.optional import import_extra
from skprob._runtime.problems import TableError, listing, quote
from skprob.io._encodings import clean

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000

# A workbook's 24:00 is its day 1, which is 1 January 1900.
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
}
_WEATHER_FORMATS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05", b"GRIB")


class StoredNumber(str):
    """A number from a workbook or JSON. Unlike text, its decimal mark is never in doubt."""


def check_size(n_bytes: int = 0, n_cells: int = 0, n_columns: int = 0) -> None:
    """Refuse a table past any limit."""
    if n_columns > MAX_COLUMNS:
        raise TableError(
            f"The table has {n_columns:,} columns, past the limit of {MAX_COLUMNS:,}. Export "
            "fewer, or write a long table with a row for each time and site."
        )
    if n_bytes > MAX_BYTES or n_cells > MAX_CELLS:
        raise TableError(
            f"The table is past the limit of {MAX_BYTES / 1e6:g} MB unpacked or {MAX_CELLS:,} "
            "cells. Split the file, or export fewer columns."
        )


def read_bytes(path: Path) -> bytes:
    """Return the content of the file, unpacked if it is gzip."""
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    return unpack(content)


def unpack(content: bytes) -> bytes:
    """Return `content`, unpacked if it is gzip."""
    if content.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(io.BytesIO(content)) as packed:
                content = packed.read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise TableError(f"The gzip file is damaged or cut short ({error}).") from error
    check_size(len(content))
    return content


def check_format(content: bytes) -> None:
    """Refuse a format that is known and holds no table to read, by its name."""
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise TableError(f"The file is {description}. Save it as CSV, xlsx or Parquet.")
    if content.startswith(_WEATHER_FORMATS):
        kind = "GRIB" if content.startswith(b"GRIB") else "NetCDF or HDF5"
        raise TableError(f"The file is {kind}, not a table. read_weather reads weather from it.")


def read_sheets(content: bytes, sheet: str | None) -> dict[str, dict[int, list[str]]]:
    """Return `sheet`, or else all visible ones: the rows that hold anything, by row number."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))

    openpyxl = import_extra("openpyxl", "io")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = [page for page in book.worksheets if fold(page.title) == fold(sheet)]
            if sheet is None:
                pages = [page for page in book.worksheets if page.sheet_state == "visible"]
            filled = {page.title: rows for page in pages if (rows := _sheet_rows(page))}
    except (TableError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise TableError(f"The workbook is damaged ({error}).") from error

    if not pages:
        raise TableError(f"There is no sheet {quote(sheet)}, only {listing(book.sheetnames)}.")
    return filled


def _sheet_rows(page: Any) -> dict[int, list[str]]:
    page.reset_dimensions()  # some writers state a wrong extent
    rows: dict[int, list[str]] = {}
    width = 0
    for number, values in enumerate(page.iter_rows(values_only=True), start=1):
        width = max(width, len(values))
        check_size(n_cells=width * len(rows), n_columns=width)
        if any(value is not None for value in values):
            rows[number] = [_cell_text(value) for value in values]
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return StoredNumber(int(value) if value.is_integer() else value)
    # Times are stored in days, so they are a hair off the second.
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_DAY_ZERO, value)
    if isinstance(value, datetime.datetime):
        if value.year > 1900:
            return pd.Timestamp(value).round("s").isoformat()
        value = max(value - _DAY_ZERO, (value - _DAY_ZERO) % datetime.timedelta(days=1))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else clean(str(value)).strip()


def read_parquet(content: bytes) -> pd.DataFrame:
    """Return the frame, with a stored index as ordinary columns."""
    parquet = import_extra("pyarrow.parquet", "io")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        n_bytes = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        check_size(n_bytes, meta.num_rows * meta.num_columns, meta.num_columns)
        frame = file.read().to_pandas()
    except TableError:
        raise
    except (OSError, ValueError) as error:
        raise TableError(f"The Parquet file is damaged or cut short ({error}).") from error
    if frame.columns.nlevels > 1:
        frame.columns = frame.columns.map(join_name)
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(named or None, drop=not named).rename(columns=str)
