"""What the forecasters that look up similar past rows have in common."""

import warnings
from collections.abc import Iterator, Sequence
from copy import copy
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import (
    Column,
    Table,
    as_table,
    check_features,
    feature_positions,
    lead_column,
)
from skprob._data.time import Duration, duration_hours, row_hours, time_order
from skprob._data.validation import (
    Bounds,
    FloatArray,
    IntArray,
    check_target,
    check_weights,
    later_weights,
    weight_unit,
)
from skprob._neighbors import Neighbors, NeighborSearch, SortedAnalogs, by_position
from skprob._online.learned_rows import LearnedRows
from skprob._online.turns import in_turn
from skprob._runtime.warnings import users_level
from skprob.base import ForecasterMixin
from skprob.forecasters._regimes import EdgeRegime, PastRows, find_regimes, rows_by_regime

_COUNTS = (5, 10, 15, 20, 30, 45, 70, 100, 140, 200, 300, 500)


class HistoryForecaster(ForecasterMixin, BaseEstimator):
    """Keeps the training rows, and finds and weighs the neighbours of new ones among them."""

    __metadata_request__partial_fit: ClassVar = {"sample_weight": True}

    feature_weights: Any
    circular: Any
    lead_time: Column | None
    lead_window: Duration
    bounds: Bounds
    categories_: dict[int, list[Any]]
    _regimes: Sequence[EdgeRegime] = ()  # Format 1 has none.

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Keep the rows as the history, and learn how to search it."""
        self._check_parameters()
        table = as_table(X)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = check_weights(sample_weight, table)
        self._learned, counts = LearnedRows.of_history(table, target, weights)
        if not counts.all():
            weights = np.where(counts, 1.0 if weights is None else weights, 0.0)
        leads = lead_column(table, self.lead_time)
        features = self._fit_features(table, target, weights)
        # In order of time, since ties and samples of the history go by position.
        order = self._given_positions = time_order(table)
        self._leads, self._features, self._targets = leads[order], features[order], target[order]
        self._weight_unit = weight_unit(sample_weight, len(table))
        hours = np.minimum(row_hours(table)[order], self._learned.clock)
        self._learn(table, None if weights is None else weights[order], hours)
        return self

    @in_turn
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Add measured rows to the history, :doc:`by their timestamp </bad-measurements>`.

        What `fit` learned is kept, and is learned anew each time the history has doubled.
        `sample_weight` is on the scale of the first call's; without it, rows get that call's mean.
        """
        if not hasattr(self, "_search"):
            return self.fit(X, y, sample_weight)
        table = as_table(X)
        features, leads = self._new_features(table), lead_column(table, self.lead_time)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = later_weights(sample_weight, table, self._weight_unit)
        news = self._learned.news(table, target, weights)
        if news.is_revised.any():
            self._revise(news.numbers[news.is_revised], target[news.is_revised])
        if not (rows := news.is_new).any():
            self._learned = news.learned
            return self
        self._search.add(features[rows], weights[rows], news.hours[rows])
        self._features = np.concatenate([self._features, features[rows]])
        self._targets = np.concatenate([self._targets, target[rows]])
        self._leads = np.concatenate([self._leads, leads[rows]])
        self._given_positions = np.append(self._given_positions, news.numbers[rows])
        self._learned = news.learned
        self._sort_added_rows()
        if hasattr(self, "_experience") and getattr(self, "estimator", None) is None:
            self._experience.widen(features[rows])
        if (n_rows := 2 * self._rows_when_learned) <= len(self._targets):
            n_rows <<= int(np.log2(len(self._targets) // n_rows))
            self._learn_from_first(table, n_rows if self._learned.timed else len(self._targets))
        return self

    def _revise(self, numbers: IntArray, values: FloatArray) -> None:
        _, given, held = np.intersect1d(numbers, self._given_positions, return_indices=True)
        self._targets, self._regimes = self._targets.copy(), list(map(copy, self._regimes))
        self._targets[held] = values[given]
        for regime in self._regimes:
            regime.y = self._targets[regime.rows]

    def _sort_added_rows(self) -> None:
        """Ties go by position, which must not depend on when a row came."""
        search, first = self._search, self._rows_when_learned
        keys = *self._features[first:, :4].T[::-1], -self._leads[first:], search.hours[first:]
        order = first + np.lexsort(keys)
        own = self._features, self._targets, self._leads, self._given_positions
        for array in *own, search.points, search.weights, search.hours:
            array[first:] = array[order]

    def _learn_from_first(self, table: Table, n_rows: int) -> None:
        """Learn as if a call had ended after so many rows, and then add the others."""
        whole, search = (self._features, self._targets, self._leads), self._search
        self._features, self._targets, self._leads = (array[:n_rows] for array in whole)
        self._learn(table, search.weights[:n_rows], search.hours[:n_rows])
        self._features, self._targets, self._leads = whole
        if n_rows < len(self._targets):
            self._search.add(*(a[n_rows:] for a in (self._features, search.weights, search.hours)))

    def _check_parameters(self) -> None:
        duration_hours(self.lead_window, "lead_window")

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if (search := state.get("_search")) is not None:
            state["_learned"] = LearnedRows(search.hours[search.weights > 0])
            state["_given_positions"], state["_n_given"] = np.arange(len(search)), len(search)

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if (search := state.get("_search")) is not None:
            state["_learned"].n_given = state.pop("_n_given")
            state["_learned"].clock = float(search.hours.max())

    def _fit_features(self, table: Table, y: FloatArray, weights: FloatArray | None) -> FloatArray:
        return check_features(self, table, reset=True)

    def _new_features(self, table: Table) -> FloatArray:
        return check_features(self, table, reset=False)

    def _distance(self, table: Table) -> dict[str, Any]:
        features = feature_positions(table)
        settings = {"categories": self.categories_}
        for name in "feature_weights", "circular":
            settings[name] = given = by_position(table, getattr(self, name), name)
            if isinstance(given, dict):
                settings[name] = {n: given[p] for n, p in enumerate(features) if p in given}
        return settings

    def _tune(self) -> None:
        """Choose the settings that depend on the history."""
        raise NotImplementedError

    def _chooses_count(self) -> bool:
        """Whether the number of neighbours is left to the model."""
        raise NotImplementedError

    def _find_regimes(self) -> list[EdgeRegime]:
        def left_out_means(rows: IntArray) -> FloatArray:
            means = np.full(len(self._targets), np.nan)
            for served, found in self._left_out(rows, self._count):
                shares = self._shares(found, by_distance=True)
                means[served] = (found.take(self._targets, 0) * shares).sum(axis=1)
            return means[rows]

        search = self._search
        past = PastRows(self._features, self._targets, search.weights, search.hours, left_out_means)
        return find_regimes(past, [*search.categories, *search.circular])

    @property
    def _count(self) -> int:
        """The number of neighbours."""
        raise NotImplementedError

    def _learn(self, table: Table, weights: FloatArray | None, hours: FloatArray) -> None:
        self._search = NeighborSearch(
            self._features,
            self._targets,
            sample_weight=weights,
            hours=hours,
            **self._distance(table),
        )
        self.feature_weights_ = self._search.feature_weights
        self._rows_when_learned = len(self._targets)
        leads, window = np.sort(self._leads), duration_hours(self.lead_window, "lead_window")
        reach = np.searchsorted(leads, leads + window, side="right")
        typical = np.median(reach - np.searchsorted(leads, leads - window))
        if typical < 10 and len(leads) >= 500:
            warnings.warn(
                f"A lead time has only about {typical:g} past rows within "
                f"lead_window={window:g}. Raise lead_window, or round the lead times.",
                stacklevel=users_level(),
            )
        self._tune()
        # A user who sets the distance or the number of neighbours gets just those.
        is_free = isinstance(self.feature_weights, str) and self._chooses_count()
        self._regimes = self._find_regimes() if is_free else []

    def _queries(self, X: Any) -> tuple[FloatArray, FloatArray]:
        """The features and lead times of new rows."""
        check_is_fitted(self, "_search")
        table = as_table(X)
        return self._new_features(table), lead_column(table, self.lead_time)

    def _similar(
        self, features: FloatArray, leads: FloatArray
    ) -> Iterator[tuple[IntArray, Neighbors]]:
        """Positions among new rows and their neighbours, which in a regime are its own rows."""
        usual = np.ones(len(features), dtype=bool)
        for regime, rows in rows_by_regime(self._regimes, features):
            usual[rows] = False
            places, distances = regime.nearest(regime.sign * features[rows, regime.feature])
            distances /= np.nanstd(self._features[:, regime.feature])
            yield (
                rows,
                Neighbors(regime.rows[places[:, : self._count]], distances[:, : self._count]),
            )
        rows = np.flatnonzero(usual)
        points = self._search.embed(features[rows])
        for queries, found in self._neighbors(points, leads[rows], self._count):
            yield rows[queries], found

    def _neighbors(
        self, points: FloatArray, leads: FloatArray, count: int, hours: FloatArray | None = None
    ) -> Iterator[tuple[IntArray, Neighbors]]:
        """Positions among `points` and their neighbours at a like lead time, in chunks."""
        usable, window = self._search.weights > 0, duration_hours(self.lead_window, "lead_window")
        for lead in np.unique(leads):
            rows, apart = np.flatnonzero(leads == lead), np.abs(self._leads - lead)
            for queries, found in self._search.nearest_in_chunks(
                points[rows],
                count,
                hours=None if hours is None else hours[rows],
                among=apart <= max(window, apart[usable].min()),
            ):
                yield rows[queries], found

    def _left_out(self, rows: IntArray, count: int) -> Iterator[tuple[IntArray, Neighbors]]:
        """Some rows of the history, and their neighbours outside the hours beside them."""
        points, hours = self._search.points[rows], self._search.hours[rows]
        for queries, found in self._neighbors(points, self._leads[rows], count, hours):
            served = found.rows[:, 0] >= 0
            yield rows[queries[served]], Neighbors(found.rows[served], found.distances[served])

    def _choose_count(self, setting: Any, *, by_distance: bool, most: int = 200) -> int:
        """The number of neighbours: given, by rule, or that up to `most` with the lowest CRPS.

        A finite ensemble adds about 1 / count to the CRPS, so many more would only cost time.
        """
        n_rows = int(np.count_nonzero(self._search.weights))
        if setting != "crps":
            return int(min(np.ceil(n_rows**0.5) if setting == "rule" else setting, n_rows))
        counts = np.unique(np.minimum(_COUNTS, min(most, n_rows)))
        scores = np.zeros(len(counts))
        for rows, found in self._left_out(self._search.tuning_rows(), counts[-1]):
            analogs = SortedAnalogs(found, self._targets, self._search.weights, rows)
            for place, count in enumerate(counts):
                kernel = np.zeros(found.rows.shape)
                kernel[:, :count] = closeness(found.distances[:, :count]) if by_distance else 1
                scores[place] += analogs.crps(kernel)
        return int(counts[scores.argmin()])

    def _shares(self, found: Neighbors, *, by_distance: bool) -> FloatArray:
        """The neighbours' probabilities."""
        weights = found.take(self._search.weights, 0)
        if by_distance:
            weights *= closeness(found.distances)
        return weights / weights.sum(axis=1, keepdims=True)


def closeness(distances: FloatArray) -> FloatArray:
    """Epanechnikov's kernel, reaching one average step beyond each row's last neighbour."""
    squares, present = distances**2, np.isfinite(distances)
    last = squares.max(axis=1, where=present, initial=0, keepdims=True)
    # The constant makes neighbours that tie count equally, whatever the rounding.
    step = (last - squares[:, :1]) / present.sum(axis=1, keepdims=True) + 1e-8 * (1 + last)
    return (last + step - squares).clip(0)


def check_count(value: Any, name: str) -> None:
    """Refuse what is no number of neighbours."""
    if not (int(value) >= 1 if isinstance(value, Integral) else value in ("crps", "rule")):
        raise ValueError(f"{name} must be 'crps', 'rule' or a positive integer; got {value!r}.")
