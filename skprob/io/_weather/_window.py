"""Which runs a window of valid times needs. Every kind of source follows this one rule."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skprob.io._weather._keys import KEYS

# A stale run is found by its likeness to those before it.
EARLIER_RUNS = 8
MARGIN_SECONDS = 4 * 86400
# A feed, an issue time or None, and the first and last valid time. Times are seconds since 1970.
Span = Sequence[Any]
Run = tuple[str, int]


@dataclass(frozen=True)
class Window:
    """The first and last valid time that are asked for, and the zone of the result."""

    start: pd.Timestamp | None
    end: pd.Timestamp | None
    zone: datetime.tzinfo | None

    def seconds(self, zoned: bool) -> tuple[float, float]:
        """Both ends, on the clock of weather that has a zone or has none."""
        start = -inf if self.start is None else self._on_clock(self.start, zoned, is_start=True)
        end = inf if self.end is None else self._on_clock(self.end, zoned, is_start=False)
        return start, end

    def _on_clock(self, moment: pd.Timestamp, zoned: bool, is_start: bool) -> float:
        if not zoned and moment.tz is not None:
            moment = moment.tz_convert(self.zone or moment.tz).tz_localize(None)
        elif zoned and moment.tz is None:
            zone = self.zone or "UTC"
            moment = moment.tz_localize(zone, ambiguous=is_start, nonexistent="shift_forward")
        return moment.timestamp()

    def __str__(self) -> str:
        ends = {"from": self.start, "up to": self.end}
        return " ".join(f"{word} {moment}" for word, moment in ends.items() if moment is not None)


def make_window(start: Any, end: Any, zone: datetime.tzinfo | None) -> Window | None:
    """None if all times are asked for."""
    if start is None and end is None:
        return None
    window = Window(_moment(start, "start"), _moment(end, "end"), zone)
    first, last = window.seconds(zoned=True)
    if first > last:
        raise ValueError(f"start must not be after end, got {start} and {end}.")
    return window


def _moment(given: Any, name: str) -> pd.Timestamp | None:
    try:
        if given is None or not (isinstance(given, Number) or pd.isna(pd.Timestamp(given))):
            return None if given is None else pd.Timestamp(given)
    except (ValueError, TypeError):
        pass
    raise ValueError(f"{name} must be a time such as '2024-01-31 06:00', got {given!r}.")


def to_seconds(times: pd.Series) -> np.ndarray:
    """Seconds since 1970, of UTC if the times have a zone."""
    return times.to_numpy("datetime64[s]").view(np.int64)


def spans_of(table: pd.DataFrame) -> list[Span]:
    """The span of each run that has any value."""
    if table.empty:
        return []
    weather = table[[name for name in table if name not in KEYS and name != "lead_hours"]]
    if not (known := weather.notna().to_numpy().any(axis=1) & table["time"].notna()).all():
        table = table[known]
    spans: list[Span] = []
    for feed, rows in _feeds(table):
        times = to_seconds(table["time"])[rows]
        if "issue_time" not in table:
            spans.append([feed, None, int(times.min()), int(times.max())])
            continue
        codes, issued = pd.factorize(to_seconds(table["issue_time"])[rows])
        first, last = np.full(len(issued), times.max()), np.full(len(issued), times.min())
        np.minimum.at(first, codes, times)
        np.maximum.at(last, codes, times)
        spans += [[feed, *run] for run in np.column_stack([issued, first, last]).tolist()]
    return spans


def _feeds(table: pd.DataFrame) -> list[tuple[str, np.ndarray]]:
    if "model" not in table:
        return [("", np.arange(len(table)))] if len(table) else []
    codes, feeds = pd.factorize(table["model"])
    return [(str(feed), np.flatnonzero(codes == code)) for code, feed in enumerate(feeds)]


@dataclass(frozen=True)
class Choice:
    """The runs that a window needs, and the feeds that are cut by valid time instead."""

    runs: set[Run]
    without_runs: set[str]
    first: float
    last: float

    def takes(self, spans: Iterable[Span]) -> bool:
        """Whether any of `spans` is needed."""
        for feed, issued, first, last in spans:
            if (feed, issued) in self.runs:
                return True
            if feed in self.without_runs and last >= self.first and first <= self.last:
                return True
        return False

    def cut(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that are needed."""
        kept = np.zeros(len(table), dtype=bool)
        for feed, rows in _feeds(table):
            if feed in self.without_runs:
                times = to_seconds(table["time"])[rows]
                kept[rows] = (times >= self.first) & (times <= self.last)
            elif "issue_time" in table:
                issued = [issue for name, issue in self.runs if name == feed]
                kept[rows] = np.isin(to_seconds(table["issue_time"])[rows], issued)
        return table if kept.all() else table[kept].reset_index(drop=True)


def choose(spans: Iterable[Span], start: float, end: float) -> Choice:
    """For each feed, the runs that reach into the window and the few issued before them."""
    feeds: dict[str, set[int]] = {}
    begun, unfinished, with_runs = set(), set(), set()
    for feed, issued, first, last in spans:
        issues = feeds.setdefault(feed, set())
        if issued is None:
            continue
        issues.add(issued)
        # A run may come in several pieces, with the window between two of them.
        if first <= end:
            begun.add((feed, issued))
        if last >= start:
            unfinished.add((feed, issued))
        if last != issued:  # An analysis may pose as a run that ends where it begins.
            with_runs.add(feed)
    reaching = begun & unfinished
    runs: set[Run] = set()
    for feed in with_runs:
        order = sorted(feeds[feed])
        anchors = [i for i, issued in enumerate(order) if (feed, issued) in reaching]
        chosen = [issued for i in anchors for issued in order[max(i - EARLIER_RUNS, 0) : i + 1]]
        if not anchors:
            chosen = [issued for issued in order if (feed, issued) in begun][-EARLIER_RUNS:]
        runs.update((feed, issued) for issued in chosen)
    return Choice(runs, set(feeds) - with_runs, start - MARGIN_SECONDS, end + MARGIN_SECONDS)


def needed_runs(table: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """The rows of `read_weather` that it would have given for these valid times."""
    return choose(spans_of(table), start.timestamp(), end.timestamp()).cut(table)
