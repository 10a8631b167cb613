"""Files that appear whole or not at all, with text that no spreadsheet takes for a formula."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from skprob._runtime.optional import import_extra

# Text that already begins with apostrophes gets one more, so that reading can undo it.
_FORMULA = re.compile(r"'*\s*[-=+@]")
_COMMENT = re.compile(r"'*(#(?!\w+$)|```)")
_AS_IF_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_EXTRA_MODULES = {".parquet": "pyarrow", ".xlsx": "openpyxl"}
# CSV under one of these endings would mislead whatever opens the file.
_OTHER_ENDINGS = re.compile(
    r"\.(xls[mb]?|ods|jsonl?|xml|html?|zip|bz2|xz|zst|nc|h5|pq|feather|pkl|pickle|png|svg|pdf)"
)


def escape(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def unescape(text: str) -> str:
    """Undo `escape`."""
    is_escaped = text.startswith("'") and (_FORMULA.match(text) or _COMMENT.match(text))
    return text[1:] if is_escaped else str(text)


def write_atomically(content: bytes, path: str | os.PathLike[str]) -> None:
    """Write beside `path` and rename, so that nobody ever reads half a file."""
    with writing_atomically(path) as file:
        file.write(content)


@contextmanager
def writing_atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """`write_atomically` for what is too large to hold. The file appears when the block ends."""
    path = Path(path).expanduser()
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    partial = target.with_name(f".skprob-{secrets.token_hex(6)}.partial")
    try:
        # A private file stays private, also where its mode cannot be set afterwards.
        mode = target.stat().st_mode & 0o666 | 0o600 if target.exists() else 0o666
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            _sync(file.fileno())
        with suppress(OSError):  # there is no older file, or the drive has fixed modes
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def _sync(descriptor: int) -> None:
    """Wait for the disk, unless it is a network or cloud drive that cannot be asked to."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP):
            raise


def choose_format(path: str | os.PathLike[str]) -> str:
    """Return the ending that decides the format, once it is sure that it can be written."""
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if _OTHER_ENDINGS.fullmatch(suffix):
        raise ValueError(
            f"{path}: a table cannot be written as {suffix}. End the name in .csv, .tsv, .csv.gz, "
            ".parquet or .xlsx."
        )
    if suffix in _EXTRA_MODULES:
        import_extra(_EXTRA_MODULES[suffix], "io")
    return suffix


def header_and_cells(frame: pd.DataFrame) -> tuple[list[list[Any]], pd.DataFrame]:
    """Return the rows of the header, and the table with its index as the first columns."""
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    columns = frame.columns
    table = frame.set_axis(columns.to_flat_index(), axis="columns")
    table = table.reset_index(allow_duplicates=True).astype(object)
    if columns.nlevels == 1:
        return [list(table.columns)], table
    # As pandas has it: a row for each level, and then one that names only the index.
    n_index = frame.index.nlevels
    levels = [[""] * n_index + list(columns.get_level_values(i)) for i in range(columns.nlevels)]
    return [*levels, [*table.columns[:n_index], *[""] * len(columns)]], table


def to_csv(frame: pd.DataFrame, separator: str = ",") -> bytes:
    """Return the content of the CSV file for `frame`."""

    def spell(value: Any) -> Any:
        if isinstance(value, pd.Timestamp):
            return value.isoformat()
        # Without commas to tell, 1.125 could be a number above a thousand.
        if separator != "," and isinstance(value, float) and _AS_IF_GROUPED.fullmatch(str(value)):
            return f"{value}0"
        return escape(value)

    header, table = header_and_cells(frame)
    rows = [[spell(cell) for cell in row] for row in (*header, *table.to_numpy())]
    for row in rows:
        if isinstance(row[0], str) and _COMMENT.match(row[0]):
            row[0] = "'" + row[0]
    cells = pd.DataFrame(rows, dtype=object)
    return cells.to_csv(index=False, header=False, sep=separator, lineterminator="\n").encode()
