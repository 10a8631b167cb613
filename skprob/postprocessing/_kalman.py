"""Error distributions around a point forecast whose bias a Kalman filter follows."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.experience import check_experience
from skprob._data.tables import (
    Column,
    Table,
    check_table,
    column_names,
    feature_positions,
    finite_column,
    row_index,
    take_rows,
)
from skprob._data.time import Duration, duration_seconds, row_hours
from skprob._data.validation import (
    Bounds,
    FloatArray,
    IntArray,
    check_bounds,
    check_choice,
    check_target,
    check_weights,
)
from skprob._fitting.errors import add_errors, censoring, error_levels
from skprob._fitting.point_model import fit_point_model, own_point
from skprob._fitting.units import check_same_unit
from skprob._kernels import kalman
from skprob._online.learned_rows import KeptRows
from skprob._online.turns import in_turn
from skprob.base import ForecasterMixin, inherit_tags
from skprob.distributions import Distribution, Normal
from skprob.postprocessing._band import HOUR, STATE, extend, window_quantiles
from skprob.postprocessing._measured import recent, standard_deviation
from skprob.postprocessing._online import FollowsDrift, read_position

# The coefficients' variance before any data, relative to the errors': 0 is worth ten rows.
_PRIOR_VARIANCE = 0.1


class KalmanErrorForecaster(FollowsDrift, ForecasterMixin, BaseEstimator):
    r"""Turns a point forecast into a distribution, and tracks its bias with a Kalman filter.

    In each band of the forecast :math:`f`, the error is a polynomial whose coefficients follow
    a random walk (Stathopoulos et al. 2018, section 3):

    .. math:: y_t - f_t = a_{0,t} + a_{1,t} x_t + a_{2,t} x_t^2 + \dots + r_t

    Here :math:`x` is :math:`f` scaled to run from -1 to 1 across its band. The quantiles of the
    band's remaining errors :math:`r` give the distribution. `partial_fit` carries the filter
    on. The paper's three baselines have ``correct_bias=False``, and ``n_bands=1`` (Ref),
    ``spread="measurements"`` (Pers) or ``spread=0.2`` (Const).

    Rows are taken in order of time. Without timestamps each counts as the next hour.

    Parameters
    ----------
    estimator : regressor, optional
        Makes the point forecast; its errors are taken out of fold. Wrap a fitted one in
        ``FrozenEstimator``, and fit on rows that it has not seen.
    column : str or int, optional
        Instead of `estimator`, the column of `X` that holds the point forecast. Not needed if
        it is the only one.
    correct_bias : bool, default=True
        Run the filter.
    n_bands : int, default=10
        Equal bands between the bounds. At an open end they reach as far as the first targets
        and forecasts. A band with under 30 errors borrows its neighbours'.
    degree : int, default=1
        Of the polynomial in each band.
    process_noise : float, default=1e-5
        The variance of a coefficient's step in an hour, relative to that of :math:`r`. A
        hundred times more follows a change ten times as fast, and more noisily.
    delay : duration, default="24h"
        How old the newest measurement is at the time that a forecast is for. Each past error is
        that of the filter as it stood this long before, so that intervals are not too narrow.
    window : duration, default="20D"
        The shortest history of errors.
    spread_limit : float, default=0.3
        A band's window grows until the standard deviation of its errors passes this share of
        the bands' span, or it holds the whole history. With 0 it is a sliding window.
    spread : {"errors", "measurements"} or float, default="errors"
        What gives the distribution its width: each band's past errors, or a censored normal.
        Its standard deviation is that of the measurements in the last `window` (at least two),
        or the given share of the bands' span.
    time : str or int, optional
        The column of timestamps; by default the index.
    levels : array-like, optional
        The levels of the forecast's quantiles; by default 0 to 1 in steps of 0.005.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.
    cv : int, splitter or iterable of splits, optional
        The folds of :func:`~skprob.model_selection.out_of_fold`.
    n_jobs : int, optional
        Folds fitted at once.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    estimator_ : regressor or None
    edges_ : ndarray of shape (n_bands + 1,)
    coef_ : ndarray of shape (n_bands, degree + 1)
        The current coefficients. The first column is what is added at each band's centre.
    covariance_ : ndarray of shape (n_bands, degree + 1, degree + 1)
        Of `coef_`, relative to the variance of :math:`r`.
    levels_ : ndarray of shape (n_levels,)
    error_quantiles_ : ndarray of shape (n_bands, n_levels)
    spread_ : float
        The normal's standard deviation, unless `spread` is "errors".

    See Also
    --------
    skprob.forecasters.ParametricForecaster : A normal or beta distribution instead.
    CalibratedForecaster : Corrects a forecast that is a distribution already.

    Examples
    --------
    >>> from skprob import KalmanErrorForecaster
    >>> from skprob.datasets import make_wind_farms
    >>> farm = make_wind_farms(n_days=62, drift=0.2, random_state=0)
    >>> X, y = farm.power_forecast, farm.y
    >>> model = KalmanErrorForecaster(column="nwp1", bounds=(0, 1)).fit(X[:-48], y[:-48])
    >>> model.partial_fit(X[-48:-24], y[-48:-24]).predict_dist(X[-24:])
    Quantiles(rows=24, levels=201, bounds=(0.0, 1.0))
    """

    farm_parameters = ("time",)

    def __init__(
        self,
        estimator: Any = None,
        *,
        column: Column | None = None,
        correct_bias: bool = True,
        n_bands: int = 10,
        degree: int = 1,
        process_noise: float = 1e-5,
        delay: Duration = "24h",
        window: Duration = "20D",
        spread_limit: float = 0.3,
        spread: str | float = "errors",
        time: Column | None = None,
        levels: ArrayLike | None = None,
        bounds: Bounds = None,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.column = column
        self.correct_bias = correct_bias
        self.n_bands = n_bands
        self.degree = degree
        self.process_noise = process_noise
        self.delay = delay
        self.window = window
        self.spread_limit = spread_limit
        self.spread = spread
        self.time = time
        self.levels = levels
        self.bounds = bounds
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit `estimator`, and run a new filter through the rows."""
        self._check_parameters()
        table = check_table(self, X, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        learned, weights, is_past = self._first_rows(table, target, sample_weight)
        point = np.full(len(table), np.nan)
        if self.estimator is None:
            self.estimator_, point[:] = None, self._column(table, reset=True)
            check_same_unit(point, target, weights, self.bounds, "The point forecast")
        else:
            past = np.flatnonzero(is_past)
            history = take_rows(table, past), target[past]
            given = take_rows(check_weights(sample_weight, table), past)
            self.estimator_, rows, forecast = fit_point_model(self, *history, given)
            point[past[rows]] = forecast
        order = np.flatnonzero(~np.isnan(point) & (weights > 0))

        size, seen = self.degree + 1, np.append(point[order], target[order])
        bounds = np.array(check_bounds(self.bounds))
        lower, upper = np.where(np.isfinite(bounds), bounds, [seen.min(), seen.max()])
        self.edges_ = np.linspace(lower, upper if upper > lower else lower + 1, self.n_bands + 1)
        self.levels_ = error_levels(self.levels)
        self.coef_ = np.zeros((self.n_bands, size))
        self.covariance_ = np.tile(_PRIOR_VARIANCE * np.eye(size), (self.n_bands, 1, 1))
        self._history = [np.empty((0, STATE + size)) for _ in range(self.n_bands)]
        self._measured = np.empty((0, 3))
        values = np.column_stack([point, target, weights])[order]
        self._rows = KeptRows(row_hours(table, self.time)[order], order, values)
        self._learned, self._start = learned, _filter_in(vars(self))
        return self._learn(self._rows)

    @in_turn
    def partial_fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Carry the filter on through new rows; `estimator_` stays as it is.

        Rows go :doc:`by their timestamp </bad-measurements>`, so they may come twice, late or
        corrected, in any batches. Weights are in the unit of those given to `fit`. On an unfitted
        model this is `fit`.
        """
        if not hasattr(self, "error_quantiles_"):
            return self.fit(X, y, sample_weight)
        table = check_table(self, X, reset=False)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        news, weights = self._later_rows(self._learned, table, target, sample_weight)
        if not news.any():
            self._learned = news.learned
            return self
        point = self._point(table)
        if self.estimator_ is None:
            check_same_unit(point, target, weights * news.counts, self.bounds, "The point forecast")
        values = np.column_stack([point, target, weights])
        if self.estimator_ is not None and news.is_revised.any():
            # A training row keeps its forecast from out of fold.
            _, given, held = np.intersect1d(news.numbers, self._rows.numbers, return_indices=True)
            values[given, 0] = self._rows.values[held, 0]
        rows, first = self._rows.merged(news, values[news.counts])
        if first < len(self._rows):  # The filter runs in order of time, so it starts again.
            self.coef_, self.covariance_, lengths, self._measured = self._start
            self._history = [own[:n] for own, n in zip(self._history, lengths, strict=True)]
            first = 0
        self._rows, self._learned = rows, news.learned
        return self._learn(rows.take(slice(first, None)))

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`, from the filter as it stands."""
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        point, band, basis = self._locate(self._point(table))
        corrected = point + (basis * self.coef_[band]).sum(axis=1)
        if self.spread != "errors":
            return Normal(corrected, self.spread_, self.bounds).with_index(row_index(table))
        return add_errors(corrected, self.error_quantiles_[band], self.levels_, self.bounds, table)

    def _check_parameters(self) -> None:
        check_choice(self.correct_bias, "correct_bias", [True, False])
        check_scalar(self.n_bands, "n_bands", Integral, min_val=1)
        check_scalar(self.degree, "degree", Integral, min_val=0)
        for name in ("process_noise", "spread_limit"):
            if not np.isfinite(check_scalar(getattr(self, name), name, Real, min_val=0)):
                raise ValueError(f"{name} must be finite; got {getattr(self, name)}.")
        if isinstance(self.spread, str):
            check_choice(self.spread, "spread (unless it is a share)", ["errors", "measurements"])
        elif not 0 < check_scalar(self.spread, "spread", Real) <= 1:
            raise ValueError(
                f"spread is a share of capacity, above 0 and at most 1; got {self.spread}."
            )
        duration_seconds(self.delay, "delay")
        duration_seconds(self.window, "window")
        if self.estimator is not None and self.column is not None:
            raise ValueError("Give the point forecast as estimator or as column, not as both.")

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if read_position(state):
            state["_rows"] = KeptRows(np.empty(0), np.empty(0, np.intp), np.empty((0, 3)))
            state["_start"] = _filter_in({"_measured": np.empty((0, 3))} | state)

    def _column(self, table: Table, reset: bool = False) -> FloatArray:
        features = feature_positions(table)
        if self.column is None and len(features) != 1:
            raise ValueError(
                f"X has {len(features)} columns. Name the point forecast with column=, or give "
                "an estimator that makes one."
            )
        column = column_names(table)[features[0]] if self.column is None else self.column
        point = finite_column(table, column, "column")
        check_experience(self, point[:, np.newaxis], [column], reset=reset, in_target_unit=True)
        return point

    def _point(self, table: Table) -> FloatArray:
        if self.estimator_ is None:
            return self._column(table)
        return own_point(self, table)

    def _locate(self, point: FloatArray) -> tuple[FloatArray, IntArray, FloatArray]:
        """The forecasts within the bounds, their bands, and the powers of their place in them."""
        band = np.searchsorted(self.edges_[1:-1], point, side="right")
        share = np.clip((point - self.edges_[band]) / np.diff(self.edges_)[band], 0, 1)
        basis = np.vander(2 * share - 1, self.coef_.shape[1], increasing=True)
        return np.clip(point, *check_bounds(self.bounds)), band, basis

    def _learn(self, kept: KeptRows) -> Self:
        hours, (point, y, weights) = kept.hours, kept.values.T
        point, bands, bases = self._locate(point)
        errors, sides = y - point, censoring(y, self.bounds)
        delay = duration_seconds(self.delay, "delay") / 3600
        # Copies: a model loaded with memory mapping has read-only arrays.
        self.coef_, self.covariance_ = self.coef_.copy(), self.covariance_.copy()
        for band in np.unique(bands):
            rows, past = bands == band, self._history[band]
            basis, times = bases[rows], hours[rows]
            states = np.zeros(basis.shape)
            if self.correct_bias:
                elapsed = np.diff(times, prepend=past[-1, HOUR] if len(past) else times[0])
                state = self.coef_[band], self.covariance_[band]
                diffusion = self.process_noise * elapsed
                kalman.run(basis, errors[rows], weights[rows], diffusion, *state, states)
            new = np.column_stack([times, weights[rows], sides[rows], errors[rows], states])
            self._history[band] = extend(past, new, basis, delay)

        start = self._learned.clock - duration_seconds(self.window, "window") / 3600
        window = start, self.spread_limit * np.ptp(self.edges_), self.levels_
        self.error_quantiles_ = np.array(
            [window_quantiles(self._history, band, *window) for band in range(len(self.coef_))]
        )
        if self.spread == "measurements":
            self._measured = recent(self._measured, np.column_stack([hours, weights, y]), start)
            self.spread_ = standard_deviation(self._measured)
        elif self.spread != "errors":
            self.spread_ = float(self.spread) * float(np.ptp(self.edges_))
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.estimator is not None:
            return inherit_tags(tags, self.estimator)
        tags.regressor_tags.poor_score = True
        return tags


def _filter_in(state: Mapping[str, Any]) -> tuple[FloatArray, FloatArray, list[int], FloatArray]:
    """What it takes to come back to the filter of an estimator's state."""
    lengths = [len(history) for history in state["_history"]]
    return state["coef_"], state["covariance_"], lengths, state["_measured"]
