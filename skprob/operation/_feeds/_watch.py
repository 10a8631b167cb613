"""The estimator that checks the feeds, and follows how well each has forecast of late."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skprob._data.keys import keyed, keys_of
from skprob._data.tables import Table, check_table, stated
from skprob._data.time import LEAD_NAME
from skprob._data.validation import FloatArray, IntArray, as_floats, check_weights
from skprob._online.journal import DAY, Rows
from skprob._runtime.warnings import held_warnings
from skprob.base import inherit_tags, predict_dist
from skprob.distributions import Distribution
from skprob.ensemble import soft_gate
from skprob.model_selection import OutOfFold
from skprob.operation._feeds._checks import Checks, State, Verdict, Weather, notes_width
from skprob.operation._feeds._layout import Feed
from skprob.operation._feeds._notes import NAMES, attributed, warn_of_faults
from skprob.operation._feeds._pool import FeedPool, trust_columns
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    check_measurements,
    fit_measured,
    fit_with_forecasts,
)
from skprob.operation._long_table import rows_by_site, site_in_index

# Recent errors fade with this half-life and are then forgotten. The history counts as a few days.
_HALF_LIFE, _MEMORY, _PRIOR_DAYS = 7 * DAY, 28 * DAY, 4.0
_RECENT_ETA = 6.0
_UPGRADED_TRUST = 0.5
# A farm with less history is judged by how the feeds agree at all farms.
_OWN_CHECKS_HOURS = 30 * DAY
# In a history of years, a day or two look odd by chance.
_FEWEST_HOURS_TO_TELL = 4 * DAY


class Screened(NamedTuple):
    """What the checks made of some rows, in their order."""

    rows: Rows
    verdict: Verdict


class Weighing(NamedTuple):
    """Each feed's weight `(n, n_feeds)`, and how its loss would move each row's quantiles."""

    weights: FloatArray
    moves: FloatArray


class FeedWatch(LearnsByTimestamp, BaseEstimator):
    """Checks `feeds` for an `estimator` that has a `FeedPool` inside.

    It hands on the table with a guess in place of each faulty feed, and with the trust in each
    member. That rests only on the days before the day before, so it is the same whether a row is
    forecast or learned, and however the rows were batched.
    """

    _own_reach = 2 * DAY

    def __init__(self, estimator: Any, feeds: list[Feed]) -> None:
        self.estimator = estimator
        self.feeds = feeds

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn how the feeds agree, and fit the estimator on those that are sound."""
        self.estimator_ = fit_measured(self.estimator, *self._prepare(X, y, sample_weight))
        return self

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold:
        prepared = self._prepare(X, y, sample_weight)
        self.estimator_, unseen = fit_with_forecasts(self.estimator, *prepared)
        return unseen

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`."""
        table = self._check_table(X)
        screened = self._screen(table)
        trust = self._trust(screened)
        states = attributed(screened.verdict.states, trust)
        # With no feed left, the model tells of the missing wind.
        if (states <= State.DISAGREEING).any():
            warn_of_faults(self._names, states, self._journal.timestamps(screened.rows.hours))
        return predict_dist(self.estimator_, self._handed_on(table, screened, trust))

    def handed_on(self, table: Table) -> Table:
        """The table that the estimator gets."""
        screened = self._screen(table)
        return self._handed_on(table, screened, self._trust(screened))

    def weigh(self, table: Table, levels: FloatArray) -> Weighing:
        """What each feed does for the forecasts of these rows."""
        pool, screened = self._pool, self._screen(table)
        states = screened.verdict.states
        trust = self._trust(screened)
        with held_warnings():
            whole = self._for_pool(table, screened, trust)
            members = pool.members(whole)
            base, moves = pool.pooled(whole, members).quantile(levels), []
            for gone in np.eye(len(self.feeds), dtype=bool):
                verdict = screened.verdict._replace(states=np.where(gone, State.LOST, states))
                fewer = screened._replace(verdict=verdict)
                rest = self._for_pool(table, fewer, self._trust(fewer))
                moves.append(pool.pooled(rest, pool.members(rest, members)).quantile(levels) - base)
        return Weighing(_by_feed(pool.weights(whole, members), trust), np.array(moves))

    def summary(self) -> pd.DataFrame:
        """Each feed's weight, skill and state on the last day that was learned."""
        gate, n_feeds = self._pool.gate_, len(self.feeds)
        last = self._past.take(self._past.hours > self._past.hours.max() - DAY)
        states = last.notes[:, -2 * n_feeds - 1 : -n_feeds - 1].astype(np.intp)
        last.hours = np.full(len(last), last.hours.max() + 2 * DAY)
        recent = self._recent(last, self._past)
        trust = _trust_from(recent, states)
        weights = self._pool.usual_weights(trust)
        counts = [np.bincount(own, minlength=len(State)) for own in attributed(states, trust).T]
        # A fault counts even in a part of the day, and the end of a horizon hardly does.
        gravity = np.full(len(State), 3.0)
        gravity[[State.SOUND, State.ABSENT, State.DOUBTED]] = 1, 1e-3, 1e-3
        return feed_table(
            self.feeds,
            _by_feed(weights, trust).mean(axis=0),
            1 - (gate.errors * recent.mean(axis=0))[:-1] / self._climate_error,
            [NAMES[State((own * gravity).argmax())] for own in counts],
        )

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)

    @property
    def _names(self) -> list[str]:
        return [feed.name for feed in self.feeds]

    @property
    def _pool(self) -> FeedPool:
        part = self.estimator_
        while not isinstance(part, FeedPool):
            part = part.estimator_
        return part

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Table, FloatArray, Any]:
        table = check_table(self, X, reset=True)
        rows = self._begin(table, check_measurements(y, table), sample_weight)
        known = np.sort(rows.y[~np.isnan(rows.y)])
        ranks = (np.arange(len(known)) + 0.5) / len(known)
        self._climate_error = float(np.mean(known * (2 * ranks - 1))) or 1.0
        farms = {site: weather for site, _, weather in self._farms(table, rows)}
        self._shared = Checks(self.feeds, list(farms.values()), is_own=len(farms) == 1)
        self._checks = {
            site: Checks(self.feeds, [weather], is_own=True)
            for site, weather in farms.items()
            if len(farms) > 1 and np.ptp(weather.hours) >= _OWN_CHECKS_HOURS
        }
        self._past = rows.take([]).with_notes(notes_width(self.feeds) + 2 * len(self.feeds) + 1)
        screened = self._screen(table, rows)
        states = screened.verdict.states
        warn_of_faults(
            self._names,
            np.where(states >= State.STALE, states, State.SOUND),
            self._journal.timestamps(rows.hours),
            fewest=_FEWEST_HOURS_TO_TELL / self._journal.step,
        )
        rows.notes = self._notes(screened, np.full((len(rows), len(self.feeds) + 1), np.nan))
        self._closed = self._past = _latest(rows.take(rows.order()))
        trust = _trust_from(np.ones((len(rows), len(self.feeds) + 1)), states)
        return self._handed_on(table, screened, trust), rows.y, check_weights(sample_weight, table)

    def _farms(self, table: Any, rows: Rows) -> list[tuple[str, IntArray, Weather]]:
        """Each farm's name, its rows in order of time, and their weather."""
        values = np.hstack([feed.read(table) for feed in self.feeds])
        has_leads = LEAD_NAME in table and table[LEAD_NAME].dtype.kind in "iuf"
        leads = as_floats(table[LEAD_NAME], LEAD_NAME) if has_leads else np.zeros(len(table))
        farms = []
        for site, own in rows_by_site(rows.sites).items():
            own = own[np.lexsort((rows.issued[own], rows.hours[own]))]
            hours, runs = rows.hours[own], np.unique(rows.issued[own], return_inverse=True)[1]
            overlap = (np.diff(hours) == 0).any()
            farms.append((site, own, Weather(values[own], hours, runs * overlap, leads[own])))
        return farms

    def _screen(self, table: Table, rows: Rows | None = None, past: Rows | None = None) -> Screened:
        rows = self._journal.read(table) if rows is None else rows
        places, verdicts = [], []
        for site, own, weather in self._farms(table, rows):
            known = self._past if past is None else past
            is_before = (known.hours < weather.hours[0]) | (past is not None)
            known = known.take((known.sites == site) & is_before)
            checks = self._checks.get(site, self._shared)
            verdict = checks.judge(weather, known.hours, known.notes[:, : notes_width(self.feeds)])
            places.append(own)
            verdicts.append(verdict)
        back = np.argsort(np.concatenate(places))
        parts: list[Any] = [np.vstack(part)[back] for part in zip(*verdicts, strict=True)]
        return Screened(rows, Verdict(*parts))

    def _handed_on(self, table: Any, screened: Screened, trust: FloatArray) -> Table:
        rows, verdict = screened
        values = verdict.values.copy()
        for site, own in rows_by_site(rows.sites).items():
            part = Verdict(verdict.states[own], verdict.values[own], verdict.notes[own])
            values[own] = self._checks.get(site, self._shared).filled(part)
        columns, place = dict(pd.DataFrame(table).items()), 0
        for feed in self.feeds:
            block, place = values[:, place : place + feed.width], place + feed.width
            # What was not mended stays as it was given, to the last digit.
            is_same = block == feed.read(table)
            for name, (mended, sources) in feed.as_columns(block).items():
                given = as_floats(columns[name], name)
                columns[name] = np.where(is_same[:, sources].all(axis=1), given, mended)
        columns |= dict(zip(trust_columns(self.feeds), trust.T, strict=True))
        arrays = {name: getattr(column, "array", column) for name, column in columns.items()}
        return keyed(pd.DataFrame(arrays, index=table.index), keys_of(table))

    def _for_pool(self, table: Table, screened: Screened, trust: FloatArray) -> Table:
        site = stated(self, "site").get("site")
        return site_in_index(self._handed_on(table, screened, trust), site)

    def _trust(self, screened: Screened, past: Rows | None = None) -> FloatArray:
        recent = self._recent(screened.rows, self._past if past is None else past)
        return _trust_from(recent, screened.verdict.states)

    def _recent(self, rows: Rows, past: Rows) -> FloatArray:
        """Each member's recent errors over those that the other members' errors would suggest."""
        usual = self._pool.gate_.errors
        errors = past.notes[:, -len(usual) :] / np.maximum(usual, 1e-300)
        count = np.count_nonzero(~np.isnan(errors), axis=1, keepdims=True)
        difficulty = np.nansum(errors, axis=1, keepdims=True) / np.maximum(count, 1)
        terms = np.hstack([np.nan_to_num(errors), difficulty * ~np.isnan(errors)])
        terms *= (past.weights * self._journal.step / DAY)[:, np.newaxis]
        ratios = np.ones((len(rows), len(usual)))
        for site, own in rows_by_site(rows.sites).items():
            if (known := np.flatnonzero((past.sites == site) & (count[:, 0] > 1))).size:
                ends, day = np.unique((rows.hours[own] // DAY - 1) * DAY, return_inverse=True)
                ages = ends[:, np.newaxis] - past.hours[known]
                memory = ((ages > 0) & (ages <= _MEMORY)) * 0.5 ** (ages.clip(0) / _HALF_LIFE)
                found, expected = np.hsplit(memory @ terms[known] + _PRIOR_DAYS, 2)
                ratios[own] = (found / expected)[day]
        return ratios

    def _notes(self, screened: Screened, errors: FloatArray) -> FloatArray:
        return np.hstack([screened.verdict.notes, screened.verdict.states, errors])

    def _note(self, update: Update) -> FloatArray:
        rows, pool = update.rows, self._pool
        first = rows.hours[update.is_due].min(initial=np.inf)
        past = self._past.take(self._past.hours < first)
        screened = self._screen(update.X, rows, past)
        even = _trust_from(np.ones((len(rows), len(self.feeds) + 1)), screened.verdict.states)
        members = pool.members(self._for_pool(update.X, screened, even))
        notes = self._notes(screened, pool.errors(members, rows.y))
        noted = rows.take(update.is_due)
        noted.notes = notes[update.is_due]
        kept = self._past.take((self._past.hours < first) | self._past.from_fit)
        trust = self._trust(screened, kept.joined(noted))
        update.pass_to(self.estimator_, self._handed_on(update.X, screened, trust))
        return notes

    def _learn(self, closed: Rows, still_open: Rows) -> None:
        self._closed = _latest(self._closed.joined(closed))
        past = self._closed.joined(still_open)
        self._past = past.take(past.order())


def feed_table(feeds: list[Feed], weights: Any, skills: Any, states: Any) -> pd.DataFrame:
    """The table `feeds_`."""
    columns = {"weight": weights, "skill": skills, "state": states}
    names = pd.Index([feed.name for feed in feeds], name="feed")
    return pd.DataFrame(columns | {"columns": [list(feed.columns) for feed in feeds]}, index=names)


def _trust_from(recent: FloatArray, states: IntArray) -> FloatArray:
    """``(n, n_feeds + 1)``: a factor on the weight of each feed's member, and of the joint one."""
    singles = (states <= State.DISAGREEING) * np.where(states == State.UPGRADED, _UPGRADED_TRUST, 1)
    joint = ~(states == State.DISAGREEING).any(axis=1)
    return np.column_stack([singles, joint]) * soft_gate(recent, _RECENT_ETA).clip(1e-9)


def _by_feed(weights: FloatArray, trust: FloatArray) -> FloatArray:
    """The members' weights, with that of the joint one shared out as the others' are."""
    own = weights[:, :-1]
    own = np.where(own.any(axis=1, keepdims=True), own, trust[:, :-1] > 0)
    return own / np.maximum(own.sum(axis=1, keepdims=True), 1e-300)


def _latest(rows: Rows) -> Rows:
    """Those on which the checks and the trust of later rows can depend."""
    return rows.take(rows.hours >= rows.hours.max(initial=-np.inf) - _MEMORY - 3 * DAY)
