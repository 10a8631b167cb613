"""The files of a store of weather runs, and the manifest that says which of them count."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skprob._runtime.problems import TableError

LAYOUT = 1
# pandas, pyarrow and Spark pass over names that begin with an underscore.
PRIVATE = "_skprob"
FOOTER_KEY = b"skprob"


class LayoutError(TableError):
    """The store as a whole cannot be used."""


@dataclass
class Manifest:
    """What a store holds. Writing it is the one step that makes an addition count.

    A part is the Parquet file of one day. Each addition has a random edition, which marks all that
    it writes, so that a reader can tell whether a file is the one that its manifest means.
    """

    layout: int = LAYOUT
    edition: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    # Each site's name, then its latitude and longitude if they were given.
    sites: list[list[Any]] = field(default_factory=list)
    takes_all_sites: bool = True
    names_sites: bool = True
    # The kind of each column: "text", "integer", "time", "utc" or "number".
    columns: dict[str, str] = field(default_factory=dict)
    # The columns that each name of a variable in the files became.
    variables: dict[str, list[str]] = field(default_factory=dict)
    is_analysis: bool = True
    # For each part, its edition, the spans of its runs, and perhaps doubts about them.
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    """Where each file of a store is."""

    folder: Path

    @property
    def private(self) -> Path:
        return self.folder / PRIVATE

    @property
    def manifest_file(self) -> Path:
        return self.private / "store.json"

    def part(self, name: str) -> Path:
        return self.folder / f"{name}.parquet"

    def pending(self, name: str, edition: str) -> Path:
        """A part that is not yet in its place."""
        return self.private / f"{name}.{edition}.pending"

    def origins(self, name: str, edition: str) -> Path:
        """Which file gave each value of a part that is made of several."""
        return self.private / f"{name}.{edition}.origins"

    def ledger(self, edition: str) -> Path:
        """The files that have been read."""
        return self.private / f"files.{edition}.json"

    def read_manifest(self) -> Manifest | None:
        """None if nothing has been stored yet."""
        try:
            content = json.loads(self.manifest_file.read_bytes())
            if (layout := content["layout"]) <= LAYOUT:
                return Manifest(**content)
        except FileNotFoundError:
            if not any(self.folder.glob("*.parquet")) or not self.private.is_dir():
                return None
            if self.manifest_file.exists():  # The first addition ended just now.
                return self.read_manifest()
            raise self.damaged(self.manifest_file) from None
        except (ValueError, KeyError, TypeError):
            raise self.damaged(self.manifest_file) from None
        raise LayoutError(
            f"{self.folder} is a store of layout {layout}, from a later version of skprob. This "
            f"version knows layout {LAYOUT}. Upgrade skprob."
        )

    def damaged(self, file: Path) -> LayoutError:
        return LayoutError(
            f"The store {self.folder} is damaged: {file.relative_to(self.folder)} is missing or "
            "was changed. Restore it from a backup, or make a new store from the weather files."
        )


def is_store(source: object) -> bool:
    """Whether `source` is a folder that was made by `store_weather`."""
    return isinstance(source, str | os.PathLike) and Path(source, PRIVATE).expanduser().is_dir()
