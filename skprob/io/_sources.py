"""From a path to its bytes, and from bytes to text, sheet rows or a Parquet frame."""

import codecs
import datetime
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._optional import import_extra
from skprob.io._names import fold
from skprob.io._problems import TableError, listing, quote, warn

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"GRIB": "a GRIB file",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
}


class StoredNumber(str):
    """A number from a workbook. Unlike text, its decimal mark is never in doubt."""


def check_size(n_bytes: int = 0, n_cells: int = 0) -> None:
    """Refuse a table past either limit."""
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
    if content.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(io.BytesIO(content)) as packed:
                content = packed.read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise TableError(f"The gzip file is damaged or cut short ({error}).") from error
    check_size(len(content))
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise TableError(f"The file is {description}. Save it as CSV, xlsx or Parquet.")
    return content


def decode(content: bytes, encoding: str | None) -> str:
    """Return the text. A byte-order mark outranks `encoding`, which outranks detection."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, encoding) or _unmarked_utf16(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise TableError(f"{encoding!r} is not an encoding.", ("encoding", "cp1252")) from None
    except UnicodeDecodeError as error:
        if encoding is None:
            return _decode_legacy(content)
        line = content.count(b"\n", 0, error.start) + 1
        raise TableError(f"Line {line} is not valid {encoding}.", ("encoding", "NAME")) from error


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None


def _decode_legacy(content: bytes) -> str:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 0.02 * len(content[:2000]):
        raise TableError("The file is not text. Save it as CSV, xlsx or Parquet.")

    as_utf8 = content.decode("utf-8", "replace")
    n_stray = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 3 * n_stray:
        warn("The file is UTF-8 but for a few bytes, which were read as cp1252.")
        stray = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return content.decode("utf-8", "surrogateescape").translate(stray)

    from charset_normalizer import from_bytes

    # Digits say nothing of the code page, and would drown the few words that do.
    fields = re.split(rb"[\r\n\t,;]+", content)
    words = list(dict.fromkeys(field for field in fields if not field.isascii()))[:200]
    sample = b" ".join(words)
    likely = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    # A lone accent or degree sign is too little for the detector; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        likely.insert(0, "cp1252")
    # The unit of a temperature or a direction is a better sign than the detector's statistics.
    likely.sort(key=lambda name: not re.search(r"°[CF)\]]|℃", sample.decode(name, "ignore")))
    for encoding in likely:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        example = quote(words[0].decode(encoding, "replace"))
        warn(
            f"The file is not UTF-8 and was read as {encoding}, which gives {example}.",
            ("encoding", encoding),
        )
        return text
    raise TableError("The file is not UTF-8 and its encoding is unclear.", ("encoding", "NAME"))


def read_sheets(content: bytes, sheet: str | None) -> dict[str, dict[int, list[str]]]:
    """Return `sheet`, or else all visible ones: the rows that hold anything, by row number."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile as error:
        raise TableError("The workbook or zip archive is damaged or cut short.") from error
    if not any(member.filename.startswith("xl/") for member in members):
        raise TableError("The file is a zip archive but no xlsx workbook. Unpack it first.")
    check_size(sum(member.file_size for member in members))

    openpyxl = import_extra("openpyxl", "io")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = [page for page in book.worksheets if fold(page.title) == fold(sheet)]
            if sheet is None:
                pages = [page for page in book.worksheets if page.sheet_state == "visible"]
            filled = {page.title: rows for page in pages if (rows := _sheet_rows(page))}
    except TableError:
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
        check_size(n_cells=width * len(rows))
        if any(value is not None for value in values):
            rows[number] = [_cell_text(value) for value in values]
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime):  # stored in days, so a hair off the second
        return pd.Timestamp(value).round("s").isoformat()
    if isinstance(value, datetime.timedelta):  # how 24:00 is stored
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return StoredNumber(int(value) if value.is_integer() else value)
    return "" if value is None else clean(str(value)).strip()


def clean(text: str) -> str:
    """Compose accents, and drop the invisible characters that exports leave behind."""
    text = text.replace("\0", "").rstrip("\x1a")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))


def read_parquet(content: bytes) -> pd.DataFrame:
    """Return the frame, with a stored index as ordinary columns."""
    parquet = import_extra("pyarrow.parquet", "io")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        n_bytes = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        check_size(n_bytes, meta.num_rows * meta.num_columns)
        frame = file.read().to_pandas()
    except TableError:
        raise
    except (OSError, ValueError) as error:
        raise TableError(f"The Parquet file is damaged or cut short ({error}).") from error
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(named or None, drop=not named).rename(columns=str)
