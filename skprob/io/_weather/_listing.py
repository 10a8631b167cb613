"""Find the files, Zarr stores, datasets and tables that a source stands for."""

import errno
import glob
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._data.containers import as_pandas
from skprob.io._store_layout import Store, is_store
from skprob.io._weather._containers import is_zarr

# What lies beside the runs in a folder: indexes, notes, scripts and unfinished downloads.
NOT_WEATHER = re.compile(
    r"[.~].*|__macosx|lost\+found|(readme|licen[cs]e).*|thumbs\.db|desktop\.ini|"
    r".*\.(idx|index|inv|md|rst|log|md5|sha\d*|py|ipynb|sh|pdf|png|html|tmp|part|crdownload|lock)",
    re.IGNORECASE,
)


def list_sources(
    source: Any, model: str | None = None, *, lenient: bool = False
) -> list[tuple[str | None, Any]]:
    """Each file, dataset or table in `source`, with the name of its weather model.

    If `lenient`, a file of a list that is not there is listed, to be named with the broken ones.
    """
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(source, xarray.DataArray):
        source = source.to_dataset()
    elif not (xarray and isinstance(source, xarray.Dataset)):
        source = as_pandas(source)
    if isinstance(source, pd.DataFrame) or (xarray and isinstance(source, xarray.Dataset)):
        return [(model, source)]
    if isinstance(source, str | os.PathLike):
        return [(model, path) for path in _list_files(os.fspath(source))]
    if isinstance(source, Mapping):
        found = [
            pair
            for name, part in source.items()
            for pair in list_sources(part, name, lenient=lenient)
        ]
    elif hasattr(source, "__iter__") and not hasattr(source, "read"):
        found, absent = [], []
        for part in source:
            try:
                found += list_sources(part, model, lenient=lenient)
            except FileNotFoundError as error:
                absent.append(error)
        if absent and not (lenient and found):
            raise absent[0]
        found += [(model, Path(error.filename)) for error in absent]
    else:
        raise TypeError(
            "source must be a file's name, a pattern, a folder, an xarray.Dataset or a DataFrame, "
            f"or a list of them; got {type(source).__name__}."
        )
    if not found:
        raise ValueError("source is empty. Give at least one file.")
    return found


def _list_files(text: str) -> list[Path | Store]:
    if re.match(r"\w\w+://", text):
        raise ValueError(f"skprob downloads nothing. Save {text!r} as a file, and give its name.")
    path = Path(text).expanduser()
    if path.is_file():
        return [path]
    found: dict[str, Path | Store] = {}
    for name in [str(path)] if path.exists() else glob.glob(str(path), recursive=True):
        if (match := Path(name)).is_dir():
            _list_folder(match, found)
        elif match.is_file() and not NOT_WEATHER.fullmatch(match.name):
            found[str(match)] = match
    if not found:
        raise FileNotFoundError(errno.ENOENT, "No weather file is there", text)
    # As paths are ordered, but faster.
    return [found[name] for name in sorted(found, key=lambda name: name.split(os.sep))]


def _list_folder(folder: Path, found: dict[str, Path | Store]) -> None:
    """A daily job lists years of files, so this asks the system no more than it must."""
    try:
        if is_store(folder):
            found[str(folder)] = Store(folder)
            return
        entries = None if is_zarr(folder) else list(os.scandir(folder))
    except PermissionError:
        entries = None  # Reading it says what is wrong.
    if entries is None:
        found[str(folder)] = folder
    for entry in entries or ():
        if NOT_WEATHER.fullmatch(entry.name):
            continue
        if entry.is_dir(follow_symlinks=False):
            _list_folder(folder / entry.name, found)
        elif entry.is_file() or (entry.is_symlink() and _is_linked_run(folder / entry.name)):
            found[entry.path] = folder / entry.name


def _is_linked_run(link: Path) -> bool:
    """Other links to folders are not followed, since they may lead in a circle."""
    return not link.exists() or is_zarr(link)
