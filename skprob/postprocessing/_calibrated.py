"""Conformal recalibration of any forecaster."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, Table, check_table, row_index
from skprob._data.time import Duration, decay_factor
from skprob._data.validation import (
    TAILED_PERCENTILES,
    Bounds,
    FloatArray,
    check_bounds,
    check_levels,
    check_target,
    check_weights,
)
from skprob._fitting.point_model import is_prefit
from skprob.base import (
    ForecasterMixin,
    check_forecaster,
    inherit_tags,
    inner_estimator,
    predict_dist,
)
from skprob.distributions import Distribution, Quantiles
from skprob.model_selection import out_of_fold
from skprob.postprocessing._online import first_position, migrate_position, read_piece
from skprob.postprocessing._pit import rank_intervals, rank_quantiles, values_at, without_steps

# Rows are dropped once forgetting has cut their weight to this share.
_FORGOTTEN = 1e-6


class CalibratedForecaster(ForecasterMixin, BaseEstimator):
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
        start = first_position(table, self.time, sample_weight)
        order, hours, weights, position = read_piece(start, table, self.time, sample_weight)

        given = check_weights(sample_weight, table)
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
        self.levels_, self._position, self._conformal = levels, position, True

        order = order[np.isin(order, rows)]
        ranks = rank_intervals(without_steps(forecast), target[rows], self.bounds_)
        ranks, weights = ranks[np.searchsorted(rows, order)], weights[order]
        self._ranks, self._weights = np.empty((0, 2)), np.empty(0)
        if frozen:
            return self._learn(ranks, weights, self._ages(hours[order], hours[order[0]]))
        # The folds' models have seen later rows, so order says nothing of the final one's drift.
        self._ranks = ranks
        pace = self._ages(hours[order], hours[order[0]])[0] / len(order)
        self._weights = weights / max(1, weights.sum() * (1 - factor**pace))
        self.source_levels_ = rank_quantiles(ranks, weights, levels)
        return self

    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from later rows and forget earlier ones; `estimator_` stays as it is.

        How the rows are cut into calls makes no difference. Weights are in the unit of those
        given to `fit`. On an unfitted model this is `fit`.
        """
        if not hasattr(self, "source_levels_"):
            return self.fit(X, y, sample_weight)
        table = check_table(self, X, reset=False)
        target = check_target(y, table, self.bounds_, sample_weight=sample_weight)
        order, hours, weights, position = read_piece(
            self._position, table, self.time, sample_weight
        )
        if not order.size:
            return self
        ranks = rank_intervals(self._uncalibrated(table), target, self.bounds_)
        before, self._position = self._position["hour"], position
        return self._learn(ranks[order], weights[order], self._ages(hours[order], before))

    def predict_dist(self, X: Any) -> Quantiles:
        """The calibrated forecast distribution of each row of `X`."""
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        values = np.clip(values_at(self._uncalibrated(table), self.source_levels_), *self.bounds_)
        return Quantiles(values, self.levels_, self.bounds_, index=row_index(table))

    def _uncalibrated(self, table: Table) -> Distribution:
        return without_steps(predict_dist(self.estimator_, table))

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        migrate_position(state)
        state["_conformal"] = False

    def _ages(self, hours: FloatArray, before: float) -> FloatArray:
        """The age of what was learned `before`, then of each row: in rows, or else in hours."""
        if self.half_life is None:
            return np.arange(len(hours), -1.0, -1)
        return self._position["hour"] - np.append(before, hours)

    def _learn(self, ranks: FloatArray, weights: FloatArray, ages: FloatArray) -> Self:
        decay = decay_factor(self.forgetting_factor, self.half_life) ** ages
        weights = np.append(self._weights * decay[0], weights * decay[1:])
        kept = weights > _FORGOTTEN
        self._ranks, self._weights = np.vstack([self._ranks, ranks])[kept], weights[kept]
        self.source_levels_ = rank_quantiles(
            self._ranks, self._weights, self.levels_, self._conformal
        )
        return self

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)


def _own_bounds(model: Any) -> Bounds:
    """The final estimator's bounds, which a forecast of `Samples` does not carry."""
    if isinstance(model, TransformedTargetRegressor):
        return None
    inner = inner_estimator(model)
    return getattr(model, "bounds", None) if inner is None else _own_bounds(inner)
