"""Which rows a model has learned, and the latest of them in full.

A model that is a function of its journal depends only on the set of rows that it was given: not
on their order, on how they were cut into calls, or on how often they came.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import column_or_level
from skprob._data.keys import RowKeys, keyed, keys_of
from skprob._data.tables import Column, Table, take_rows
from skprob._data.time import HOUR, row_times, run_starts, to_seconds, usual_step
from skprob._data.validation import FloatArray
from skprob._online.stored_table import StoredTable, in_zone, zone_of
from skprob._runtime.pickling import VersionedPickle

DAY = 24.0
# For so long a row stays open, to be forecast again when the rows around it arrive.
OPEN_HOURS = 35 * DAY
_MAX_SPANS = 1000


@dataclass
class Rows(VersionedPickle):
    """What is known of some rows, apart from their features."""

    hours: FloatArray
    """The valid time in hours since 1970 (UTC); without timestamps, the row's number."""
    issued: FloatArray
    """The issue time likewise, or else the valid time."""
    sites: NDArray[np.str_]
    """The site's label as text; empty where there are no sites."""
    repeats: NDArray[np.intp]
    """Counts the rows that the three above cannot tell apart."""
    y: FloatArray
    weights: FloatArray
    from_fit: NDArray[np.bool_]
    notes: FloatArray
    """``(n, k)``: what the estimator has noted of each row, such as its forecast."""

    def __len__(self) -> int:
        return len(self.hours)

    def take(self, rows: Any) -> "Rows":
        """Some rows, by position or mask."""
        return Rows(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, later: "Rows") -> "Rows":
        """These rows, and then the others. Notes that are lacking are NaN."""
        width = max(self.notes.shape[1], later.notes.shape[1])
        both = self.with_notes(width), later.with_notes(width)
        return Rows(*(np.concatenate([getattr(p, f.name) for p in both]) for f in fields(self)))

    def with_notes(self, width: int) -> "Rows":
        """The same rows, with room for `width` notes."""
        roomy = copy(self)
        if self.notes.shape[1] != width:
            roomy.notes = np.full((len(self), width), np.nan)
        return roomy

    def find(self, others: "Rows", by_run: bool) -> NDArray[np.intp]:
        """The position here of each of the other rows, or -1."""
        near = np.flatnonzero(self.hours >= others.hours.min())
        places = dict(zip(self.take(near)._keys(by_run), near, strict=True))
        return np.array([places.get(key, -1) for key in others._keys(by_run)], dtype=np.intp)

    def _keys(self, by_run: bool) -> Iterator[tuple[Any, ...]]:
        parts = self.hours, self.issued if by_run else self.hours, self.sites, self.repeats
        return zip(*(part.tolist() for part in parts), strict=True)

    def order(self) -> NDArray[np.intp]:
        """Positions from the earliest row to the latest, the same however they were given."""
        return np.lexsort((self.repeats, self.issued, self.sites, self.hours))


def site_labels(X: Table, site: Column | None) -> NDArray[np.str_]:
    """Each row's site as text, from a column or index level; empty if `X` has none so called."""
    frame, keys = pd.DataFrame(X), keys_of(X)
    if site is not None and site in [*frame.columns, *frame.index.names]:
        values = column_or_level(frame, site)
    elif (values := keys and keys.labels.get(site)) is None:
        return np.full(len(frame), "")
    codes, labels = pd.factorize(values, use_na_sentinel=False)
    # A join easily turns farm 7 into 7.0, which must not pass for a new farm.
    names = [
        int(each) if isinstance(each, float) and each.is_integer() else each for each in labels
    ]
    return np.array([str(name) for name in names], dtype=str)[codes]


def _hours(times: pd.DatetimeIndex) -> FloatArray:
    return to_seconds(times) / HOUR


class Journal(VersionedPickle):
    """The measured rows of the last five weeks, and the spans of time of those before.

    `site` names the column, index level or key that tells sites apart. A row with NaN in `y`, or
    with weight 0, is not measured.
    """

    def __init__(self, X: Table, *, site: Column | None = None) -> None:
        self.site = "site" if site is None else site
        times = row_times(X)
        self.timed = times is not None
        self.zone = None if times is None else zone_of(times)
        self.last_hour = -1.0

    def begin(self, X: Table, y: FloatArray, weights: FloatArray | None) -> Rows:
        """Enter the training rows, and give them all in the order of `X`."""
        rows = self.read(X, y, weights)
        rows.from_fit[:] = True
        # A model that was fitted on one run for each time learns each measurement once.
        self._has_runs = not _of_newest_run(rows).all()
        measured = rows.order()
        measured = measured[_is_measured(rows)[measured]]
        if not len(measured):
            raise ValueError(
                f"y has no measurement to learn from: all {len(y)} rows are NaN or have weight 0."
            )
        self.step: float = usual_step(rows.hours) or 1.0
        self.spans: dict[str, FloatArray] = {}
        self.rows, self.table = rows.take(measured), StoredTable(X).take(measured)
        self.last_hour = float(self.rows.hours[-1])
        self.close_old_rows()
        return rows

    @property
    def learned_until(self) -> pd.Timestamp | None:
        """The time of the latest measurement, or None without timestamps."""
        return self.timestamps(np.array([self.last_hour]))[0] if self.timed else None

    def timestamps(self, hours: FloatArray) -> pd.Index:
        """Hours as times in the zone of the training rows; without timestamps, as row numbers."""
        if not self.timed:
            return pd.Index(hours.astype(int))
        return in_zone(np.round(hours * 3.6e6).astype("M8[ms]").astype("M8[us]"), self.zone)

    def restored(self, rows: NDArray) -> Table:
        """The features of some open rows, with their times even if an earlier step took those."""
        X = self.table.take(rows).restored()
        if not self.timed:
            return X
        valid, issued = (self.timestamps(h[rows]) for h in (self.rows.hours, self.rows.issued))
        runs = None if valid.equals(issued) or run_starts(X, valid) is not None else issued
        sites = pd.Index(self.rows.sites[rows], name=self.site)
        return keyed(X, RowKeys(valid, runs, {self.site: sites} if (sites != "").any() else {}))

    def read(self, X: Table, y: FloatArray | None = None, weights: Any = None) -> Rows:
        """The times and sites of any rows. Without timestamps they are the hours that follow."""
        times, sites = row_times(X), site_labels(X, self.site)
        if times is None or not self.timed:
            hours = issued = _count_repeats(sites).astype(np.float64) + (self.last_hour + 1)
        else:
            if (times.tz is None) != (self.zone is None):
                raise ValueError(
                    f"The times had {'no' if self.zone is None else 'a'} time zone in fit, unlike "
                    "these. Give both a zone with tz_localize."
                )
            hours = issued = _hours(times)
            if (starts := run_starts(X, times)) is not None:
                issued = np.where(starts.isna(), hours, _hours(starts))
        n_rows = len(hours)
        return Rows(
            hours,
            issued,
            sites,
            np.zeros(n_rows, dtype=np.intp) if y is None else _number(X, y, hours, issued, sites),
            np.full(n_rows, np.nan) if y is None else y,
            np.ones(n_rows) if weights is None else weights,
            np.zeros(n_rows, dtype=bool),
            np.empty((n_rows, 0)),
        )

    def extended(
        self, X: Table, y: FloatArray, weights: FloatArray, revise: bool = False
    ) -> tuple[Self, NDArray[np.bool_], float] | None:
        """A journal with the news in these rows, or None if there is none.

        Also gives which of its rows are new, and the earliest hour that has changed. With
        `revise`, open rows that come again replace those that are held.
        """
        if (row_times(X) is not None) != self.timed:
            was, now = ("had", "has none") if self.timed else ("had no", "has them")
            raise ValueError(
                f"The rows learned so far {was} timestamps, and X {now}. Give both the same kind "
                "of index."
            )
        given = self.read(X, y, weights)
        held = self.rows.find(given, self._has_runs)
        usable = _is_measured(given) & ~self._is_closed(given)
        if not self._has_runs:
            usable[usable] = _of_newest_run(given.take(usable))
        wanted = usable & ((held < 0) | (revise & ~self.rows.from_fit[held]))
        if not wanted.any():
            return None
        kept = np.ones(len(self.rows), dtype=bool)
        kept[held[wanted & (held >= 0)]] = False
        rows = self.rows.take(kept).joined(given.take(wanted))
        table = self.table.take(kept).joined(StoredTable(take_rows(X, wanted)))
        is_new = np.append(np.zeros(kept.sum(), dtype=bool), held[wanted] < 0)
        order = rows.order()
        journal = copy(self)
        journal.rows, journal.table = rows.take(order), table.take(order)
        journal.last_hour = float(rows.hours.max())
        return journal, is_new[order], float(given.hours[wanted].min())

    def close_old_rows(self) -> Rows:
        """Take out the whole days that are no longer open, and keep only when they were."""
        is_old = self.rows.hours < (self.last_hour - OPEN_HOURS) // DAY * DAY
        old = self.rows.take(is_old)
        self.rows, self.table = self.rows.take(~is_old), self.table.take(~is_old)
        spans = dict(self.spans)
        for site in np.unique(old.sites).tolist():
            hours = np.unique(old.hours[old.sites == site])
            known = spans.get(site, np.empty((0, 2)))
            spans[site] = _merged(np.vstack([known, np.column_stack([hours, hours])]), self.step)
        self.spans = dict(sorted(spans.items()))
        return old

    def _is_closed(self, rows: Rows) -> NDArray[np.bool_]:
        closed = np.zeros(len(rows), dtype=bool)
        for site, spans in self.spans.items():
            own = rows.sites == site
            span = np.searchsorted(spans[:, 0], rows.hours[own], side="right") - 1
            closed[own] = (span >= 0) & (rows.hours[own] <= spans[span, 1])
        return closed

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if state.pop("_is_handed_times", False) and not any(state["rows"].sites):
            state["site"] = None  # Behind WindFeatures, it learned all farms as one.


def _is_measured(rows: Rows) -> NDArray[np.bool_]:
    return ~np.isnan(rows.y) & (rows.weights > 0) & (rows.repeats >= 0)


def _of_newest_run(rows: Rows) -> NDArray[np.bool_]:
    if len(np.unique(rows.hours)) == len(rows):
        return np.ones(len(rows), dtype=bool)
    newest = pd.Series(rows.issued).groupby([rows.hours, rows.sites]).transform("max")
    return rows.issued == newest.to_numpy()


def _count_repeats(*keys: NDArray) -> NDArray[np.intp]:
    """For each row, how many before it have the same keys."""
    if len(np.unique(keys[0])) == len(keys[0]):
        return np.zeros(len(keys[0]), dtype=np.intp)
    return pd.Series(keys[0]).groupby(list(keys), sort=False).cumcount().to_numpy(copy=True)


def _number(X: Table, y: FloatArray, *keys: NDArray) -> NDArray[np.intp]:
    """Number the rows that share their `keys`. A mere copy of a row gets -1."""
    repeats = _count_repeats(*keys)
    if not repeats.any():
        return repeats
    content = pd.util.hash_pandas_object(pd.DataFrame(X), index=False).to_numpy()
    is_first = _count_repeats(*keys, content, np.nan_to_num(y, nan=np.inf)) == 0
    repeats[:] = -1
    repeats[is_first] = _count_repeats(*(key[is_first] for key in keys))
    return repeats


def _merged(spans: FloatArray, step: float) -> FloatArray:
    """Spans in order, joined where no row fits between them; the oldest gaps are forgotten."""
    spans = spans[np.argsort(spans[:, 0])]
    reach = np.maximum.accumulate(spans[:, 1])
    gaps = np.flatnonzero(spans[1:, 0] - reach[:-1] > 1.5 * step)[-_MAX_SPANS:]
    return np.column_stack([spans[np.append(0, gaps + 1), 0], reach[np.append(gaps, -1)]])
