"""Unpack weather files into a temporary folder, within a limit on their size."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from skprob._runtime.problems import TableError, quote
from skprob.io import _sources

UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7z": lzma.open,
}
# Grids may be far larger than tables, but their numbers are packed already, and shrink little.
_MOST_GROWTH = 20
_PIECE = 2**20


class Room:
    """How many bytes one file, with all that is in it, may still be unpacked to."""

    def __init__(self, path: Path) -> None:
        self.limit = self.left = max(_sources.MAX_BYTES, _MOST_GROWTH * path.stat().st_size)

    def check(self, n_bytes: int) -> None:
        """Refuse more than there is room for."""
        if n_bytes > self.left:
            raise TableError(
                f"Its unpacked size is past the limit of {self.limit / 1e6:,g} MB. If it is that "
                "large by right, unpack it yourself."
            )

    def copy(self, packed: IO[bytes], path: Path) -> None:
        """Write what is left of `packed` to `path`."""
        with path.open("wb") as file:
            while piece := packed.read(_PIECE):
                self.check(len(piece))
                self.left -= file.write(piece)

    def extract(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, folder: str) -> Path:
        """Write a member below `folder`. zipfile keeps it there, and to the size that it states."""
        self.check(entry.file_size)
        self.left -= entry.file_size
        return Path(archive.extract(entry, folder))


def head_of(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, n_bytes: int) -> bytes:
    """How a member begins, also if it is compressed in its turn."""
    if entry.flag_bits & 1:
        raise TableError(f"{quote(entry.filename)} in the archive has a password. Unpack it first.")
    with archive.open(entry) as file:
        head = file.read(n_bytes)
    if unpack := UNPACKERS.get(head[:3]):
        with archive.open(entry) as file, unpack(file) as inner:
            return inner.read(n_bytes)
    return head
