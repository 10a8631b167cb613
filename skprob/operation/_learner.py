"""The one way in which the estimators of this package learn from rows that arrive day by day."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.frozen import FrozenEstimator
from sklearn.utils import column_or_1d
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, Table, check_table, parts_of, stated, take_rows
from skprob._data.validation import (
    Bounds,
    FloatArray,
    check_bounds,
    check_target,
    check_weights,
    later_weights,
    weight_unit,
)
from skprob._fitting.point_model import is_prefit
from skprob._online.farm_names import as_labels, warn_of_misspelling
from skprob._online.journal import Change, Fault, Journal, Rows, bare_rows
from skprob._online.learned_rows import LearnedRows
from skprob._online.meter import MeterCheck, Range
from skprob._online.policy import AHEAD, DAY, first_open_hour
from skprob._online.turns import in_turn
from skprob._runtime.warnings import held_warnings
from skprob.base import ForecasterMixin, check_forecaster, fit_clone, predict_dist
from skprob.distributions import Distribution
from skprob.model_selection import OutOfFold, handed_over, out_of_fold
from skprob.preprocessing import WindFeatures

# Hours that a forecaster of features may look around a row, and a step that does not say.
_NETWORK_REACH, _UNKNOWN_REACH = 3, 3 * DAY


@dataclass
class Update:
    """The rows whose forecast may have changed, and those before them that their features need.

    A row with NaN in ``rows.y`` is left out, though it may have been learned before.
    """

    X: Table
    rows: Rows
    is_due: NDArray[np.bool_]
    """To be learned, for the first time or anew. The others are there for their weather."""
    is_new: NDArray[np.bool_]

    def take(self, rows: NDArray) -> "Update":
        """Some of the rows, by position or mask."""
        X = take_rows(self.X, rows)
        return Update(X, self.rows.take(rows), self.is_due[rows], self.is_new[rows])

    def pass_to(self, estimator: Any, X: Table | None = None, y: FloatArray | None = None) -> None:
        """Teach an inner estimator, if it can learn; `X` and `y` replace those of all the rows.

        NaN in `y` holds a row back.
        """
        X = self.X if X is None else X
        y = self.rows.y if y is None else y
        if isinstance(estimator, LearnsByTimestamp):
            estimator._receive(X, y, self.rows.weights * self.is_due, revise=True)
            return
        tells_rows_apart = isinstance(getattr(estimator, "_learned", None), LearnedRows)
        rows = (self.is_due if tells_rows_apart else self.is_new) & ~np.isnan(y)
        if can_learn(estimator) and rows.any():
            weights = self.rows.weights[rows]
            params = {} if (weights == 1).all() else {"sample_weight": weights}
            estimator.partial_fit(take_rows(X, rows), y[rows], **params)


class LearnsByTimestamp(ForecasterMixin):
    """Gives ``partial_fit`` and ``learned_until_`` to a forecaster that keeps a `Journal`.

    Its ``fit`` calls `_begin`, and it overrides `_note` and `_learn` as it needs.
    """

    _journal: Journal
    takes_unmeasured = True
    _own_reach = 0.0  # Hours that the estimator itself looks around a row.
    _checks_meter = False  # Whether spikes and the rows of a bad meter are left out.
    _relearns_fitted = False  # Whether `_learn` also gets the rows of `_note_fitted`.
    _forecasts_from_rows = True  # Whether a forecast may read the journal's open rows.
    _meter: MeterCheck | None = None
    _features_reach: float | None = None

    @property
    def learned_until_(self) -> pd.Timestamp | None:
        """The time of the latest measurement that was learned; None without timestamps."""
        check_is_fitted(self)
        return self._journal.learned_until

    @in_turn
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from the measurements that are new or were corrected. It is safe to repeat.

        Rows go by their timestamp, and by their site and issue time if they have those. A row
        that was learned is skipped, and one that comes late is learned as if it had come in time.
        One that comes again with another value replaces the old one, up to 35 days behind the
        latest row. Older revisions, stamps from the future and the values of a
        :doc:`bad meter </bad-measurements>` are left out with a warning. NaN in `y` means not
        measured. Rows without timestamps count as the hours that follow.

        Weights are in the unit of those given to `fit`. On an unfitted model this is `fit`.
        """
        if not hasattr(self, "_journal"):
            return self.fit(X, y, sample_weight)
        table = self._check_table(X)
        weights = later_weights(sample_weight, table, self._weight_unit)
        target = check_measurements(without_unweighted(y, table, weights), table)
        self._receive(table, target, weights)
        return self

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from a history."""
        raise NotImplementedError

    def _begin(
        self, X: Table, y: FloatArray, sample_weight: ArrayLike | None, site: Column | None = None
    ) -> Rows:
        """Start the journal with the training rows, and give them all in the order of `X`.

        Their `y` has NaN where they must not be learned.
        """
        weights = check_weights(sample_weight, X)
        self._weight_unit = weight_unit(sample_weight, len(X))
        journal = Journal(X, site=stated(self, "site").get("site") if site is None else site)
        rows = journal.read_history(X, y, weights)
        if self._checks_meter:
            self._meter = MeterCheck(X, rows, self._range(rows.y))
            self._meter.judge_history(X, rows, journal)
        journal.begin(X, rows)
        self._journal, self._features_reach = journal, _reach(self)
        return rows.as_learned()

    def _note_fitted(self, noted: Rows) -> None:
        """Keep the notes of the training rows that are open, so that they can be revised."""
        journal = self._journal
        places = noted.find(journal.rows, by_run=True)
        journal.rows = journal.rows.with_notes(noted.notes.shape[1])
        journal.rows.notes[places >= 0] = noted.notes[places[places >= 0]]

    def _range(self, y: FloatArray) -> Range:
        """What the parameters say of the values that `y` can take."""
        told = stated(self, "capacity", "limit")
        if told:
            return Range(0.0, told.get("capacity", np.inf), told.get("limit"), {})
        bounds = [part.bounds for part in parts_of(self) if getattr(part, "bounds", None)]
        lower, upper = check_bounds(bounds[0] if bounds else None)
        # A step on the way may change the unit.
        is_same_unit = np.mean(y[~np.isnan(y)] > upper) < 0.25
        return Range(lower, upper, None, {}) if is_same_unit else Range(-np.inf, np.inf, None, {})

    def _check_table(self, X: Any) -> Table:
        return check_table(self, X, reset=False)

    def _check_measurements(self, y: Any, X: Table) -> FloatArray:
        """The target of `partial_fit`. Refuse here what must not get into the journal."""
        return y

    def _note(self, update: Update) -> FloatArray | None:
        """Pass the update to inner estimators, and give ``(n, k)`` numbers to keep of its rows."""
        return None

    def _learn(self, closed: Rows, still_open: Rows) -> None:
        """Bring the state up to date from the rows since `fit`, with their notes.

        `closed` rows come this once, and mostly in whole days. Those `still_open` come every
        time, and their notes may change. So add up the first for good, and the second afresh.
        """

    def _news(
        self, times: pd.DatetimeIndex, sites: Any, y: FloatArray, *, peek: bool = False
    ) -> NDArray[np.bool_]:
        """The measurements that an update would learn or replace, told without their weather.

        `sites` is None for one farm. It names the revisions that are too old, and unless this is
        a `peek` never again. Gaps that are too old to move a farm's forecast are no news.
        """
        journal, rows = self._journal, self._bare(times, sites, y)
        later, is_news = journal.news(rows, by_run=False)
        if not peek:
            journal.closed = later.closed
        journal.say(AHEAD, rows, is_news & (rows.hours > journal.clock_after(rows.hours[is_news])))
        return is_news & (rows.hours >= first_open_hour(journal.latest(rows.sites).clip(-1e12)))

    def _revise(self, times: pd.DatetimeIndex, sites: Any, y: FloatArray) -> NDArray[np.bool_]:
        """Give open rows these values, with the weather that they have. Tells which were open."""
        journal, given = self._journal, self._bare(times, sites, y)
        places = given.find(journal.rows, by_run=False)
        if len(held := np.flatnonzero(places >= 0)):
            self._receive(journal.restored(held), given.y[places[held]], journal.rows.weights[held])
        return np.isin(np.arange(len(given)), places)

    def _bare(self, times: pd.DatetimeIndex, sites: Any, y: FloatArray) -> Rows:
        hours = self._journal.hours_of(times)
        is_one = sites is None or self._journal.farms == ("",)
        labels = np.full(len(hours), "") if is_one else as_labels(pd.Index(sites))
        return bare_rows(hours, hours, labels, np.asarray(y, dtype=np.float64))

    def _expect_farms(self, names: Iterable[str]) -> None:
        """Take these for farms of their own, however like a known one they are spelt."""
        self._journal.farms = tuple(sorted({*self._journal.farms, *names}))
        inner = getattr(self, "model_", None) or getattr(self, "estimator_", None)
        if isinstance(inner, LearnsByTimestamp):
            inner._expect_farms(names)

    def _doubt_names(self, X: Table, sites: NDArray[np.str_]) -> None:
        journal = self._journal
        if not set(sites.tolist()).issubset(journal.farms):
            warn_of_misspelling(sites, journal.read(X).hours, journal.farms)

    def _receive(self, X: Table, y: FloatArray, weights: FloatArray, revise: bool = False) -> None:
        """With `revise`, an estimator around this one has chosen the rows of positive weight."""
        journal, change = self._obeyed(X, y, weights) if revise else self._judged(X, y, weights)
        if change is None:
            self._journal = journal
            return
        rows = journal.rows
        is_sound, was_sound = rows.faults == Fault.NONE, change.faults_before == Fault.NONE
        is_new, is_past = is_sound & ~was_sound, rows.hours <= journal.last_hour
        changed = is_past & (change.is_entered | (is_sound != was_sound))
        if changed.any():
            since = rows.hours[changed].min()
            reach = (self._features_reach or _reach(self)) + self._own_reach
            shown = is_past & (rows.hours >= since - 2 * reach)
            due = shown & (rows.hours >= since - reach) & (changed | ~rows.from_fit)
            if not journal.timed:
                shown = due = changed
            seen = rows.take(shown).as_learned()
            # These rows were warned of when they were forecast.
            with held_warnings():
                notes = self._note(Update(journal.restored(shown), seen, due[shown], is_new[shown]))
            if notes is not None:
                journal.rows = rows.with_notes(notes.shape[1])
                journal.rows.notes[due] = notes[due[shown]]
        closed = journal.close_old_rows(remember=not revise)
        self._journal = journal
        self._learn(self._learnable(closed), self._learnable(journal.rows))

    def _obeyed(
        self, X: Table, y: FloatArray, weights: FloatArray
    ) -> tuple[Journal, Change | None]:
        given = self._journal.read_later(X, np.nan_to_num(y), weights)
        given.faults[np.isnan(y)] = Fault.WITHHELD
        wanted = self._journal.distinct(given)
        if not wanted.any():
            return self._journal, None
        return self._journal.entered(X, given, wanted, doubt=False)

    def _judged(
        self, X: Table, y: FloatArray, weights: FloatArray
    ) -> tuple[Journal, Change | None]:
        given = self._journal.read_later(X, y, weights)
        journal, wanted = self._journal.news(given)
        if not wanted.any():
            return journal, None
        if self._checks_meter and self._meter is None:  # It was stored by an earlier release.
            table = journal.restored(np.arange(len(journal.rows)))
            self._meter = MeterCheck(table, journal.rows, self._range(journal.rows.y))
        given.y = np.where(wanted, y, np.nan)
        far = self._meter.out_of_range(X, given) if self._meter else np.zeros(len(y), dtype=bool)
        given.y = np.where(far, y, self._check_measurements(np.where(far, np.nan, given.y), X))
        given.faults[far] = Fault.OUT_OF_RANGE
        self._doubt_names(X, given.sites)
        later, change = journal.entered(X, given, wanted, doubt=True)
        if self._meter:
            self._meter.judge_open_rows(later, change, journal.last_hour)
        return later, change

    def _learnable(self, rows: Rows) -> Rows:
        counts = ~rows.from_fit
        if self._relearns_fitted:
            counts = np.isfinite(rows.notes[:, :1]).sum(axis=1) > 0
        return rows.take(counts & (rows.faults == Fault.NONE))


def can_learn(estimator: Any) -> bool:
    """Whether `Update.pass_to` teaches the estimator anything."""
    return hasattr(estimator, "partial_fit") and not isinstance(estimator, FrozenEstimator)


def snapshot(model: Any) -> Any:
    """A copy that forecasts as the model does now. It shares the parts that never learn."""
    shared: dict[int, Any] = {}

    def visit(part: Any) -> None:
        if isinstance(part, LearnsByTimestamp):
            if not part._forecasts_from_rows and hasattr(part, "_journal"):
                shared[id(part._journal)] = part._journal.emptied()
            for value in vars(part).values():
                for each in value.values() if isinstance(value, dict) else [value]:
                    visit(each)
        elif hasattr(part, "fit") and not can_learn(part):
            shared[id(part)] = part

    visit(model)
    return deepcopy(model, shared)


def _reach(model: Any) -> float:
    """How many hours from a row the rows may lie on which its forecast depends."""
    steps = [part for part in parts_of(model) if hasattr(part, "fit_transform")]
    own = (step._reach() if isinstance(step, WindFeatures) else _UNKNOWN_REACH for step in steps)
    return max(DAY / 2, sum(own) + _NETWORK_REACH)


def check_measurements(y: Any, X: Table, bounds: Bounds = None) -> FloatArray:
    """`check_target` for one output in which NaN means not measured."""
    target = check_target(y, X, bounds, multi_output=True)
    return column_or_1d(target, warn=np.asarray(y).ndim > 1)


def without_unweighted(y: Any, X: Table, weights: FloatArray | None) -> Any:
    """`y` with NaN in the rows of weight 0, which may hold anything."""
    if weights is None or weights.all():
        return y
    target = check_target(y, X, multi_output=True, sample_weight=weights)
    return np.where(weights > 0, column_or_1d(target), np.nan)


def fit_with_forecasts(
    estimator: Any,
    X: Table,
    y: FloatArray,
    weights: FloatArray | None = None,
    *,
    cv: Any = None,
    n_jobs: int | None = None,
) -> tuple[Any, OutOfFold]:
    """A fitted clone, and forecasts of training rows that have not seen their measurement.

    An estimator that makes such forecasts anyway hands them over, so that wrappers around each
    other do not multiply their folds.
    """
    check_forecaster(estimator)
    if cv is not None and is_prefit(estimator, cv):
        estimator, cv = FrozenEstimator(estimator), None
    if cv is None and (handed := handed_over(estimator, X, y, weights)):
        return handed
    model = fit_measured(estimator, X, y, weights)
    with held_warnings():
        if cv is None and isinstance(estimator, FrozenEstimator):
            unseen = OutOfFold(np.arange(len(X)), predict_dist(model, X), [])
        else:
            unseen = out_of_fold(
                estimator, X, y, cv=cv, sample_weight=weights, missing="skip", n_jobs=n_jobs
            )
    check_one_output(unseen.forecast)
    return model, unseen


def fit_measured(estimator: Any, X: Table, y: FloatArray, weights: FloatArray | None) -> Any:
    """`fit_clone`, without the rows that are not measured unless the estimator takes them."""
    if getattr(type(estimator), "takes_unmeasured", False) or not np.isnan(y).any():
        return fit_clone(estimator, X, y, weights)
    known = ~np.isnan(y)
    return fit_clone(estimator, take_rows(X, known), y[known], take_rows(weights, known))


def check_one_output(forecast: Any) -> Distribution:
    """Refuse the forecast of several outputs."""
    if not isinstance(forecast, Distribution):
        raise TypeError(
            "estimator must forecast one output. Put this wrapper inside the estimator of "
            "several outputs, around the forecaster of each."
        )
    return forecast
