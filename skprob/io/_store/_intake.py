"""Read the sources that are new to a store, a few at a time, and note what they hold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

from skprob._runtime.parallel import run_tasks
from skprob._runtime.problems import TableError
from skprob.io._store._ledger import Entry, Source
from skprob.io._store._recipe import plain_label
from skprob.io._store._spill import DISTANCE, HIDDEN, Spill
from skprob.io._store_layout import Manifest, Store
from skprob.io._weather._files import read_source
from skprob.io._weather._join import traits_of
from skprob.io._weather._keys import KEYS
from skprob.io._weather._request import Reading, Request
from skprob.io._weather._screening import emptiness
from skprob.io._weather._stored import read_store

_MOST_CELLS = 2**23


def read_in_turn(
    sources: list[Source], request: Request, n_jobs: int | None, verbose: bool
) -> Iterator[tuple[Source, Reading | TableError]]:
    """Each source with its rows. Only a few are in memory at a time."""
    n_workers = joblib.effective_n_jobs(n_jobs)
    done, size = 0, n_workers
    with tqdm(total=len(sources), desc="Files", disable=not (verbose and sources)) as bar:
        while batch := sources[done : done + size]:
            results = run_tasks(partial(_read, request), [s.item for s in batch], n_jobs=n_jobs)
            cells = max((r.table.size for r in results if isinstance(r, Reading)), default=0)
            yield from zip(batch, results, strict=True)
            bar.update(len(batch))
            done += len(batch)
            if n_workers > 1 and cells:
                size = n_workers * int(np.clip(_MOST_CELLS // (cells * n_workers), 1, 8))


def _read(request: Request, item: tuple[str | None, Any]) -> Reading | TableError:
    if isinstance(item[1], Store):
        return read_store((item[0], item[1].folder), request, None) or Reading()
    return read_source(item, request)


@dataclass
class Intake:
    """Takes in the rows of each source, and widens the manifest to hold them."""

    manifest: Manifest
    request: Request
    spill: Spill
    sites_seen: set[Any] = field(default_factory=set)
    offered: dict[str, None] = field(default_factory=dict)
    extents: dict[str, None] = field(default_factory=dict)
    # The readings that were taken, without their rows.
    taken: dict[int, Reading] = field(default_factory=dict)
    unlike: list[TableError] = field(default_factory=list)

    def take(self, source: Source, entry: Entry, reading: Reading) -> TableError | None:
        """Take the rows of `reading`, or say why it is of no use."""
        self.offered |= dict.fromkeys(reading.offered)
        self.extents |= dict.fromkeys(filter(None, reading.extents))
        table = reading.table
        weather = [name for name in table if name not in KEYS and HIDDEN not in name]
        weather = [name for name in weather if table[name].notna().any()]
        if not weather:
            return emptiness(replace(reading, table=pd.DataFrame()), self.request)
        table = table[[name for name in table if name in (*KEYS, *weather) or HIDDEN in name]]
        table = table.dropna(subset=["time"]).dropna(subset=weather, how="all")
        if fault := _unlikeness(self.manifest.columns, table, reading.name):
            self.unlike.append(fault)
            return fault
        self._widen(table, weather, reading)
        if reading.distances and "site" in table:
            table[DISTANCE] = table["site"].map(reading.distances).astype(float)
        self.spill.add(table, source.number)
        entry.has_rows = True
        source.rows = len(table)
        source.runs = table["issue_time"].nunique() if "issue_time" in table else 0
        self.taken[source.number] = replace(reading, table=pd.DataFrame(), offered=[], distances={})
        return None

    def _widen(self, table: pd.DataFrame, weather: list[str], reading: Reading) -> None:
        manifest = self.manifest
        clock = "time" if table["time"].dt.tz is None else "utc"
        kinds = {key: clock for key in ("issue_time", "time") if key in table}
        for key in set(KEYS[:3]) & set(table):
            labels = [plain_label(label) for label in table[key].dropna().unique()]
            if key == "site":
                self._note_sites(labels)
                labels = [site[0] for site in manifest.sites]
            is_text = manifest.columns.get(key) == "text" or str in set(map(type, labels))
            kinds[key] = "text" if is_text else "integer"
        if "issue_time" in table:
            kinds["lead_hours"] = "number"
        kinds = manifest.columns | kinds | dict.fromkeys(weather, "number")
        keys = [name for name in (*KEYS[:-1], "lead_hours", "time") if name in kinds]
        manifest.columns = {name: kinds[name] for name in (*keys, *kinds)}
        manifest.is_analysis &= reading.is_analysis
        for name, column in _renamed(reading.offered, weather):
            if column not in manifest.variables.setdefault(name, []):
                manifest.variables[name].append(column)

    def _note_sites(self, labels: list[Any]) -> None:
        self.sites_seen.update(labels)
        if self.manifest.takes_all_sites:
            known = {str(site[0]) for site in self.manifest.sites}
            self.manifest.sites += [[label] for label in labels if str(label) not in known]


def _renamed(offered: list[str], columns: list[str]) -> Iterator[tuple[str, str]]:
    """A file offers each variable's own name, and then the columns that it became."""
    own = ""
    for name, following in pairwise([*offered, ""]):
        is_made = name.startswith((own, "wind_")) or re.fullmatch(r"[uv](\d*|_.*)", name)
        if not own or name not in columns or name == following or not is_made:
            own = name
        elif name != own:
            yield own, name


def _unlikeness(columns: dict[str, str], table: pd.DataFrame, name: str) -> TableError | None:
    if not columns:
        return None
    times = pd.DatetimeIndex([], tz="UTC" if columns["time"] == "utc" else None)
    stored = traits_of(pd.DataFrame(dict.fromkeys(columns, times)))
    for trait, has in traits_of(table).items():
        if has != stored[trait]:
            return TableError(f"{name} {'has' if has else 'lacks'} {trait}, unlike the store.")
    return None
