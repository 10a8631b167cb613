"""Make an addition count in one step, and finish or undo one that was cut short."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from skprob._runtime.locking import lock
from skprob._runtime.writing import write_atomically
from skprob.io._store._ledger import Ledger
from skprob.io._store_layout import Manifest, Store, is_store

_OWN_FILES = re.compile(r".*\.(pending|origins|partial)|files\.\w+\.json")


@contextmanager
def changing(store: Store) -> Iterator[Manifest]:
    """Wait for other writers. What the block leaves without a `commit` is removed."""
    folder = store.folder
    if folder.is_file():
        raise ValueError(f"{folder} is a file, and a store is a folder. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with lock(store.private):
        if not is_store(folder) and any(not p.name.startswith(".") for p in folder.iterdir()):
            raise ValueError(f"{folder} holds other files, and is no store. Name a new folder.")
        store.private.mkdir(exist_ok=True)
        manifest = store.read_manifest()
        _settle(store, manifest)
        try:
            yield manifest or Manifest()
        finally:
            _settle(store, store.read_manifest())
            with suppress(OSError):  # It is empty only if nothing was ever stored.
                store.private.rmdir()


def commit(store: Store, manifest: Manifest, ledger: Ledger) -> None:
    """Make the pending parts of the manifest's edition count."""
    write_atomically(ledger.to_json(), store.ledger(manifest.edition))
    write_atomically(json.dumps(vars(manifest)).encode(), store.manifest_file)


def _settle(store: Store, manifest: Manifest | None) -> None:
    """Move the parts that count to their places, and remove what does not count."""
    parts = manifest.parts if manifest else {}
    for file in list(store.private.iterdir()):
        if not _OWN_FILES.fullmatch(file.name):
            continue
        name, edition, kind = file.name.split(".")[-3:]
        counts = parts.get(name, {}).get("edition") == edition
        # Windows touches no file that a reader has open. The next call tries again.
        with suppress(PermissionError):
            if counts and kind == "pending":
                file.replace(store.part(name))
            elif not counts and not (manifest and file == store.ledger(manifest.edition)):
                file.unlink()
