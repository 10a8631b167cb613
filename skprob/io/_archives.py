"""Take the files that hold tables out of a zip archive."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from skprob._runtime.problems import TableError, listing, quote
from skprob.io._sources import check_size, unpack

_TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx", ".parquet", ".gz"}
_NOTES = ("readme", "licen", "liesmich", "metadat")
_MAX_DEPTH = 3


def _open(content: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise TableError("The workbook or zip archive is damaged or cut short.") from error


def is_archive(content: bytes) -> bool:
    """Whether this is a zip archive, and not a workbook, which is one too."""
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    return not any(name.startswith("xl/") for name in _open(content).namelist())


def read_members(content: bytes, member: str | None) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each chosen file. The limit on size is for all together."""
    n_bytes = 0
    for name, unpacked in _walk(content, member, _MAX_DEPTH):
        n_bytes += len(unpacked)
        check_size(n_bytes)
        yield name, unpacked


def _walk(content: bytes, member: str | None, depth: int) -> Iterator[tuple[str, bytes]]:
    archive = _open(content)
    chosen = _choose(archive, member)
    check_size(sum(entry.file_size for entry in chosen))
    for entry in chosen:
        unpacked = unpack(_read(archive, entry))
        if not is_archive(unpacked):
            yield entry.filename, unpacked
        elif depth > 1:  # AEMO packs a day's reports so. The choice is for the outer archive.
            yield from _walk(unpacked, member if len(archive.infolist()) == 1 else None, depth - 1)
        else:
            raise TableError(f"{quote(entry.filename)} is one of many nested archives. Unpack it.")


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    name = quote(entry.filename)
    if entry.flag_bits & 1:
        raise TableError(f"{name} in the zip archive has a password. Unpack it first.")
    try:
        with archive.open(entry) as file:
            return file.read(entry.file_size + 1)
    except NotImplementedError as error:
        raise TableError(f"{name} is packed in a rare way ({error}). Unpack it first.") from error
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError) as error:
        raise TableError(f"{name} in the zip archive is damaged ({error}).") from error


def _choose(archive: zipfile.ZipFile, member: str | None) -> list[zipfile.ZipInfo]:
    files = {
        entry.filename: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    }
    if not files:
        raise TableError("The zip archive is empty.")
    tables = [n for n in files if PurePosixPath(n.lower()).suffix in {*_TABLE_ENDINGS, ".zip"}]
    tables = [n for n in tables if not PurePosixPath(n.lower()).name.startswith(_NOTES)] or tables
    only = list(files) if len(files) == 1 else tables
    if member is None:
        names = only
    elif not (names := matching(list(files), member)) and len(files) == 1:
        names = [name for name in files if name.lower().endswith(".zip")]
    if len(names) == 1 or (names and member and set(member) & set("*?")):
        return [files[name] for name in sorted(names)]

    if not names:
        lacking = "table" if member is None else quote(member)
        statement = f"The zip archive holds no {lacking}, only {listing(files)}."
    else:
        statement = f"The zip archive holds several tables: {listing(names)}."
    raise TableError(statement, *(("member", name) for name in (names or tables)[:3]))


def matching(names: list[str], member: str) -> list[str]:
    """The names that are `member`, or fit it as a pattern, with or without their folders."""
    if member in names:
        return [member]
    pattern = member.lower().replace("[", "[[]")
    return [
        name
        for name in names
        if any(fnmatchcase(form, pattern) for form in (name.lower(), name.lower().split("/")[-1]))
    ]
