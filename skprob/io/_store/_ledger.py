"""The sources that a store has read, and which of a call's sources are new to it."""

import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from skprob.io._store_layout import Manifest, Store
from skprob.io._weather._index import stamp

# Some drives keep times to the nearest two seconds, within which a file may change unseen.
_SETTLED_SECONDS = 2


@dataclass
class Entry:
    """One file or table. Its rows are known by its place in the ledger."""

    model: str | None
    # From the store's folder, so that both can be moved together. A table in memory has none.
    path: str | None
    stamp: str = ""
    digest: str = ""
    recipe: int = 0
    has_rows: bool = False
    problem: str = ""


@dataclass
class Ledger:
    """All entries, and a count of the changes to the store's sites and options."""

    entries: list[Entry] = field(default_factory=list)
    recipe: int = 0

    def to_json(self) -> bytes:
        entries = [vars(entry) for entry in self.entries]
        return json.dumps({"recipe": self.recipe, "entries": entries}).encode()


def read_ledger(store: Store, manifest: Manifest) -> Ledger:
    """The ledger that belongs to `manifest`."""
    if not manifest.edition:
        return Ledger()
    file = store.ledger(manifest.edition)
    try:
        content = json.loads(file.read_bytes())
        return Ledger([Entry(**entry) for entry in content["entries"]], content["recipe"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise store.damaged(file) from None


@dataclass
class Source:
    """One of a call's sources, and what became of it."""

    item: tuple[str | None, Any]
    name: str
    number: int
    status: str
    runs: int = 0
    rows: int = 0


def sort_out(
    items: list[tuple[str | None, Any]], store: Store, ledger: Ledger, dated_by_name: bool
) -> list[Source]:
    """Enter each item in the ledger as "added", "changed", "unchanged" or still "broken"."""
    numbers = {(e.model, e.path or e.digest): n for n, e in enumerate(ledger.entries)}
    by_content = {(e.model, e.digest): n for n, e in enumerate(ledger.entries) if e.path}
    sources: dict[int, Source] = {}
    for model, given in items:
        model = None if model is None else str(model)
        place = given.folder if isinstance(given, Store) else given
        if isinstance(place, Path):
            seen = Entry(model, _from_store(place, store), stamp(str(place), deep=True))
            number = numbers.get((model, seen.path or ""))
            known = None if number is None else ledger.entries[number]
            is_same = known and known.stamp and known.stamp == seen.stamp
            seen.digest = known.digest if known and is_same else _file_digest(place)
            if known is None and not dated_by_name:
                number = _moved(by_content.get((model, seen.digest)), seen, store, ledger)
            with suppress(OSError):
                if time.time() - place.stat().st_ctime < _SETTLED_SECONDS:
                    seen.stamp = ""
        else:
            seen = Entry(model, None, digest=_table_digest(given))
            number = numbers.get((model, seen.digest)) if seen.digest else None
        if number is None:
            number = numbers[model, seen.path or seen.digest] = len(ledger.entries)
            ledger.entries.append(Entry(model, seen.path))
        if number in sources:
            continue
        entry = ledger.entries[number]
        status = "changed" if entry.has_rows else "added"
        if seen.digest and (entry.digest, entry.recipe) == (seen.digest, ledger.recipe):
            status = "broken" if entry.problem else "unchanged"
        entry.path, entry.stamp, entry.digest = seen.path, seen.stamp, seen.digest
        entry.recipe = ledger.recipe
        name = str(place) if seen.path else f"the {type(given).__name__}"
        sources[number] = Source((model, given), name, number, status)
    return list(sources.values())


def is_gone(entry: Entry, store: Store) -> bool:
    """Whether the source can no longer be looked at."""
    return entry.path is None or not (store.folder / entry.path).exists()


def _moved(number: int | None, seen: Entry, store: Store, ledger: Ledger) -> int | None:
    """A file's own name may tell its site, so only its folder may have changed."""
    if number is None or not is_gone(known := ledger.entries[number], store):
        return None
    return number if Path(known.path or "").name == Path(seen.path or "").name else None


def _from_store(path: Path, store: Store) -> str:
    # A link such as "latest" is a source of its own.
    full = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(full, store.folder.resolve())).as_posix()
    except ValueError:  # another drive
        return full.as_posix()


def _file_digest(path: Path) -> str:
    """Nothing for what cannot be opened, which is then tried at each call."""
    digest = hashlib.sha256()
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
    try:
        for file in files:
            with file.open("rb") as content:
                digest.update(os.fsencode(file.relative_to(path).as_posix()))
                digest.update(hashlib.file_digest(content, "sha256").digest())
    except OSError:
        return ""
    return digest.hexdigest()[:32]


def _table_digest(table: Any) -> str:
    """Nothing for a dataset, which may be far larger than the points that are taken from it."""
    if not isinstance(table, pd.DataFrame):
        return ""
    digest = hashlib.sha256(repr([list(table.dtypes.items()), table.index.names]).encode())
    try:
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    except TypeError:
        return ""
    return digest.hexdigest()[:32]
