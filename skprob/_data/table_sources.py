"""The files and frames that a user means by a path, a folder, a pattern or a list."""

import errno
import glob
import os
import re
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from skprob._data.containers import as_pandas

Source: TypeAlias = Path | pd.DataFrame
_NO_TABLE = re.compile(r"[.~].*|readme.*|.*(_scenarios\..*|\.(png|html|tmp|part|skprob))", re.I)


def list_tables(given: Any, name: str) -> list[Source]:
    """The frames and files in `given`, with those in its folders and patterns by their names."""
    given = as_pandas(given)
    if isinstance(given, pd.Series):
        return [given.to_frame(name)]
    if isinstance(given, pd.DataFrame):
        return [given]
    if isinstance(given, list | tuple) and given:
        return [table for part in given for table in list_tables(part, name)]
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            "Give a file, a folder, a pattern, a DataFrame or a Series, or a list of them; got "
            f"{type(given).__name__}."
        )
    path = Path(given).expanduser()
    if path.exists() and not path.is_dir():
        return [path]
    found = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))
    files = [file for file in found if file.is_file() and not _NO_TABLE.fullmatch(file.name)]
    if not files:
        cause = "No table is there" if path.is_dir() else os.strerror(errno.ENOENT)
        raise FileNotFoundError(errno.ENOENT, cause, str(given))
    return [*sorted(sorted(files), key=_as_people_count)]


def _as_people_count(file: Path) -> list[str]:
    """The later file wins, so meter_10 must come after meter_9."""
    # Longer numbers are dates, with or without an hour, and are in order as they stand.
    short = re.compile(r"(?<!\d)\d{1,3}(?!\d)")
    return [short.sub(lambda number: number[0].zfill(4), part) for part in file.parts]
