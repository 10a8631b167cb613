"""Read the sites and runs that are asked for from a store."""

from __future__ import annotations

import errno
import json
from bisect import bisect_left
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skprob._runtime.optional import import_extra
from skprob._runtime.problems import listing, quote
from skprob.io._store_layout import FOOTER_KEY, LayoutError, Manifest, Store
from skprob.io._weather._keys import KEYS, key_columns
from skprob.io._weather._request import UNNAMED, Reading, Request, RequestError, match_names
from skprob.io._weather._window import Span, Window, choose, spans_of

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

# About 100 m, for coordinates that were rounded on their way through a file.
SAME_PLACE_DEGREES = 1e-3


def read_store(
    item: tuple[str | None, Path], request: Request, window: Window | None
) -> Reading | RequestError | None:
    """The rows of a store as one addition left it, or None if it has none for the window."""
    model, store = item[0], Store(item[1])
    import_extra("pyarrow", "io")
    known: dict[Any, pa.Table] = {}
    try:
        manifest = store.read_manifest()
        while manifest is not None:
            try:
                return _read_edition(store, manifest, model, request, window, known)
            except LayoutError:
                edition, manifest = manifest.edition, store.read_manifest()
                if manifest is None or manifest.edition == edition:
                    raise
    except RequestError as error:
        return RequestError(f"{store.folder}: {error.statement}", *error.settings)
    raise FileNotFoundError(errno.ENOENT, "The store holds no weather yet", str(store.folder))


def _read_edition(
    store: Store,
    manifest: Manifest,
    model: str | None,
    request: Request,
    window: Window | None,
    known: dict[Any, pa.Table],
) -> Reading | None:
    _check_options(manifest, request)
    reading = Reading(str(store.folder), is_analysis=manifest.is_analysis)
    weather = [name for name, kind in manifest.columns.items() if kind == "number"]
    weather = [name for name in weather if name != "lead_hours"]
    reading.offered = [*manifest.variables, *weather]
    aliased = {c for name in request.variables or () for c in manifest.variables.get(name, ())}
    weather = [name for name in weather if request.wants(name) or name in aliased]
    columns = [key for key in KEYS if key in manifest.columns] + weather
    found = _find_sites(manifest, request, reading)
    reading.misses_sites = found == {}
    if reading.misses_sites or not weather:
        return reading
    labels = None
    if found and "site" in columns:
        labels = sorted({stored_label(manifest, name) for name in found.values()})

    def load(names: list[str]) -> pd.DataFrame:
        tables = []
        for name in names:
            edition = manifest.parts[name]["edition"]
            if (key := (name, edition, str(labels))) not in known:
                known[key] = read_part(store, name, edition, columns, labels)
            tables.append(known[key])
        return to_frame(tables)

    names = sorted(manifest.parts)
    if window is None:
        table = load(names)
    else:
        names, table = _load_window(manifest, window, load)
    if table.empty:
        reading.misses_sites, reading.extents = True, ["no rows for them"]
        return reading if window is None else None
    doubts = (text for name in names for text in manifest.parts[name].get("doubts", ()))
    reading.doubts += [(text, ()) for text in dict.fromkeys(doubts)]
    table = _on_the_clock(_named(table, manifest, found), request)
    reading.table = table if model is None else table.assign(model=model)
    return reading


def _load_window(manifest: Manifest, window: Window, load: Any) -> tuple[list[str], pd.DataFrame]:
    """The manifest tells the runs of all sites. Where these sites lack some, look further back."""
    ends = window.seconds(zoned=manifest.columns["time"] == "utc")
    unread: dict[str, list[Span]] = {name: part["spans"] for name, part in manifest.parts.items()}
    names: list[str] = []
    tables: list[pd.DataFrame] = []
    seen: list[Span] = []
    while True:
        choice = choose([*seen, *(span for spans in unread.values() for span in spans)], *ends)
        if not (needed := sorted(name for name, spans in unread.items() if choice.takes(spans))):
            break
        tables.append(load(needed))
        seen += spans_of(tables[-1])
        names += needed
        for name in needed:
            del unread[name]
    return names, pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


@contextmanager
def open_part(store: Store, name: str, edition: str) -> Iterator[tuple[pq.ParquetFile, Any]]:
    """A part, and the first and last site of each of its row groups."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    # It is moved from the second place to the first, perhaps between two looks.
    for path in (store.part(name), store.pending(name, edition), store.part(name)):
        try:
            file = pq.ParquetFile(str(path))
        except PermissionError:
            raise
        except (OSError, pa.ArrowInvalid):
            continue
        with file:
            footer = json.loads((file.metadata.metadata or {}).get(FOOTER_KEY, "{}"))
            if footer.get("edition") == edition:
                try:
                    yield file, footer["sites"]
                except (OSError, pa.ArrowInvalid):
                    break
                return
    raise store.damaged(store.part(name))


def read_part(
    store: Store,
    name: str,
    edition: str,
    columns: list[str] | None = None,
    labels: list[Any] | None = None,
) -> pa.Table:
    """The rows of a part for the sites in `labels`, which are sorted."""
    import pyarrow as pa
    import pyarrow.compute as pc

    with open_part(store, name, edition) as (file, ranges):
        if labels is None:
            return file.read(columns, use_threads=False)
        groups = [
            group
            for group, (first, last) in enumerate(ranges)
            if (i := bisect_left(labels, first)) < len(labels) and labels[i] <= last
        ]
        table = file.read_row_groups(groups, columns, use_threads=False)
    return table.filter(pc.is_in(table["site"], pa.array(labels)))


def to_frame(tables: list[pa.Table]) -> pd.DataFrame:
    """Parts as one table, with times as the readers of files give them."""
    import pyarrow as pa

    if not tables:
        return pd.DataFrame()
    table = pa.concat_tables(tables, promote_options="default").to_pandas(use_threads=False)
    for name in {"issue_time", "time"} & set(table):
        times = table[name].dt.as_unit("ns")
        table[name] = times if times.dt.tz is None else times.dt.tz_convert("UTC")
    return table


def stored_label(manifest: Manifest, name: Any) -> Any:
    """A site as the column has it, which is text unless all names are whole numbers."""
    return name if manifest.columns.get("site") == "integer" else str(name)


def _check_options(manifest: Manifest, request: Request) -> None:
    method = manifest.options.get("method", "nearest")
    if request.method not in ("nearest", method):
        raise RequestError(f"Its sites were taken from the grid by {method!r}.", ("method", method))
    if request.issue_time and "issue_time" not in manifest.columns:
        raise RequestError(
            "It was stored without issue times. Make a new store, and give issue_time there."
        )


def _find_sites(
    manifest: Manifest, request: Request, reading: Reading
) -> dict[Hashable, Any] | None:
    """The stored name of each site that is asked for and is there. None stands for all."""
    if request.sites is None:
        return None
    asked, names = request.sites.index, [site[0] for site in manifest.sites]
    reading.extents.append(f"the sites {listing(names)}" if names else "one site with no name")
    if not names:
        return {asked[0]: None} if len(asked) == 1 else {}
    found = match_names(asked, pd.Index(names, dtype=object))
    if manifest.columns.get("site") == "integer":  # A file's 007 was stored as 7.
        numbers = {name: int(str(name)) for name in asked if str(name).isdecimal()}
        found |= {name: names.index(number) for name, number in numbers.items() if number in names}
    has_places = len(manifest.sites[0]) == 3
    if request.places is not None and has_places:
        stored = np.array([site[1:] for site in manifest.sites])
        for name, place in zip(asked, request.places.to_numpy(), strict=True):
            near = np.flatnonzero(is_same_place(stored, place))
            if name in found and found[name] not in near:
                north, east = stored[found.pop(name)]
                reading.extents.append(f"{quote(name)} at latitude {north:g}, longitude {east:g}")
            if name not in found and len(near):
                found[name] = int(near[0])
    elif len(asked) == len(names) == 1 and UNNAMED in (asked[0], names[0]):
        found = {asked[0]: 0}
    return {name: names[position] for name, position in found.items()}


def is_same_place(places: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Which of the latitudes and longitudes in `places` are those of `place`."""
    return np.asarray((abs((places - place + 180) % 360 - 180) <= SAME_PLACE_DEGREES).all(axis=-1))


def _named(
    table: pd.DataFrame, manifest: Manifest, found: dict[Hashable, Any] | None
) -> pd.DataFrame:
    if found is None:
        return table if manifest.names_sites else table.drop(columns="site")
    if "site" not in table:
        return table.assign(site=next(iter(found)))
    if all(name == stored_label(manifest, stored) for name, stored in found.items()):
        return table
    rows = table.groupby("site").indices
    picks = [rows.get(stored_label(manifest, stored), np.arange(0)) for stored in found.values()]
    names = pd.Index(list(found)).repeat([len(pick) for pick in picks])
    return table.take(np.concatenate(picks)).reset_index(drop=True).assign(site=names)


def _on_the_clock(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    zone = request.table_options.get("timezone")
    if zone is None or table["time"].dt.tz is not None:
        return table
    times = key_columns(table, {"time": "time", "issue_time": "issue_time"}, zone)
    return table.assign(**times)
