"""The model file: a zip archive that is replaced whole, by one job at a time.

It holds ``skprob.json`` with the format's version and the `Job`, ``model.json`` with the fitted
estimator as `encode` describes it, and that estimator's arrays as ``arrays/N.npy``.
"""

import hashlib
import io
import json
import os
import sys
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skprob._runtime.version import __version__
from skprob._runtime.writing import write_atomically
from skprob.cli._console import describe, say
from skprob.cli._encoding import decode, encode
from skprob.cli._job import Job

# Raise it when an older skprob would misread the file, and go on reading the earlier formats.
FORMAT = 1
_TRIES = 50


class Saved(NamedTuple):
    """The content of a model file."""

    job: Job
    model: Any
    format: int
    written_by: str


def save(path: Path, job: Job, model: Any) -> None:
    """Replace the file in one step. The caller holds the `lock`."""
    tree, arrays = encode(model)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        about = {"format": FORMAT, "written_by": __version__, "job": asdict(job)}
        archive.writestr("skprob.json", json.dumps(about, indent=1))
        archive.writestr("model.json", json.dumps(tree, separators=(",", ":")))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    for tries_left in reversed(range(_TRIES)):
        try:
            write_atomically(content.getvalue(), path)
            break
        except PermissionError:  # Windows replaces no file while another job reads it
            if sys.platform != "win32" or not tries_left:
                raise
            time.sleep(0.1)


def fingerprint(model: Any) -> bytes:
    """What is the same for two models only if their state is."""
    tree, arrays = encode(model)
    digest = hashlib.sha256(json.dumps(tree).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.digest()


def load(path: Path) -> Saved:
    """Open a model file. No code from it is run."""
    content = path.expanduser().read_bytes()
    if not content.startswith(b"PK"):
        raise ValueError(f"{path} is not a model file. 'skprob fit' writes one.")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            about = json.loads(archive.read("skprob.json"))
            if about["format"] <= FORMAT:
                n_arrays = sum(name.startswith("arrays/") for name in archive.namelist())
                arrays = [_read_array(archive, number) for number in range(n_arrays)]
                model = decode(json.loads(archive.read("model.json")), arrays)
                return Saved(Job(**about["job"]), model, about["format"], about["written_by"])
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise ValueError(
            f"{path} cannot be opened as a model. {describe(error).rstrip('.')}. If a later "
            "skprob wrote it, upgrade; otherwise restore a copy, or run 'skprob fit' again."
        ) from error
    raise ValueError(
        f"{path} is in format {about['format']}, and this skprob reads formats up to {FORMAT}. "
        "Upgrade skprob."
    )


def _read_array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    # Read whole, since the checksum is compared at the member's end.
    content = io.BytesIO(archive.read(f"arrays/{number}.npy"))
    return np.lib.format.read_array(content, allow_pickle=False)


@contextmanager
def lock(path: Path) -> Iterator[None]:
    """Wait until no other job changes the model. The system frees the lock of a killed one."""
    target = path.expanduser().resolve()
    guard = target.with_name(f".{target.name}.lock")
    has_said = False
    while (descriptor := _try_lock(guard)) is None:
        if not has_said:
            say(f"Waiting for another job that is changing {path} ...")
            has_said = True
        time.sleep(0.05)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes no open file
            guard.unlink()
        os.close(descriptor)


def _try_lock(guard: Path) -> int | None:
    descriptor = os.open(guard, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file since it was opened here.
        if os.path.samestat(os.fstat(descriptor), guard.stat()):
            return descriptor
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    os.close(descriptor)
    return None
