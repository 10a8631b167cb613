"""The model file: a zip archive that is replaced whole, and runs no code when it is opened.

It holds ``skprob.json`` with the format's version, ``model.json`` with the estimator and any job's
settings as `encode` describes them, and their arrays as ``arrays/N.npy``. A fleet's groups of
farms are ``groups/N``, not compressed, so that a worker can read its own. Format 1 had the settings
in ``skprob.json``, and only the estimator in ``model.json``.
"""

import hashlib
import io
import json
import os
import struct
import sys
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skprob._runtime.model_header import FORMAT, GROUPS, HEADER, checksum
from skprob._runtime.problems import describe
from skprob._runtime.version import __version__
from skprob._runtime.writing import writing_atomically
from skprob.io._model_tree import decode, encode
from skprob.io._packed import Folder, Location, Packed, snapshot

_TRIES = 50


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator or a distribution to a file that, unlike a pickle, runs no code.

    The file opens in every later skprob, whatever the versions of NumPy, pandas and scikit-learn.
    It is written whole or not at all.

    Raises
    ------
    ValueError
        If the model holds other objects than skprob's own, arrays, tables and a ``Pipeline``.

    See Also
    --------
    load_model : Opens it.
    skprob.job.Job.save : The same file, with the settings of a daily job.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skprob import Climatology
    >>> from skprob.io import load_model, save_model
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(Climatology().fit([[0], [0]], [1, 3]), pathlib.Path(folder, "model.skprob"))
    ...     load_model(pathlib.Path(folder, "model.skprob")).predict([[0]]).round(1)
    array([2.])
    """
    if type(model).__module__.startswith("skprob.job."):
        raise ValueError("A job saves itself, with its settings: call job.save(path).")
    write_model_file(Path(path), {"model": model}, {"Model": type(model).__name__})


def load_model(path: str | os.PathLike[str]) -> Any:
    """Open a file of :func:`save_model`, or the estimator in that of a job. No code is run."""
    return read_model_file(Path(path))["model"]


def write_model_file(path: Path, parts: dict[str, Any], facts: dict[str, str]) -> None:
    """Replace the file in one step. ``skprob info`` prints the `facts`."""
    tree, arrays = encode(parts)
    for packed in arrays:
        if isinstance(packed, Packed) and packed.location.why_pickled:
            raise ValueError(packed.location.why_pickled)
    for tries_left in reversed(range(_TRIES)):
        try:
            with writing_atomically(path) as file:
                _write_archive(file, tree, arrays, facts)
            break
        except PermissionError:  # Windows replaces no file while another job reads it
            if sys.platform != "win32" or not tries_left:
                raise
            time.sleep(0.1)


def _write_archive(file: BinaryIO, tree: Any, arrays: list[Any], facts: dict[str, str]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("model.json", json.dumps(tree, separators=(",", ":")))
        for number, array in enumerate(arrays):
            if isinstance(array, Packed):
                archive.writestr(f"{GROUPS}{number}", array.location.read(), zipfile.ZIP_STORED)
                continue
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        header = {"format": FORMAT, "written_by": __version__, "checksum": checksum(archive)}
        archive.writestr(HEADER, json.dumps(header | {"facts": facts}, indent=1))


def model_fingerprint(model: Any) -> bytes:
    """What is the same for two models only if their state is."""
    tree, arrays = encode(model)
    digest = hashlib.sha256(json.dumps(tree).encode())
    for array in arrays:
        digest.update(
            str(array.location).encode() if isinstance(array, Packed) else array.tobytes()
        )
    return digest.digest()


def read_model_file(path: Path, workdir: Any = None) -> dict[str, Any]:
    """The ``model``, any ``job``, and the ``header``. A fleet's groups stay in `workdir`."""
    with path.expanduser().open("rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(
                f"{path} is not a model file. 'skprob fit', Job.save and save_model write one."
            )
        with _as_damaged(path), zipfile.ZipFile(file) as archive:
            header = json.loads(archive.read(HEADER))
            is_fleet = any(name.startswith(GROUPS) for name in archive.namelist())
            if header["format"] <= FORMAT and not is_fleet:
                return _read_archive(archive, None)
    if header["format"] > FORMAT:
        raise ValueError(
            f"{path} is in format {header['format']}, and this skprob reads formats up to "
            f"{FORMAT}. Upgrade skprob."
        )
    folder = Folder(workdir)
    copy = snapshot(path.expanduser().resolve(), folder)
    with _as_damaged(path), zipfile.ZipFile(copy) as archive:
        return _read_archive(archive, folder)


@contextmanager
def _as_damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise ValueError(
            f"{path} cannot be opened as a model. {describe(error).rstrip('.')}. If a later "
            "skprob wrote it, upgrade; otherwise restore a copy, or fit again."
        ) from error


def _read_archive(archive: zipfile.ZipFile, folder: Folder | None) -> dict[str, Any]:
    header, names = json.loads(archive.read(HEADER)), set(archive.namelist())
    arrays = [
        _find_group(archive, f"{GROUPS}{number}", folder)
        if folder and f"{GROUPS}{number}" in names
        else _read_array(archive, number)
        for number in range(sum(name.startswith(("arrays/", GROUPS)) for name in names))
    ]
    parts = decode(json.loads(archive.read("model.json")), arrays)
    if header["format"] == 1:
        parts = {"model": parts, "job": header["job"]}
    return parts | {"header": header}


def _find_group(archive: zipfile.ZipFile, name: str, folder: Folder) -> Packed:
    member = archive.getinfo(name)
    with open(str(archive.filename), "rb") as file:
        # The member's own header ends with the lengths of its name and its extra field.
        file.seek(member.header_offset + 26)
        start = sum(struct.unpack("<HH", file.read(4))) + file.tell()
    location = Location(str(archive.filename), start, member.compress_size, member.CRC)
    return Packed(location, folder, owns_file=False)


def _read_array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    # Read whole, since the checksum is compared at the member's end.
    content = io.BytesIO(archive.read(f"arrays/{number}.npy"))
    return np.lib.format.read_array(content, allow_pickle=False)
