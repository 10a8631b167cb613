"""Parts of a large model that stay on disk, where workers read and write them."""

import gc
import json
import os
import pickle
import secrets
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from joblib import wrap_non_picklable_objects

from skprob.io._model_tree import OnDisk, decode, encode

_ALIGNMENT = 16


class Folder:
    """A private folder, which is removed when nothing refers to it any longer."""

    def __init__(self, parent: str | os.PathLike[str] | None = None) -> None:
        within = None if parent is None else Path(parent).expanduser().absolute()
        self.path = Path(tempfile.mkdtemp(prefix="skprob-", dir=within))
        self._removal = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def remove(self) -> None:
        """Do not wait for that."""
        self._removal()


class Location(NamedTuple):
    """Where an object lies. It is all that a worker is sent, and all that it sends back."""

    path: str
    offset: int
    size: int
    checksum: int
    why_pickled: str = ""
    """Only what this program wrote for itself is ever a pickle, and never a model file's part."""

    def read(self) -> bytearray:
        """The bytes, as they were written."""
        content = bytearray(self.size)
        try:
            with open(self.path, "rb") as file:
                file.seek(self.offset)
                file.readinto(content)
        except FileNotFoundError as error:
            raise OSError(
                f"The job's working file {self.path} is not there. Give workdir= a folder that "
                "all workers share and that nothing cleans while the job runs."
            ) from error
        if zlib.crc32(content) != self.checksum:
            raise OSError("A part of the fleet's model is damaged. Restore a copy, or fit again.")
        return content

    def open(self) -> Any:
        """A new copy of the object."""
        content = self.read()
        return pickle.loads(content) if self.why_pickled else _from_bytes(content)


class Packed(OnDisk):
    """A `Location` whose file lasts as long as this does. A pickle of it holds the bytes."""

    def __init__(self, location: Location, folder: Folder, *, owns_file: bool = True) -> None:
        self.location, self._folder = location, folder
        if owns_file:
            weakref.finalize(self, _remove, location.path)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (bytes(self.location.read()), self.location.why_pickled)


def restore(content: bytes, why_pickled: str) -> Packed:
    """Undo the pickling of a `Packed`. Stored pickles name this function."""
    folder = Folder()
    return Packed(_write([content], folder.path, why_pickled), folder)


def pack(model: Any, folder: Path) -> Location:
    """Write a model in the form that a model file holds or, where that cannot, as a pickle."""
    try:
        return _write(_to_bytes(model), folder, "")
    except ValueError as error:
        # The wrapper also takes a class that the user has defined in a notebook.
        whole = wrap_non_picklable_objects(model, keep_wrapper=False)
        return _write([pickle.dumps(whole)], folder, str(error))


def spill(values: Iterable[Any], folder: Path) -> list[Location]:
    """Write tables or forecasts to one file, for other processes of this job to read."""
    path, locations = folder / secrets.token_hex(8), []
    with path.open("xb") as file:
        for value in values:
            content, start = pickle.dumps(value, pickle.HIGHEST_PROTOCOL), file.tell()
            size, checksum = file.write(content), zlib.crc32(content)
            locations.append(Location(str(path), start, size, checksum, "It is a working file."))
    return locations


def snapshot(path: Path, folder: Folder) -> Path:
    """The file as it is now, whatever other job replaces it later."""
    copy = folder.path / "model"
    try:
        os.link(path, copy)
    except OSError:  # another drive, or one that has no links
        shutil.copyfile(path, copy)
    return copy


def _write(pieces: list[Any], folder: Path, why_pickled: str) -> Location:
    path, checksum = folder / secrets.token_hex(8), 0
    with path.open("xb") as file:
        for piece in pieces:
            file.write(piece)
            checksum = zlib.crc32(piece, checksum)
        return Location(str(path), 0, file.tell(), checksum, why_pickled)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A tree is many small lists and no garbage, and each search goes through all libraries."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collecting()
def _to_bytes(model: Any) -> list[bytes]:
    """A line of JSON, and then the arrays. A zip member for each would cost ten times as much."""
    tree, arrays = encode(model)
    orders = ["F" if array.flags.f_contiguous and array.ndim > 1 else "C" for array in arrays]
    forms = [
        [np.lib.format.dtype_to_descr(array.dtype), array.shape, order]
        for array, order in zip(arrays, orders, strict=True)
    ]
    pieces = [json.dumps([tree, forms], separators=(",", ":")).encode() + b"\n"]
    pieces += [array.tobytes(order) for array, order in zip(arrays, orders, strict=True)]
    return [piece + bytes(-len(piece) % _ALIGNMENT) for piece in pieces]


@_without_collecting()
def _from_bytes(content: bytearray) -> Any:
    end = content.index(b"\n") + 1
    tree, forms = json.loads(content[:end])
    arrays = []
    for description, shape, order in forms:
        dtype = np.lib.format.descr_to_dtype(description)
        if dtype.hasobject:
            raise ValueError("It holds an array of objects, which is no part of a model.")
        start = end + -end % _ALIGNMENT
        arrays.append(np.ndarray(shape, dtype, content, start, order=order))
        end = start + arrays[-1].nbytes
    return decode(tree, arrays)
