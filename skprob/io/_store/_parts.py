"""Join new rows to those that a part has, and write it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skprob._runtime.problems import TableError, TableWarning, quote
from skprob._runtime.writing import write_atomically
from skprob.io._store._spill import DISTANCE, HIDDEN, ORIGIN
from skprob.io._store_layout import FOOTER_KEY, Manifest, Store
from skprob.io._weather._join import TURN, clash, differences, merge_rows, turn_to_north
from skprob.io._weather._keys import KEYS
from skprob.io._weather._screening import SAME_KM
from skprob.io._weather._stored import read_part, to_frame
from skprob.io._weather._window import spans_of

if TYPE_CHECKING:
    import pyarrow as pa

# Small row groups let a reader skip other sites. Many of them make the file slow to open.
_GROUP_ROWS, _MOST_GROUPS = 2048, 48


@dataclass
class PartWriter:
    """Writes the parts of one edition, beside those that count until the manifest is written."""

    store: Store
    manifest: Manifest
    name_of: Callable[[int], str]
    # Whether a source's values yield to those of a newer one.
    yields: Callable[[int], bool]
    # When each of this call's files was last written.
    changed: dict[int, float]
    overruled: set[int] = field(default_factory=set)
    contradicting: dict[int, TableError] = field(default_factory=dict)

    def rewrite(self, name: str, new: list[pd.DataFrame]) -> None:
        """Write the part `name` with the rows in `new`, and with the store's present columns."""
        tables = [self._labelled(pd.concat(new, ignore_index=True))] if new else []
        if name in self.manifest.parts:
            old = self._labelled(self._rows_by_origin(name))
            tables.insert(0, self._without_replaced(old, tables[0]) if new else old)
        rows = pd.concat([table for table in tables if len(table)], ignore_index=True)
        keys = [key for key in KEYS if key in rows]
        # A reader's sites are then neighbours, whatever the weather model.
        order = sorted(keys, key=lambda key: key != "site")
        rows = rows.sort_values(order, ignore_index=True)
        is_plain = not rows.duplicated(keys).any()
        if not is_plain:
            rows = self._without_contradictions(rows, keys)
        table = (rows if is_plain else _of_the_nearest(rows, keys)).drop(columns=ORIGIN)
        table = table.drop(columns=DISTANCE, errors="ignore")
        if not is_plain:
            table = merge_rows([table], first_wins=True).sort_values(order, ignore_index=True)
        is_plain &= sum(HIDDEN in column for column in rows) == 1
        part: dict[str, Any] = {"edition": self.manifest.edition}
        if turns := [column for column in table if column.startswith(TURN)]:
            table = table.drop(columns=[turn for turn in turns if table[turn].isna().all()])
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", TableWarning)
                table = turn_to_north(table)
            part["doubts"] = [str(warning.message) for warning in caught]
        if is_plain and rows[ORIGIN].nunique() == 1:
            part["origin"] = int(rows[ORIGIN].iloc[0])
        else:
            self._write_origins(name, rows[[ORIGIN]] if is_plain else rows)
        self._write_part(name, table)
        self.manifest.parts[name] = part | {"spans": spans_of(table)}

    def _without_contradictions(self, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        """Of two files with different values for one run, that which was there first counts."""
        origins = rows[ORIGIN].unique().tolist()
        origins.sort(key=lambda n: (self.changed.get(n, -1), len(self.name_of(n)), n))
        rank = rows[ORIGIN].map({origin: place for place, origin in enumerate(origins)})
        rows = rows.take(np.argsort(rank.to_numpy(), kind="stable"))
        weather = [column for column in rows if column not in keys and HIDDEN not in column]
        while True:
            near = _of_the_nearest(rows, keys)
            groups = near.groupby(keys, sort=False)
            differs = differences(near[weather], groups[weather].transform("first"))
            if not differs.any():
                return rows
            row, column = np.argwhere(differs)[0]
            same = groups.ngroup().to_numpy()
            rivals = near[(same == same[row]) & near[weather[column]].notna()]
            later = int(near[ORIGIN].iloc[row])
            names = [self.name_of(int(rivals[ORIGIN].iloc[0])), self.name_of(later)]
            if "issue_time" not in keys:  # These are likely runs that do not say so.
                raise clash(near[keys].iloc[row], weather[column], names)
            self.contradicting[later] = TableError(
                f"{names[1]} contradicts {names[0]}, which was there first: they have different "
                f"values of {quote(weather[column])} for {near['time'].iloc[row]}. Those runs of "
                "it were left out. Remove the wrong file, or give each weather model a store."
            )
            runs = near["issue_time"][differs.any(axis=1) & (near[ORIGIN] == later)]
            rows = rows[~((rows[ORIGIN] == later) & rows["issue_time"].isin(runs))]

    def _labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With each name of a site, member or model in the one form that its column has."""
        for key in KEYS[:3]:
            if kind := self.manifest.columns.get(key):
                # A run that is no member stands with the control run.
                codes, labels = pd.factorize(rows[key] if key in rows else np.zeros(len(rows)))
                plain = [_whole(label) for label in [*labels, 0]]
                names = pd.Index(plain if kind == "integer" else [str(label) for label in plain])
                rows[key] = names[codes]
        return rows

    def _rows_by_origin(self, name: str) -> pd.DataFrame:
        """The rows of a part as their files gave them."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        part = self.manifest.parts[name]
        origins = part.get("origin")
        if origins is None:
            file = self.store.origins(name, part["edition"])
            try:
                with pq.ParquetFile(str(file)) as opened:
                    kept = to_frame([opened.read()])
            except (FileNotFoundError, pa.ArrowInvalid):
                raise self.store.damaged(file) from None
            kept.columns = [column.replace("\1", HIDDEN) for column in kept]
            if "time" in kept:
                return kept
            origins = kept[ORIGIN]
        rows = to_frame([read_part(self.store, name, part["edition"])])
        return rows.drop(columns="lead_hours", errors="ignore").assign(**{ORIGIN: origins})

    def _without_replaced(self, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
        """A file replaces its own runs. Those that it has dropped stay, as if it were deleted."""
        stays = np.ones(len(old), dtype=bool)
        for origin in set(old[ORIGIN].unique()) & set(new[ORIGIN].unique()):
            own = new[new[ORIGIN] == origin]
            if "issue_time" in old:
                runs = [key for key in ("model", "issue_time") if key in old]
                again = pd.MultiIndex.from_frame(old[runs]).isin(
                    pd.MultiIndex.from_frame(own[runs])
                )
            else:
                again = old["time"].between(own["time"].min(), own["time"].max()).to_numpy()
            stays &= ~(again & (old[ORIGIN] == origin).to_numpy())
        old = old[stays].reset_index(drop=True)
        return self._without_overruled(old, new) if len(old) else old

    def _without_overruled(self, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
        """Where a source that is gone and a new one give the same value, the new one counts."""
        yielding = old[ORIGIN].isin([n for n in old[ORIGIN].unique() if self.yields(int(n))])
        if not yielding.any():
            return old
        keys = [key for key in KEYS if key in old]
        weather = [c for c in old if c not in keys and HIDDEN not in c]
        newer = new.groupby(keys, as_index=False).first()
        newer = old[keys].merge(newer, "left", keys).reindex(columns=weather)
        covered = newer.notna().to_numpy() & yielding.to_numpy()[:, None]
        differs = differences(old[weather], newer)
        self.overruled.update(old[ORIGIN][(covered & differs).any(axis=1)].unique().tolist())
        old[weather] = old[weather].mask(covered)
        return old[old[weather].notna().any(axis=1)]

    def _write_origins(self, name: str, rows: pd.DataFrame) -> None:
        import pyarrow as pa

        table = pa.table({str(c).replace(HIDDEN, "\1"): pa.array(rows[c]) for c in rows})
        _write(table, self.store.origins(name, self.manifest.edition))

    def _write_part(self, name: str, rows: pd.DataFrame) -> None:
        import pyarrow as pa

        if "issue_time" in rows:
            rows = rows.assign(lead_hours=(rows["time"] - rows["issue_time"]) / pd.Timedelta("1h"))
        # Spark reads no nanoseconds.
        kinds = {"time": pa.timestamp("us"), "utc": pa.timestamp("us", "UTC")}
        kinds |= {"text": pa.string(), "integer": pa.int64(), "number": pa.float64()}
        columns = {
            column: pa.array(rows[column]).cast(kinds[kind])
            if column in rows
            else pa.nulls(len(rows), kinds[kind])
            for column, kind in self.manifest.columns.items()
        }
        size = max(_GROUP_ROWS, -(-len(rows) // _MOST_GROUPS))
        ranges = []
        if "site" in columns:
            firsts = np.arange(0, len(rows), size)
            ends = (firsts, np.minimum(firsts + size, len(rows)) - 1)
            ranges = list(zip(*(columns["site"].take(i).to_pylist() for i in ends), strict=True))
        footer = json.dumps({"edition": self.manifest.edition, "sites": ranges})
        keys = [column for column in columns if column in (*KEYS, "lead_hours")]
        _write(
            pa.table(columns, metadata={FOOTER_KEY: footer}),
            self.store.pending(name, self.manifest.edition),
            row_group_size=size,
            use_dictionary=keys,
            write_statistics=keys,
        )


def _of_the_nearest(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Where several files of single places reach a site, the nearest serves."""
    if DISTANCE not in rows:
        return rows
    return rows[~(rows[DISTANCE] > rows.groupby(keys)[DISTANCE].transform("min") + SAME_KM)]


def _whole(label: Any) -> Any:
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _write(table: pa.Table, path: Path, **options: Any) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    content = pa.BufferOutputStream()
    pq.write_table(table, content, **options)
    write_atomically(content.getvalue().to_pybytes(), path)
