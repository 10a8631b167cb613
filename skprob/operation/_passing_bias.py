"""A bias of someone else's forecast that lasts for some days, as when its maker misses icing."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skprob._data.tables import check_table
from skprob._data.validation import TAILED_PERCENTILES, FloatArray
from skprob._online.journal import DAY, Rows
from skprob.base import inherit_tags, predict_dist
from skprob.distributions import Distribution, Quantiles
from skprob.model_selection import OutOfFold
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    check_measurements,
    fit_measured,
    fit_with_forecasts,
)
from skprob.operation._site_effects import normal_scores

# Half-lives in days: of the bias, of what tracking follows, and of the evidence that it lasts.
_PASSING, _LASTING, _EVIDENCE = 3, 30, 60
_KEPT_DAYS = 365
# The variance of a day's mean score, over that of the slope before any evidence.
_PRIOR = 0.5 / 0.25**2


class PassingBias(LearnsByTimestamp, BaseEstimator):
    """Shifts one farm's `TrackingForecaster` by the errors of the last days.

    It does so only as far as such errors have foretold those of two days later since `fit`.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the estimator. NaN in `y` means not measured."""
        self.estimator_ = fit_measured(self.estimator, *self._prepare(X, y, sample_weight))
        return self

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold:
        prepared = self._prepare(X, y, sample_weight)
        self.estimator_, unseen = fit_with_forecasts(self.estimator, *prepared)
        return unseen

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`."""
        table = self._check_table(X)
        forecast: Distribution = predict_dist(self.estimator_, table)
        if not self._shift:
            return forecast
        ahead = self._journal.read(table).hours // DAY - self._journal.last_hour // DAY
        shifts = self._shift * 0.5 ** ((ahead - 2).clip(0) / _PASSING) * (ahead >= 0)
        values = forecast.ppf(ndtr(ndtri(TAILED_PERCENTILES) + shifts[:, np.newaxis]))
        return Quantiles(values, TAILED_PERCENTILES, forecast.bounds, index=forecast.index)

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, FloatArray, Any]:
        table = check_table(self, X, reset=True)
        rows = self._begin(table, check_measurements(y, table), sample_weight)
        self._closed, self._shift = np.empty((0, 3)), 0.0
        return table, rows.y, sample_weight

    def _note(self, update: Update) -> FloatArray:
        update.pass_to(self.estimator_)
        # The model inside tracking stays as it was fitted, so batches do not show in its errors.
        forecast = predict_dist(self.estimator_.estimator_, update.X)
        scores = normal_scores(forecast, np.nan_to_num(update.rows.y))[0]
        return scores.clip(-2.5, 2.5)[:, np.newaxis]

    def _learn(self, closed: Rows, still_open: Rows) -> None:
        known = np.vstack([self._closed, self._by_day(closed)])
        self._closed = known[known[:, 0] > self._journal.last_hour // DAY - _KEPT_DAYS]
        days, sums, shares = np.vstack([self._closed, self._by_day(still_open)]).T
        if not len(days):
            self._shift = 0.0
            return
        places = (days - days.min()).astype(np.intp)
        sums, shares = np.bincount(places, sums), np.bincount(places, shares)
        passing, lasting = (_faded(sums, h) / (_faded(shares, h) + 1) for h in (_PASSING, _LASTING))
        bias = passing - lasting
        earlier = np.append([0, 0], bias)[:-2]
        foretold = _faded(earlier * (sums - shares * np.append([0, 0], lasting)[:-2]), _EVIDENCE)[
            -1
        ]
        slope = foretold / (_faded(earlier**2 * shares, _EVIDENCE)[-1] + _PRIOR)
        self._shift = float(np.clip(slope, 0, 1) * bias[-1])

    def _by_day(self, rows: Rows) -> FloatArray:
        """Each day, the sum of its normal scores over time, and the share of it that is known."""
        if not len(rows):
            return np.empty((0, 3))
        days, day = np.unique(rows.hours // DAY, return_inverse=True)
        _, time, n_runs = np.unique(rows.hours, return_inverse=True, return_counts=True)
        shares = rows.weights * min(self._journal.step / DAY, 1) / n_runs[time]
        sums = np.bincount(day, shares * rows.notes[:, 0])
        return np.column_stack([days, sums, np.bincount(day, shares)])


def _faded(daily: np.ndarray, half_life: float) -> FloatArray:
    return lfilter([1.0], [1.0, -(0.5 ** (1 / half_life))], daily)
