"""Which rows a model has learned, and the latest of them in full.

A model that is a function of its journal depends only on the rows that it was given, and on the
last value of each: not on their order, on how they were cut into calls, or on how often they came.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.keys import RowKeys, keyed
from skprob._data.tables import Column, Table
from skprob._data.time import HOUR, row_times, run_starts, to_seconds, usual_step
from skprob._data.validation import FloatArray
from skprob._online import policy
from skprob._online.closed_rows import ClosedRows
from skprob._online.farm_names import site_labels
from skprob._online.policy import DAY, Mask, marks_of, rows_by_site
from skprob._online.stored_table import StoredTable, in_zone, zone_of
from skprob._runtime.pickling import VersionedPickle

__all__ = ["DAY", "Fault", "Journal", "Rows", "site_labels"]


class Fault(IntEnum):
    """Why a row of a journal is not learned."""

    NONE = 0
    AHEAD = 1
    WITHHELD = 2
    """By the estimator around this one."""
    OUT_OF_RANGE = 3
    # Those from here on depend on the rows around, and may change when more of them arrive.
    SPIKE = 4
    FROZEN = 5
    LINE = 6
    PADDING = 7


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
    marks: NDArray[np.uint32]
    """Of `y` as it was given, before it was clipped."""
    faults: NDArray[np.int8]

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        state.update(marks=marks_of(state["y"]), faults=np.zeros(len(state["y"]), np.int8))

    def __len__(self) -> int:
        return len(self.hours)

    def take(self, rows: Any) -> "Rows":
        """Some rows, by position or mask."""
        return Rows(*(getattr(self, field.name)[rows] for field in fields(self)))

    def as_learned(self) -> "Rows":
        """The same rows, with NaN in `y` where they have a fault."""
        return replace(self, y=np.where(self.faults == Fault.NONE, self.y, np.nan))

    def joined(self, later: "Rows") -> "Rows":
        """These rows, and then the others. Notes that are lacking are NaN."""
        width = max(self.notes.shape[1], later.notes.shape[1])
        both = self.with_notes(width), later.with_notes(width)
        return Rows(*(np.concatenate([getattr(p, f.name) for p in both]) for f in fields(self)))

    def with_notes(self, width: int) -> "Rows":
        """The same rows, with room for `width` notes."""
        is_roomy = self.notes.shape[1] == width
        return self if is_roomy else replace(self, notes=np.full((len(self), width), np.nan))

    def find(self, others: "Rows", by_run: bool) -> NDArray[np.intp]:
        """The position here of each of the other rows, or -1."""
        found = np.full(len(others), -1, dtype=np.intp)
        near = np.flatnonzero(self.hours >= others.hours.min(initial=np.inf))
        asked = np.flatnonzero(others.hours >= self.hours.min(initial=np.inf))
        places = dict(zip(self._keys(near, by_run), near.tolist(), strict=True))
        found[asked] = [places.get(key, -1) for key in others._keys(asked, by_run)]
        return found

    def _keys(self, rows: NDArray, by_run: bool) -> Iterator[tuple[Any, ...]]:
        parts = self.hours, self.issued if by_run else self.hours, self.sites, self.repeats
        return zip(*(part[rows].tolist() for part in parts), strict=True)

    def order(self) -> NDArray[np.intp]:
        """Positions from the earliest row to the latest, the same however they were given."""
        return np.lexsort((self.repeats, self.issued, self.sites, self.hours))


def bare_rows(
    hours: FloatArray,
    issued: FloatArray,
    sites: NDArray[np.str_],
    y: FloatArray | None = None,
    weights: FloatArray | None = None,
) -> Rows:
    """Rows of which nothing has been noted."""
    n_rows = len(hours)
    y = np.full(n_rows, np.nan) if y is None else y
    weights = np.ones(n_rows) if weights is None else weights
    repeats, from_fit, faults = (np.zeros(n_rows, kind) for kind in (np.intp, bool, np.int8))
    notes = np.empty((n_rows, 0))
    return Rows(hours, issued, sites, repeats, y, weights, from_fit, notes, marks_of(y), faults)


class Change(NamedTuple):
    """What has become of each row of a journal in one call."""

    is_entered: Mask
    """It came in this call, for the first time or with another value."""
    faults_before: NDArray[np.int8]
    """-1 for a row that was not there."""


class Journal(VersionedPickle):
    """The measured rows that are open, and what is kept of those before.

    `site` names the column, index level or key that tells sites apart. A row with NaN in `y`, or
    with weight 0, is not measured. `last_hour` is the clock. A method that gives a journal leaves
    this one as it is.
    """

    def __init__(self, X: Table, *, site: Column | None = None) -> None:
        self.site = "site" if site is None else site
        times = row_times(X)
        self.timed = times is not None
        self.zone = None if times is None else zone_of(times)
        self.last_hour = self.learned_hour = -1.0
        self.closed: dict[str, ClosedRows] = {}
        self.spans: dict[str, FloatArray] = {}  # Of the rows that were closed in format 2.
        self.farms: tuple[str, ...] = ()
        self.is_simulated = False

    def read_history(self, X: Table, y: FloatArray, weights: FloatArray | None) -> Rows:
        """The training rows in the order of `X`, with NaN in `y` at stamps from the future."""
        rows = self.read(X, y, weights)
        rows.repeats, rows.from_fit[:] = _number(X, rows, last_wins=False), True
        # A model that was fitted on one run for each time learns each measurement once.
        self._has_runs = not _of_newest_run(rows).all()
        if not (measured := _is_measured(rows)).any():
            raise ValueError(
                f"y has no measurement to learn from: all {len(y)} rows are NaN or have weight 0."
            )
        self.step: float = usual_step(rows.hours) or 1.0
        self.farms = tuple(rows_by_site(rows.sites))
        if self.timed:
            self.is_simulated = policy.is_simulated(rows.hours[measured], self.zone is not None)
            future = self._future(rows, ~np.isnan(y) & (rows.weights > 0))
            hours = rows.hours[measured & ~future]
            clock = policy.first_clock(hours, self.step, self.present, policy.DOUBTED_GAP)
            ahead = ~future & (rows.hours > clock)
            self.say(policy.AHEAD, rows, ahead & measured)
            rows.y = np.where(future | ahead, np.nan, y)
        return rows

    def begin(self, X: Table, rows: Rows) -> None:
        """Enter the rows of `read_history`."""
        measured = rows.order()
        measured = measured[_is_measured(rows)[measured]]
        self.rows, self.table = rows.take(measured), StoredTable(X).take(measured)
        self.last_hour = float(self.rows.hours[-1])
        self.close_old_rows()

    @property
    def present(self) -> float:
        """The hour after which nothing has been measured."""
        is_free = self.is_simulated or not self.timed
        return np.inf if is_free else policy.present_hour(self.zone is not None)

    @property
    def learned_until(self) -> pd.Timestamp | None:
        """The time of the latest measurement that was learned, or None without timestamps."""
        return self.timestamps(np.array([self.learned_hour]))[0] if self.timed else None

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
        hours, issued, sites = self.rows.hours[rows], self.rows.issued[rows], self.rows.sites[rows]
        valid = self.timestamps(hours)
        is_told = np.array_equal(hours, issued) or run_starts(X, valid) is not None
        labels = {self.site: pd.Index(sites, name=self.site)} if (sites != "").any() else {}
        return keyed(X, RowKeys(valid, None if is_told else self.timestamps(issued), labels))

    def hours_of(self, times: pd.DatetimeIndex) -> FloatArray:
        """Times as hours."""
        if (times.tz is None) != (self.zone is None):
            raise ValueError(
                f"The times had {'no' if self.zone is None else 'a'} time zone in fit, unlike "
                "these. Give both a zone with tz_localize."
            )
        return to_seconds(times) / HOUR

    def read(self, X: Table, y: FloatArray | None = None, weights: Any = None) -> Rows:
        """The times and sites of any rows. Without timestamps they are the hours that follow."""
        times, sites = row_times(X), site_labels(X, self.site)
        if y is not None:
            policy.check_same_index(self.timed, times is not None)
        if times is None or not self.timed:
            hours = issued = _count_repeats(sites).astype(np.float64) + (self.last_hour + 1)
        else:
            hours = issued = self.hours_of(times)
            if (starts := run_starts(X, times)) is not None:
                issued = np.where(starts.isna(), hours, to_seconds(starts) / HOUR)
        return bare_rows(hours, issued, sites, y, weights)

    def read_later(self, X: Table, y: FloatArray, weights: FloatArray) -> Rows:
        """The rows of an update. Of two values for one row, the later counts."""
        rows = self.read(X, y, weights)
        rows.repeats = _number(X, rows, last_wins=not self.rows.repeats.any())
        return rows

    def distinct(self, given: Rows) -> Mask:
        """The measured rows, each once. Unless `fit` had several runs, that is of the newest."""
        usable = _is_measured(given)
        if not self._has_runs:
            usable[usable] = _of_newest_run(given.take(usable))
        return usable

    def news(self, given: Rows, by_run: bool = True) -> tuple[Self, Mask]:
        """Which of these rows are new or revise an open one. Warns of those that cannot be.

        The journal that comes with them knows which old revisions have been named.
        """
        usable = self.distinct(given)
        usable &= ~self._future(given, usable)
        held = self.rows.find(given, by_run and self._has_runs)
        is_held = held >= 0
        usable[is_held] &= given.marks[is_held] != self.rows.marks[held[is_held]]
        old = np.flatnonzero(usable & (given.hours < policy.first_open_hour(self.last_hour)))
        if not len(old):
            return self, usable
        was_learned, differs = self._look_up(given.take(old))
        usable[old[was_learned]] = False
        if not differs.any():
            return self, usable
        self.say(policy.OLD_REVISION, given, old[differs])
        journal = copy(self)
        journal._close(given.take(old[differs]))
        return journal, usable

    def latest(self, sites: NDArray[np.str_]) -> FloatArray:
        """The latest stamp that the farm of each row has had; -inf for a new farm."""
        found, is_past = np.full(len(sites), -np.inf), self.rows.hours <= self.last_hour
        for site, own in rows_by_site(sites).items():
            earlier = self.closed[site].last_hour if site in self.closed else -np.inf
            found[own] = self.rows.hours[is_past & (self.rows.sites == site)].max(initial=earlier)
        return found

    def entered(self, X: Table, given: Rows, wanted: Mask, *, doubt: bool) -> tuple[Self, Change]:
        """A journal with the `wanted` rows of `X`, in place of any that it had of them.

        With `doubt`, rows far ahead of the clock wait, and revised and late ones are noted.
        """
        new = given.take(wanted).with_notes(self.rows.notes.shape[1])
        held = self.rows.find(new, self._has_runs)
        again, old = held >= 0, held[held >= 0]
        if doubt and self.timed:
            self.say(policy.REVISED, new, again)
            self.say(policy.LATE, new, ~again & (new.hours < self.latest(new.sites)))
        faults_before = np.full(len(new), -1, dtype=np.int8)
        faults_before[again] = self.rows.faults[old]
        new.from_fit[again], new.notes[again] = self.rows.from_fit[old], self.rows.notes[old]
        rows = self.rows.joined(new)
        order = rows.order()
        order, journal = order[~np.isin(order, old)], copy(self)
        journal.last_hour = self.clock_after(rows.hours) if doubt else float(rows.hours.max())
        if journal.last_hour > self.last_hour:
            is_near = rows.hours[order] < journal.last_hour + policy.DISPROVED_GAP
            order = order[is_near | (order >= len(self.rows))]
        journal.rows = rows = rows.take(order)
        journal.table = self.table.joined(StoredTable(X).take(wanted)).take(order)
        journal.farms = tuple(sorted({*self.farms, *new.sites.tolist()}))
        change = Change(order >= len(self.rows), np.append(self.rows.faults, faults_before)[order])
        if doubt and self.timed:
            ahead = rows.hours > journal.last_hour
            rows.faults[~ahead & (rows.faults == Fault.AHEAD)] = Fault.NONE
            rows.faults[ahead & (rows.faults == Fault.NONE)] = Fault.AHEAD
            self.say(policy.AHEAD, rows, ahead & change.is_entered)
        return journal, change

    def clock_after(self, hours: FloatArray) -> float:
        """Where these stamps would move the clock."""
        if not self.timed:
            return float(hours.max(initial=self.last_hour))
        return policy.moved_clock(
            self.last_hour, hours, self.step, self.present, policy.DOUBTED_GAP
        )

    def close_old_rows(self, *, remember: bool = True) -> Rows:
        """Take out the whole days that are no longer open. It changes this journal.

        A journal that another one feeds need not `remember` them.
        """
        rows = self.rows
        is_old = rows.hours < policy.first_open_hour(self.last_hour)
        # Without a sound row that is open, the latest is among those that were closed.
        earlier = self.learned_hour if self.learned_hour < rows.hours[0] else rows.hours[0]
        self.learned_hour = float(rows.hours[rows.faults == Fault.NONE].max(initial=earlier))
        old = rows.take(is_old)
        if len(old):
            self.rows, self.table = rows.take(~is_old), self.table.take(~is_old)
        if not remember:
            self.closed = {}
        elif self.timed:
            self._close(old)
        return old

    def emptied(self) -> Self:
        """A journal that can read rows, and has none."""
        journal, none = copy(self), np.arange(0)
        journal.rows, journal.table, journal.closed = (
            self.rows.take(none),
            self.table.take(none),
            {},
        )
        return journal

    def say(self, what: tuple[str, str], rows: Rows, chosen: NDArray) -> None:
        """Give a cause and message of the policy, if any of the `rows` is chosen."""
        policy.say(*what, rows.hours[chosen], rows.sites[chosen], self.timed and bool(self.zone))

    def _future(self, rows: Rows, measured: Mask) -> Mask:
        future = np.zeros(len(rows), dtype=bool)
        future[measured] = policy.not_yet_measured(
            rows.hours[measured], rows.sites[measured], rows.y[measured], self.present
        )
        self.say(policy.FUTURE, rows, future)
        return future

    def _close(self, rows: Rows) -> None:
        self.closed = dict(self.closed)
        for site, own in rows_by_site(rows.sites).items():
            known = self.closed.get(site) or ClosedRows.empty()
            self.closed[site] = known.added(rows.hours[own], rows.marks[own])
        self.closed = dict(sorted(self.closed.items()))

    def _look_up(self, rows: Rows) -> tuple[Mask, Mask]:
        """Which of these rows were closed, and which of those with another value."""
        was_closed, differs = np.zeros((2, len(rows)), dtype=bool)
        for site, own in rows_by_site(rows.sites).items():
            hours = rows.hours[own]
            if site in self.closed:
                was_closed[own], differs[own] = self.closed[site].look_up(hours, rows.marks[own])
            if (spans := self.spans.get(site)) is not None:
                span = np.searchsorted(spans[:, 0], hours, side="right") - 1
                was_closed[own] |= (span >= 0) & (hours <= spans[span, 1])
        # Of rows that only their order tells apart, one value was kept.
        return was_closed, differs & ~self.rows.repeats.any()

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if state.pop("_is_handed_times", False) and not any(state["rows"].sites):
            state["site"] = None  # Behind WindFeatures, it learned all farms as one.
        farms, last = {*state["spans"], *state["rows"].sites.tolist()}, state["last_hour"]
        state.update(closed={}, farms=tuple(sorted(farms)), learned_hour=last)
        state["is_simulated"] = last > policy.present_hour(has_zone=False)


def _is_measured(rows: Rows) -> NDArray[np.bool_]:
    return ~np.isnan(rows.y) & (rows.weights > 0) & (rows.repeats >= 0)


def _of_newest_run(rows: Rows) -> NDArray[np.bool_]:
    if not _count_repeats(rows.hours, rows.sites).any():
        return np.ones(len(rows), dtype=bool)
    newest = pd.Series(rows.issued).groupby([rows.hours, rows.sites]).transform("max")
    return rows.issued == newest.to_numpy()


def _count_repeats(*keys: NDArray) -> NDArray[np.intp]:
    """For each row, how many before it have the same keys."""
    counts = np.zeros(len(keys[0]), dtype=np.intp)
    if len(np.unique(keys[0])) < len(counts):
        order, places = np.lexsort(keys), np.arange(len(counts))
        is_first = np.any([key[order] != np.roll(key[order], 1) for key in keys], axis=0)
        counts[order] = places - np.maximum.accumulate(places * is_first)
    return counts


def _number(X: Table, rows: Rows, last_wins: bool) -> NDArray[np.intp]:
    """Number the rows that share their time, run and site. A mere copy of a row gets -1.

    With `last_wins`, so does a row that a later one repeats with another value.
    """
    keys = rows.hours, rows.issued, rows.sites
    repeats = _count_repeats(*keys)
    if not repeats.any():
        return repeats
    content = pd.util.hash_pandas_object(pd.DataFrame(X), index=False).to_numpy()
    if last_wins:
        backwards = (key[::-1] for key in (*keys, content, _is_measured(rows)))
        counts = (_count_repeats(*backwards)[::-1] == 0) & _is_measured(rows)
    else:
        counts = _count_repeats(*keys, content, np.nan_to_num(rows.y, nan=np.inf)) == 0
    repeats[:] = -1
    repeats[counts] = _count_repeats(*(key[counts] for key in keys))
    return repeats
