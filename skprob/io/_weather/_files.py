"""Tell the format of a file by its first bytes, and read it."""

import datetime
import re
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from skprob._runtime.problems import TableError, listing, quote
from skprob.io._archives import matching
from skprob.io._weather._containers import ENGINES, ZARR_MARKS, open_netcdf, open_zarr
from skprob.io._weather._cut_short import CUT_SHORT, ends_within_a_row
from skprob.io._weather._datasets import read_datasets
from skprob.io._weather._grib import open_grib
from skprob.io._weather._join import merge_rows
from skprob.io._weather._listing import NOT_WEATHER, list_sources
from skprob.io._weather._open_meteo import is_open_meteo, open_open_meteo
from skprob.io._weather._packed import UNPACKERS, Room, head_of
from skprob.io._weather._request import Reading, Request, RequestError
from skprob.io._weather._screening import keep_nearest
from skprob.io._weather._tables import open_table, read_frame

_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)  # A bulletin's heading may come before it.
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|error)", re.IGNORECASE)
_GRID_ENDING = re.compile(r"\.(gri?b[12]?|nc[34]?)$", re.IGNORECASE)
_HEAD = 2048
# HDF5 and ecCodes may crash when two threads use them. Processes read side by side.
_DECODERS = threading.Lock()


def read_source(item: tuple[str | None, Any], request: Request) -> Reading | TableError:
    """The rows of one file, dataset or table; or what is wrong with the file, which is named."""
    model, source = item
    reading = Reading(str(source) if isinstance(source, Path) else f"the {type(source).__name__}")
    try:
        if isinstance(source, Path):
            reading.changed = source.stat().st_mtime
            with _DECODERS:
                _read_file(source, request, reading, Room(source))
        elif isinstance(source, pd.DataFrame):
            read_frame(source, request, reading)
        else:
            read_datasets([source], request, reading)
        _check_values(reading, request)
        _label(reading, model, request)
        return reading
    except (ImportError, MemoryError):
        raise
    except TableError as error:
        kind = RequestError if isinstance(error, RequestError) else TableError
        fault = kind(f"{reading.name}: {error.statement}", *error.settings)
    except (PermissionError, FileNotFoundError) as error:
        fault = TableError(f"{reading.name} cannot be read: {error.strerror or error}.")
    except Exception as error:  # Each decoder has errors of its own, with no common base.
        if not isinstance(source, Path):
            raise
        cause = str(error).partition("\n")[0] or type(error).__name__
        fault = TableError(
            f"{reading.name} cannot be read, and may be cut short or broken: {cause}"
        )
    vars(fault)["file"] = reading.name
    return fault


def _read_file(path: Path, request: Request, reading: Reading, room: Room) -> None:
    if path.is_dir():
        return read_datasets(open_zarr(path), request, reading)
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if unpack := UNPACKERS.get(head[:3]):
        with unpack(path) as packed:
            if _is_no_table(packed.read(_HEAD)):
                packed.seek(0)
                with tempfile.TemporaryDirectory() as folder:
                    room.copy(packed, copy := Path(folder, "unpacked"))
                    return _read_file(copy, request, reading, room)
    elif head.startswith(b"PK\x03\x04"):
        if parts := list(_read_members(path, request, reading.name, room)):
            return _gather(parts, reading)
    elif head[:4] in ENGINES:
        return read_datasets(open_netcdf(path, head[:4]), request, reading)
    elif _GRIB.search(head):
        return read_datasets(open_grib(path, request, reading), request, reading)
    elif not head.lstrip().startswith((b"{", b"[", b"<")) and ends_within_a_row(path):
        return _read_whole_rows(path, request, reading, room)
    elif is_open_meteo(head):
        answer = open_open_meteo(path.read_bytes(), reading)
        return read_frame(answer, request, reading, was_asked_for=True)
    elif not head.strip(b"\0 \t\r\n") and (len(head) < _HEAD or not head.strip(b"\0")):
        raise TableError("The file is empty. Download it again.")
    elif _WEB_PAGE.match(head):
        raise TableError(
            "It is a page of HTML or XML, such as a server's error. Download it again."
        )
    try:
        return read_frame(open_table(path, request, reading), request, reading)
    except TableError as error:
        if isinstance(error, RequestError) or not _GRID_ENDING.search(reading.name):
            raise
        raise TableError(f"It is not GRIB or NetCDF, but begins with {head[:60]!r}.") from error


def _read_whole_rows(path: Path, request: Request, reading: Reading, room: Room) -> None:
    room.check(path.stat().st_size)
    content = path.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(content[: content.rindex(b"\n") + 1])
        _read_file(copy, request, reading, room)
    reading.is_cut_short = True
    reading.doubts.append((CUT_SHORT, ()))


def _is_no_table(head: bytes) -> bool:
    return head[:4] in ENGINES or bool(_GRIB.search(head)) or is_open_meteo(head)


def _read_members(path: Path, request: Request, name: str, room: Room) -> Iterator[Reading]:
    """The grids, Zarr stores and answers of Open-Meteo in a zip archive, but not its tables."""
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if any(PurePosixPath(member).name in ZARR_MARKS for member in entries):
            room.check(sum(entry.file_size for entry in entries.values()))
            for entry in entries.values():
                room.extract(archive, entry, folder)
            for _, store in list_sources(folder):
                if isinstance(store, Path) and store.is_dir():
                    yield _read_member(store, str(store.relative_to(folder)), name, request, room)
            return
        wanted = request.table_options.get("member")
        members = [
            member
            for member in sorted(matching(list(entries), wanted) if wanted else entries)
            if not NOT_WEATHER.fullmatch(PurePosixPath(member).name)
            if _GRID_ENDING.search(member) or _is_no_table(head_of(archive, entries[member], _HEAD))
        ]
        room.check(sum(entries[member].file_size for member in members))
        for member in members:
            copy = room.extract(archive, entries[member], folder)
            yield _read_member(copy, member, name, request, room)


def _read_member(path: Path, member: str, archive: str, request: Request, room: Room) -> Reading:
    part = Reading(f"{archive}/{member}")
    try:
        _read_file(path, request, part, room)
        _label(part, None, request)
    except TableError as error:
        statement = f"In {quote(member)} of the zip archive: {error.statement}"
        raise type(error)(statement, *error.settings) from error
    return part


def _gather(parts: list[Reading], reading: Reading) -> None:
    for part in parts:
        reading.extents += part.extents
        reading.offered += part.offered
        reading.doubts += part.doubts
        reading.winds += part.winds
        reading.lost_winds |= part.lost_winds
    reading.misses_sites = all(part.misses_sites for part in parts)
    keep_nearest(parts)
    if filled := [part for part in parts if len(part.table)]:
        reading.is_analysis = all(part.is_analysis for part in filled)
        reading.table = merge_rows([p.table for p in filled], [p.name for p in filled])


def _check_values(reading: Reading, request: Request) -> None:
    table = reading.table
    if low := [wind for wind, may_be_low in reading.lost_winds.items() if may_be_low]:
        statement = (
            f"The wind {', '.join(low)} was left out, since it is not given at a height above the "
            "ground with a time and a place. Choose what to read with variables."
        )
        reading.doubts.append((statement, ()))
    if table.empty:
        return
    weather = table.select_dtypes("number").drop(columns=["site", "member"], errors="ignore")
    if weather.isna().all(axis=None) and request.variables is None:
        raise TableError(f"All its values of {listing(weather.columns)} are missing.")
    if empty := [wind for wind in weather if wind in reading.winds and table[wind].isna().all()]:
        statement = f"All its values of {listing(empty)} are missing, or outside their valid range."
        reading.doubts.append((statement, ()))


def _label(reading: Reading, model: str | None, request: Request) -> None:
    """Add what the caller knows: the weather model, and where to find the issue time."""
    table = reading.table
    if table.empty:
        return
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
