"""Find the files, tell their formats by their first bytes, and read one of them."""

import bz2
import datetime
import errno
import glob
import gzip
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._runtime.optional import import_extra
from skprob._runtime.problems import TableError, listing
from skprob.io._store_layout import Store, is_store
from skprob.io._weather._datasets import read_datasets
from skprob.io._weather._grib import open_grib
from skprob.io._weather._open_meteo import is_open_meteo, open_open_meteo
from skprob.io._weather._request import Reading, Request, RequestError
from skprob.io._weather._tables import open_table, read_frame

# What lies beside the runs in a folder: indexes, notes, scripts and unfinished downloads.
_NOT_WEATHER = re.compile(
    r"[.~].*|(readme|licen[cs]e).*|thumbs\.db|desktop\.ini|"
    r".*\.(idx|index|inv|md|rst|log|md5|sha\d*|py|ipynb|sh|pdf|png|html|tmp|part|crdownload|lock)",
    re.IGNORECASE,
)
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)  # A bulletin's heading may come before it.
# SciPy refuses a classic file that is cut short, where netCDF4 fills it up with zeros.
_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4", b"\x89HDF": "netcdf4"}
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
_HEAD = 2048
# HDF5 and ecCodes may crash when two threads use them. Processes read side by side.
_DECODERS = threading.Lock()


def list_sources(source: Any, model: str | None = None) -> list[tuple[str | None, Any]]:
    """Each file, dataset or table in `source`, with the name of its weather model."""
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(source, xarray.DataArray):
        source = source.to_dataset()
    if isinstance(source, pd.DataFrame) or (xarray and isinstance(source, xarray.Dataset)):
        return [(model, source)]
    if isinstance(source, str | os.PathLike):
        return [(model, path) for path in _list_files(os.fspath(source))]
    if hasattr(source, "to_pandas"):
        return [(model, source.to_pandas())]
    if isinstance(source, Mapping):
        found = [pair for name, part in source.items() for pair in list_sources(part, name)]
    elif hasattr(source, "__iter__") and not hasattr(source, "read"):
        found = [pair for part in source for pair in list_sources(part, model)]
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
        elif match.is_file() and not _NOT_WEATHER.fullmatch(match.name):
            found[str(match)] = match
    if not found:
        raise FileNotFoundError(errno.ENOENT, "No weather file is there", text)
    # As paths are ordered, but faster.
    return [found[name] for name in sorted(found, key=lambda name: name.split(os.sep))]


def _list_folder(folder: Path, found: dict[str, Path | Store]) -> None:
    """A daily job lists years of files, so this asks the system no more than it must."""
    if is_store(folder):
        found[str(folder)] = Store(folder)
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            if _NOT_WEATHER.fullmatch(entry.name):
                continue
            if entry.is_dir(follow_symlinks=False):
                with suppress(PermissionError):
                    _list_folder(folder / entry.name, found)
            elif entry.is_file():
                found[entry.path] = folder / entry.name


def read_source(item: tuple[str | None, Any], request: Request) -> Reading | TableError:
    """The rows of one file, dataset or table; or what is wrong with the file, which is named."""
    model, source = item
    reading = Reading(str(source) if isinstance(source, Path) else f"the {type(source).__name__}")
    try:
        if isinstance(source, Path):
            with _DECODERS:
                _read_file(source, request, reading)
        elif isinstance(source, pd.DataFrame):
            read_frame(source, request, reading)
        else:
            read_datasets([source], request, reading)
        _finish(reading, model, request)
    except (ImportError, MemoryError):
        raise
    except TableError as error:
        kind = RequestError if isinstance(error, RequestError) else TableError
        return kind(f"{reading.name}: {error.statement}", *error.settings)
    except Exception as error:  # Each decoder has errors of its own, with no common base.
        if not isinstance(source, Path):
            raise
        cause = str(error).partition("\n")[0] or type(error).__name__
        return TableError(f"{reading.name} cannot be read, and may be cut short or broken: {cause}")
    return reading


def _read_file(path: Path, request: Request, reading: Reading) -> None:
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if unpack := _UNPACKERS.get(head[:3]):
        with unpack(path) as packed:
            inner = packed.read(_HEAD)
            if inner[:4] in _ENGINES or _GRIB.search(inner) or is_open_meteo(inner):
                with tempfile.TemporaryDirectory() as folder:
                    with (copy := Path(folder, "unpacked")).open("wb") as file:
                        file.write(inner)
                        shutil.copyfileobj(packed, file)
                    return _read_file(copy, request, reading)
    if engine := _ENGINES.get(head[:4]):
        xarray = import_extra("xarray", "weather")
        import_extra("netCDF4", "weather")
        with xarray.open_dataset(path, engine=engine, decode_timedelta=False, cache=False) as data:
            return read_datasets([data], request, reading)
    if _GRIB.search(head):
        return read_datasets(open_grib(path, request, reading), request, reading)
    if is_open_meteo(head):
        return read_frame(open_open_meteo(path.read_bytes(), reading), request, reading)
    return read_frame(open_table(path, request, reading), request, reading)


def _finish(reading: Reading, model: str | None, request: Request) -> None:
    table = reading.table
    if table.empty:
        return
    weather = table.select_dtypes("number").drop(columns=["site", "member"], errors="ignore")
    if weather.isna().all(axis=None) and request.variables is None:
        raise TableError(f"All its values of {listing(weather.columns)} are missing.")
    if model is not None:
        table["model"] = model
    if "issue_time" not in table and request.issue_time == "first":
        table["issue_time"] = table["time"].min()
    elif "issue_time" not in table and request.issue_time:
        issued = _time_in_name(reading.name, request.issue_time)
        table["issue_time"] = issued.tz_localize(table["time"].dt.tz)
    if "issue_time" in table and table["issue_time"].dt.tz != table["time"].dt.tz:
        raise RequestError("Only one of its issue and valid times has a zone.", ("timezone", "UTC"))


def _time_in_name(path: str, pattern: str) -> pd.Timestamp:
    digits = re.sub("%[mdHMyS]", r"\\d\\d", re.escape(pattern)).replace("%Y", r"\d{4}")
    for text in reversed(re.findall(rf"(?<!\d){digits}", Path(path).as_posix())):
        try:
            return pd.Timestamp(datetime.datetime.strptime(text, pattern)).as_unit("ns")
        except ValueError:
            continue
    raise RequestError(f"Its name has no issue time of the form {pattern!r}.")
