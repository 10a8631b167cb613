"""The pool of the accurate preset, and the member that is not a public forecaster as it stands."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skprob._data.keys import keyed
from skprob._data.tables import Table, as_table, check_features, one_hot, row_index, take_rows
from skprob._data.time import find_keys, row_hours, time_order
from skprob._data.validation import (
    PERCENTILES,
    Bounds,
    FloatArray,
    check_bounds,
    check_target,
    weights_or_ones,
)
from skprob._runtime.warnings import held_warnings
from skprob.base import ForecasterMixin
from skprob.distributions import Quantiles
from skprob.ensemble import PCSGE
from skprob.forecasters import AnalogEnsemble
from skprob.model_selection import BlockKFold, OutOfFold
from skprob.operation._learner import check_measurements

# Beyond this many rows, more analogs to choose from gain little and the search is slow.
_MOST_ANALOG_ROWS = 30_000
_MOST_FOLD_ANALOGS, _MOST_FOLD_FEATURES = 60, 20


class Pool(PCSGE):
    """`PCSGE` that hands over its members' out-of-fold forecasts, pooled.

    The wrappers around it then need no folds of their own, each of which would cost a whole fit.
    """

    def explain(self, X: Any) -> pd.DataFrame:
        """The contributions to the forecast of the first member, the trees."""
        return self.estimators_[0].explain(X)

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold:
        table = as_table(X)
        target = check_measurements(y, table)
        measured = ~np.isnan(target)
        known = take_rows(table, measured)
        self._unseen: list[Any] = []
        try:
            self.fit(known, target[measured], take_rows(sample_weight, measured))
            members = [forecast.quantile(self._levels) for forecast in self._unseen]
        finally:
            del self._unseen
        values = np.empty((len(table), len(self._levels)))
        with held_warnings():
            # The weights are the same in every row.
            shares = self.predict_weights(take_rows(known, np.arange(1))).to_numpy()[0]
            # As steps from one member, values on which all agree stay exactly on their bound.
            steps = (share * (own - members[0]) for share, own in zip(shares, members, strict=True))
            values[measured] = np.maximum.accumulate(members[0] + sum(steps), axis=1)
            if not measured.all():
                rest = self.predict_dist(take_rows(table, ~measured))
                values[~measured] = rest.quantile(self._levels)
        forecast = Quantiles(
            values.clip(*check_bounds(self.bounds)),
            self._levels,
            self.bounds,
            tails=self.tails_,
            index=row_index(table),
        )
        return OutOfFold(np.arange(len(table)), forecast, [])

    def _fit_members(self, *arguments: Any) -> tuple[list[Any], np.ndarray]:
        forecasts, present = super()._fit_members(*arguments)
        if hasattr(self, "_unseen"):
            self._unseen = forecasts
        return forecasts, present


class Analogs(ForecasterMixin, BaseEstimator):
    """`AnalogEnsemble` for any table that the trees take, with cheap out-of-fold forecasts.

    A gap stands for its column's median. The folds share the distance that was learned on all rows.
    """

    categories_: dict[int, list[Any]]

    def __init__(self, *, bounds: Bounds = None) -> None:
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Keep the rows, and learn how to search them."""
        self._fit(as_table(X), y, sample_weight)
        return self

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold:
        table = as_table(X)
        features, target, weights = self._fit(table, y, sample_weight)
        # The folds search more cheaply than the model itself: they have every row to forecast.
        counts = self.analogs_.feature_weights_.copy()
        counts[np.argsort(-counts, kind="stable")[_MOST_FOLD_FEATURES:]] = 0
        fixed = AnalogEnsemble(
            n_analogs=min(self.analogs_.n_analogs_, _MOST_FOLD_ANALOGS),
            feature_weights=counts,
            bounds=self.bounds,
        )
        rows = np.flatnonzero(weights > 0)
        hours = row_hours(table)
        times = np.unique(hours[rows])
        blocks = BlockKFold(4, block_size=round(1.5 * len(times) ** 0.5))
        # A row that was not kept goes to the fold of the nearest later row that was.
        nearest = times[np.searchsorted(times, hours).clip(max=len(times) - 1)]
        values = np.empty((len(table), len(PERCENTILES)))
        with held_warnings():
            for train, test in blocks.split(take_rows(features, rows)):
                past, left_out = rows[train], np.isin(nearest, hours[rows[test]])
                fixed.fit(take_rows(features, past), target[past], weights[past])
                forecast = fixed.predict_dist(take_rows(features, left_out))
                values[left_out] = forecast.quantile(PERCENTILES)
        return OutOfFold(np.arange(len(table)), self._distribution(values, table), [])

    def _fit(self, table: Table, y: Any, sample_weight: Any) -> tuple[Any, FloatArray, FloatArray]:
        """Gives the features, the target, and weights that are 0 in the rows not kept."""
        numbers = self._numbers(table, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table).copy()
        rows = time_order(table)
        rows = rows[weights[rows] > 0]
        self._stand_ins = np.ma.median(np.ma.masked_invalid(numbers[rows]), axis=0).filled(0)
        weights[np.random.default_rng(0).permutation(rows)[_MOST_ANALOG_ROWS:]] = 0
        features, kept = self._filled(numbers, table), weights > 0
        with held_warnings():
            self.analogs_ = AnalogEnsemble(bounds=self.bounds)
            self.analogs_.fit(take_rows(features, kept), target[kept], weights[kept])
        return features, target, weights

    def predict_dist(self, X: Any) -> Quantiles:
        """The percentiles of each row's analogs."""
        table = as_table(X)
        features = self._filled(self._numbers(table, reset=False), table)
        with held_warnings():  # The table itself has been judged.
            return self._distribution(self.analogs_.predict_dist(features).quantile(PERCENTILES), X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _numbers(self, table: Table, reset: bool) -> FloatArray:
        codes = check_features(self, table, reset=reset, allow_nan=True)
        return one_hot(codes, self.categories_)[0]

    def _filled(self, numbers: FloatArray, table: Table) -> pd.DataFrame:
        features = pd.DataFrame(np.where(np.isnan(numbers), self._stand_ins, numbers))
        return keyed(features, find_keys(table))

    def _distribution(self, values: FloatArray, X: Any) -> Quantiles:
        return Quantiles(values, PERCENTILES, self.bounds, index=row_index(X))
