"""Remember which runs each file of a folder holds, so that a window need not read them all."""

import hashlib
import json
import os
import stat
import sys
import time
import zlib
from contextlib import suppress
from dataclasses import fields, replace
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


class Index:
    """For each file, its stamp, whether its times have a zone, and its spans or None."""

    def __init__(self, paths: list[Path], model: str | None, request: Request) -> None:
        self.names = [str(path) for path in paths]
        self.key = _key(self.names, model, request)
        self.kept: dict[str, Any] = {}
        with suppress(OSError, ValueError, RuntimeError, zlib.error):
            # The checksum of zlib finds any damage.
            self.kept = json.loads(zlib.decompress((cache_folder() / self.key).read_bytes()))
        self.stamps = [stamp(name) for name in self.names]
        self.entries = [self.kept.get(name, [None]) for name in self.names]

    def unknown(self) -> list[int]:
        """The places of the files that are new or have changed."""
        return [i for i, entry in enumerate(self.entries) if entry[0] != self.stamps[i]]

    def learn(self, facts: dict[int, Any]) -> None:
        """Note the `facts` of some files, and keep them if that can be done."""
        if not facts:
            return
        for i, own in facts.items():
            self.entries[i] = [self.stamps[i], *own]
        listed = dict(zip(self.names, self.entries, strict=True))
        with suppress(OSError, RuntimeError):
            # Another pattern may choose other files of the same folder.
            others = {n: self.kept[n] for n in self.kept.keys() - listed if Path(n).exists()}
            folder = cache_folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            content = zlib.compress(json.dumps(others | listed).encode(), 1)
            write_atomically(content, folder / self.key)
            for other in folder.glob("?" * 32 + ".runs"):
                if time.time() - other.stat().st_mtime > _LAPSE_SECONDS:
                    other.unlink()


def _key(names: list[str], model: str | None, request: Request) -> str:
    """One for each folder and each way of reading it."""
    folders = [Path(name).absolute().parent.parts for name in (min(names), max(names))]
    root = [one for one, other in zip(*folders, strict=False) if one == other]
    request = replace(request, issue_time=request.issue_time or None)  # False reads the same.
    options = [getattr(request, option.name) for option in fields(request)]
    spelt = [each.to_csv() if isinstance(each, pd.DataFrame) else repr(each) for each in options]
    key = json.dumps([__version__, root, str(model), *spelt])
    return hashlib.sha256(key.encode()).hexdigest()[:32] + ".runs"
