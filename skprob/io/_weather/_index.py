"""Remember which runs each file of a folder holds, so that a window need not read them all."""

import hashlib
import json
import os
import stat
import sys
import time
import zlib
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from skprob._runtime.version import __version__
from skprob._runtime.writing import write_atomically
from skprob.io._weather._request import Request

_LAPSE_SECONDS = 60 * 86400


def stamp(path: str, *, deep: bool = False) -> str:
    """What changes when a file does. A copy can keep the modification time, but not the other.

    Zarr renames each file into place, so new runs change the times of a folder's own entries. A
    `deep` stamp also shows changes further down.
    """
    try:
        status = os.stat(path)
        if not stat.S_ISDIR(status.st_mode):
            return _spelt(status)
        with os.scandir(path) as entries:
            parts = sorted(stamp(e.path, deep=True) if deep else _spelt(e.stat()) for e in entries)
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:32]
    except OSError:
        return ""


def _spelt(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def cache_folder() -> Path:
    """The user's folder for what skprob can work out again."""
    if own := os.environ.get("SKPROB_CACHE"):
        return Path(own).expanduser()
    usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    default = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(usual or Path.home() / default, "skprob")


def index_name(root: str, model: str | None, request: Request) -> str:
    """A name for the files under `root`, as they are read with `request`."""
    options = [getattr(request, option.name) for option in fields(request)]
    spelled = [o.to_csv() if isinstance(o, pd.DataFrame) else repr(o) for o in options]
    key = json.dumps([__version__, root, str(model), *spelled])
    return hashlib.sha256(key.encode()).hexdigest()[:32] + ".runs"


def load_index(name: str) -> dict[str, Any]:
    """For each file, its stamp, whether its times have a zone, and its spans; or nothing."""
    with suppress(OSError, ValueError, RuntimeError, zlib.error):
        # The checksum of zlib finds any damage.
        return dict(json.loads(zlib.decompress((cache_folder() / name).read_bytes())))
    return {}


def save_index(name: str, old: dict[str, Any], listed: dict[str, Any]) -> None:
    """Keep the index if that can be done, and remove those that have long been left alone."""
    with suppress(OSError, RuntimeError):
        # Another pattern may choose other files of the same folder.
        others = {file: old[file] for file in old.keys() - listed if Path(file).exists()}
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(zlib.compress(json.dumps(others | listed).encode(), 1), folder / name)
        for other in folder.glob("?" * 32 + ".runs"):
            if time.time() - other.stat().st_mtime > _LAPSE_SECONDS:
                other.unlink()
