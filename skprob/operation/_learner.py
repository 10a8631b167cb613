"""The one way in which the estimators of this package learn from rows that arrive day by day."""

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
    check_target,
    check_weights,
    later_weights,
    weight_unit,
)
from skprob._fitting.point_model import is_prefit
from skprob._online.journal import DAY, Journal, Rows
from skprob._runtime.warnings import held_warnings
from skprob.base import ForecasterMixin, check_forecaster, fit_clone, predict_dist
from skprob.distributions import Distribution
from skprob.model_selection import OutOfFold, handed_over, out_of_fold
from skprob.preprocessing import WindFeatures

# Hours that a forecaster of features may look around a row, and a step that does not say.
_NETWORK_REACH, _UNKNOWN_REACH = 3, 3 * DAY


@dataclass
class Update:
    """The rows whose forecast may have changed, and those before them that their features need."""

    X: Table
    rows: Rows
    is_due: NDArray[np.bool_]
    """To be learned, for the first time or anew. The others are there for their weather."""
    is_new: NDArray[np.bool_]

    def pass_to(self, estimator: Any, X: Table | None = None, y: FloatArray | None = None) -> None:
        """Teach an inner estimator, if it can learn; `X` and `y` replace those of all the rows.

        NaN in `y` holds a row back.
        """
        X = self.X if X is None else X
        y = self.rows.y if y is None else y
        if isinstance(estimator, LearnsByTimestamp):
            estimator._receive(X, np.where(self.is_due, y, np.nan), self.rows.weights, revise=True)
        elif can_learn(estimator) and (new := self.is_new & ~np.isnan(y)).any():
            weights = self.rows.weights[new]
            params = {} if (weights == 1).all() else {"sample_weight": weights}
            estimator.partial_fit(take_rows(X, new), y[new], **params)


class LearnsByTimestamp(ForecasterMixin):
    """Gives ``partial_fit`` and ``learned_until_`` to a forecaster that keeps a `Journal`.

    Its ``fit`` calls `_begin`, and it overrides `_note` and `_learn` as it needs.
    """

    _journal: Journal
    takes_unmeasured = True
    _own_reach = 0.0  # Hours that the estimator itself looks around a row.

    @property
    def learned_until_(self) -> pd.Timestamp | None:
        """The time of the latest measurement that was learned; None without timestamps."""
        check_is_fitted(self)
        return self._journal.learned_until

    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from the measurements that are new. It is safe to repeat.

        Rows go by their timestamp, and by their site and issue time if they have those. A row
        that was learned is skipped, even if its value has changed. One that comes late, or comes
        again with the measurement that it lacked, is learned as if it had come in time. NaN in
        `y` means not measured. Rows without timestamps count as the hours that follow.

        Weights are in the unit of those given to `fit`. On an unfitted model this is `fit`.
        """
        if not hasattr(self, "_journal"):
            return self.fit(X, y, sample_weight)
        table = self._check_table(X)
        weights = later_weights(sample_weight, table, self._weight_unit)
        target = self._check_measurements(without_unweighted(y, table, weights), table)
        self._receive(table, target, weights)
        return self

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from a history."""
        raise NotImplementedError

    def _begin(
        self, X: Table, y: FloatArray, sample_weight: ArrayLike | None, site: Column | None = None
    ) -> Rows:
        """Start the journal with the training rows, and give them all in the order of `X`."""
        weights = check_weights(sample_weight, X)
        self._weight_unit = weight_unit(sample_weight, len(X))
        journal = Journal(X, site=stated(self, "site").get("site") if site is None else site)
        rows = journal.begin(X, y, weights)
        self._journal = journal
        return rows

    def _check_table(self, X: Any) -> Table:
        return check_table(self, X, reset=False)

    def _check_measurements(self, y: Any, X: Table) -> FloatArray:
        """The target of `partial_fit`. Refuse here what must not get into the journal."""
        return check_measurements(y, X)

    def _note(self, update: Update) -> FloatArray | None:
        """Pass the update to inner estimators, and give ``(n, k)`` numbers to keep of its rows."""
        return None

    def _learn(self, closed: Rows, still_open: Rows) -> None:
        """Bring the state up to date from the rows since `fit`, with their notes.

        `closed` rows come this once, and mostly in whole days. Those `still_open` come every
        time, and their notes may change. So add up the first for good, and the second afresh.
        """

    def _receive(self, X: Table, y: FloatArray, weights: FloatArray, revise: bool = False) -> None:
        news = self._journal.extended(X, y, weights, revise)
        if news is None:
            return
        journal, is_new, since = news
        reach = _reach(self) + self._own_reach
        shown = journal.rows.hours >= since - 2 * reach
        due = (journal.rows.hours >= since - reach) & ~journal.rows.from_fit
        if not journal.timed:
            shown = due = is_new
        X = journal.restored(shown)
        # These rows were warned of when they were forecast.
        with held_warnings():
            notes = self._note(Update(X, journal.rows.take(shown), due[shown], is_new[shown]))
        if notes is not None:
            journal.rows = journal.rows.with_notes(notes.shape[1])
            journal.rows.notes[due] = notes[due[shown]]
        closed = journal.close_old_rows()
        self._learn(closed.take(~closed.from_fit), journal.rows.take(~journal.rows.from_fit))
        self._journal = journal


def can_learn(estimator: Any) -> bool:
    """Whether `Update.pass_to` teaches the estimator anything."""
    return hasattr(estimator, "partial_fit") and not isinstance(estimator, FrozenEstimator)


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
