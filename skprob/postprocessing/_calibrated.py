"""Conformal recalibration of any forecaster."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, Table, check_table, row_index, take_rows
from skprob._data.time import Duration, decay_factor, row_hours
from skprob._data.validation import (
    TAILED_PERCENTILES,
    Bounds,
    check_bounds,
    check_levels,
    check_target,
    check_weights,
)
from skprob._fitting.point_model import is_prefit
from skprob._online.learned_rows import KeptRows
from skprob._online.turns import in_turn
from skprob.base import (
    ForecasterMixin,
    check_forecaster,
    inherit_tags,
    inner_estimator,
    predict_dist,
)
from skprob.distributions import Distribution, Quantiles
from skprob.model_selection import out_of_fold
from skprob.postprocessing._online import FollowsDrift, read_position
from skprob.postprocessing._pit import rank_intervals, rank_quantiles, values_at, without_steps

# Rows are dropped once forgetting has cut their weight to this share.
_FORGOTTEN = 1e-6


class CalibratedForecaster(FollowsDrift, ForecasterMixin, BaseEstimator):
    r"""Corrects any forecaster so that its quantiles hold as often as they claim.

    With :math:`F` a row's forecast and :math:`G` the distribution of the PIT values
    :math:`F(y)` of out-of-fold forecasts, the calibrated quantile is

    .. math:: q_\tau = F^{-1}(G^{-1}(\tau))

    This is split conformal prediction with the PIT as its score. An observation on a point mass
    counts as an interval of PIT values, and one outside the forecast's range by its distance, so
    nothing is random and even a very narrow forecast is mended. `partial_fit` adds new PIT values
    and forgets old ones, which follows a drift. Calibration holds on average over the rows, not
    for each kind of weather.

    Parameters
    ----------
    estimator : forecaster
        Any forecaster of one output, or a pipeline that ends in one. Wrap a fitted one in
        ``FrozenEstimator``, and fit on rows that it has not seen.
    forgetting_factor : float, default=0.999
        Each new row multiplies the weights of earlier ones by this, so the memory is about
        ``1 / (1 - forgetting_factor)`` rows: six weeks of hours. 1 forgets nothing. Out-of-fold
        rows all count alike, and together as one full memory at most.
    half_life : duration, optional
        Forget by time instead, such as ``"30D"``: the age at which a row counts half.
    time : str or int, optional
        The column of timestamps that orders the rows; by default the index.
    levels : array-like, optional
        The levels of the forecast's quantiles; by default the percentiles, with 0.001, 0.005,
        0.995 and 0.999.
    bounds : tuple of (float or None), optional
        The limits of the target; by default those of `estimator`.
    cv : int, splitter, iterable of splits or "prefit", optional
        The folds of :func:`~skprob.model_selection.out_of_fold`. "prefit" takes `estimator` as
        it is, and `X` must then be new to it.
    n_jobs : int, optional
        Folds fitted at once.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    estimator_ : forecaster
        Fitted on all rows.
    bounds_ : tuple of float
    levels_, source_levels_ : ndarray of shape (n_levels,)
        The quantile at each of `levels_` is that of `estimator_` at `source_levels_`. What lies
        below 0 or above 1 is a distance beyond the forecast's range, in the unit of `y`.

    See Also
    --------
    skprob.metrics.reliability_curve : Shows whether it is needed.
    skprob.operation.TrackingForecaster : Follows a farm's level and ceiling.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.frozen import FrozenEstimator
    >>> from skprob import CalibratedForecaster, Climatology
    >>> X, y = np.zeros((1001, 1)), np.linspace(0, 10, 1001)
    >>> narrow = FrozenEstimator(Climatology().fit(X, 4 + y / 5))
    >>> model = CalibratedForecaster(narrow, forgetting_factor=1).fit(X, y)
    >>> model.predict(X[:1], quantiles=[0.1, 0.9]).round(1)
    array([[1., 9.]])
    """

    farm_parameters = ("time",)

    def __init__(
        self,
        estimator: Any,
        *,
        forgetting_factor: float = 0.999,
        half_life: Duration | None = None,
        time: Column | None = None,
        levels: ArrayLike | None = None,
        bounds: Bounds = None,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.forgetting_factor = forgetting_factor
        self.half_life = half_life
        self.time = time
        self.levels = levels
        self.bounds = bounds
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the forecaster, and learn the distribution of its out-of-fold PIT values."""
        check_forecaster(self.estimator)
        factor = decay_factor(self.forgetting_factor, self.half_life)
        levels = (
            TAILED_PERCENTILES.copy() if self.levels is None else np.sort(check_levels(self.levels))
        )
        table = check_table(self, X, reset=True)
        bounds = _own_bounds(self.estimator) if self.bounds is None else self.bounds
        target = check_target(y, table, bounds, sample_weight=sample_weight)
        learned, weights, is_past = self._first_rows(table, target, sample_weight)
        given, numbers = check_weights(sample_weight, table), np.flatnonzero(is_past)
        hours = row_hours(table, self.time)
        if not is_past.all():
            table, target, given = (take_rows(part, numbers) for part in (table, target, given))
        frozen = is_prefit(self.estimator, self.cv)
        if frozen:
            rows, forecast = np.arange(len(table)), predict_dist(self.estimator, table)
            model = self.estimator
        else:
            rows, forecast, (model,) = out_of_fold(
                self.estimator,
                table,
                target,
                cv=self.cv,
                sample_weight=given,
                refit=True,
                n_jobs=self.n_jobs,
                verbose=self.verbose,
            )
        if not isinstance(forecast, Distribution):
            raise TypeError(
                "CalibratedForecaster calibrates one output. Put it inside the estimator of "
                "several outputs, around the forecaster of each."
            )
        self.estimator_ = model
        self.bounds_ = forecast.bounds if bounds is None else check_bounds(bounds)
        target = check_target(target, table, self.bounds_)
        self.levels_, self._learned, self._conformal = levels, learned, True

        ranks = rank_intervals(without_steps(forecast), target[rows], self.bounds_)
        numbers = numbers[rows]
        kept = KeptRows(hours[numbers], numbers, np.column_stack([ranks, weights[numbers]]))
        kept = kept.take(kept.values[:, 2] > 0)
        self._fitted, self._fitted_hour, self._rows = kept.take(slice(0)), learned.clock, kept
        if frozen:
            return self._weigh()
        # The folds' models have seen later rows, so order says nothing of the final one's drift.
        self._fitted, self._rows = kept, kept.take(slice(0))
        self.source_levels_ = rank_quantiles(kept.values[:, :2], kept.values[:, 2], levels)
        pace = 1 if self.half_life is None else (learned.clock - kept.hours[0]) / len(kept)
        kept.values[:, 2] /= max(1, kept.values[:, 2].sum() * (1 - factor**pace))
        return self

    @in_turn
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from new rows and forget earlier ones; `estimator_` stays as it is.

        Rows go :doc:`by their timestamp </bad-measurements>`, so they may come twice, late or
        corrected, in any batches. Weights are in the unit of those given to `fit`. On an unfitted
        model this is `fit`.
        """
        if not hasattr(self, "source_levels_"):
            return self.fit(X, y, sample_weight)
        table = check_table(self, X, reset=False)
        target = check_target(y, table, self.bounds_, sample_weight=sample_weight)
        news, weights = self._later_rows(self._learned, table, target, sample_weight)
        if not news.any():
            self._learned = news.learned
            return self
        ranks = rank_intervals(self._uncalibrated(table), target, self.bounds_)
        if news.is_revised.any():
            numbers = np.where(news.is_revised, news.numbers, -2)
            _, given, held = np.intersect1d(numbers, self._fitted.numbers, return_indices=True)
            self._fitted = self._fitted.take(np.arange(len(self._fitted)))
            self._fitted.values[held, :2], news.is_revised[given] = ranks[given], False
        if news.any():
            values = np.column_stack([ranks, weights])[news.counts]
            self._rows = self._rows.merged(news, values)[0]
        self._learned = news.learned
        return self._weigh()

    def predict_dist(self, X: Any) -> Quantiles:
        """The calibrated forecast distribution of each row of `X`."""
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        values = np.clip(values_at(self._uncalibrated(table), self.source_levels_), *self.bounds_)
        return Quantiles(values, self.levels_, self.bounds_, index=row_index(table))

    def _uncalibrated(self, table: Table) -> Distribution:
        return without_steps(predict_dist(self.estimator_, table))

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        state["_conformal"] = False

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if read_position(state):
            values = np.column_stack([state.pop("_ranks"), state.pop("_weights")])
            unknown = np.full(len(values), -1)
            state["_fitted"] = kept = KeptRows(unknown.astype(float), unknown, values)
            state["_fitted_hour"], state["_rows"] = state["_learned"].clock, kept.take(slice(0))

    def _weigh(self) -> Self:
        """The out-of-fold rows age together, and the others each by itself."""
        rows, factor = self._rows, decay_factor(self.forgetting_factor, self.half_life)
        ages = np.arange(len(rows), -1.0, -1)
        if self.half_life is not None:
            ages = self._learned.clock - np.append(self._fitted_hour, rows.hours)
        decay = np.repeat(factor**ages, [len(self._fitted), *[1] * len(rows)])
        values, kept = np.vstack([self._fitted.values, rows.values]), decay > _FORGOTTEN
        self.source_levels_ = rank_quantiles(
            values[kept, :2], (values[:, 2] * decay)[kept], self.levels_, self._conformal
        )
        self._rows = rows.take(kept[len(self._fitted) :])
        self._fitted = self._fitted.take(kept[: len(self._fitted)])
        return self

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)


def _own_bounds(model: Any) -> Bounds:
    """The final estimator's bounds, which a forecast of `Samples` does not carry."""
    if isinstance(model, TransformedTargetRegressor):
        return None
    inner = inner_estimator(model)
    return getattr(model, "bounds", None) if inner is None else _own_bounds(inner)
