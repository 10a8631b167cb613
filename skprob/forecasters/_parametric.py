"""A normal or beta distribution around any regressor's forecast."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.special import expit, logit
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, check_table, lead_column, row_index, take_rows
from skprob._data.validation import (
    Bounds,
    FloatArray,
    check_bounds,
    check_choice,
    check_target,
    check_weights,
)
from skprob._fitting.point_model import fit_point_model, own_point
from skprob._numerics.minimum_crps import MIN_SPREAD, centre_and_unit, minimize_crps
from skprob.base import ForecasterMixin, inherit_tags
from skprob.distributions import Beta, Distribution, Normal, Samples

_KNOT_LEVELS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
# How close to a bound, as a share of the span, the point forecast may put a beta's mean.
_MARGIN = 0.005


class ParametricForecaster(ForecasterMixin, BaseEstimator):
    r"""A normal or beta distribution around the forecast of any regressor.

    With :math:`m` the regressor's forecast, the normal form is

    .. math:: y \sim N(m + c(m), \; \sigma(m)^2)

    The beta form has the mean :math:`m`, with :math:`c` added to its logit, and
    :math:`a + b = \sigma^{-2}`. The curves :math:`c` and :math:`\log \sigma` are piecewise linear,
    level beyond their knots, and minimise the CRPS of out-of-fold forecasts.

    In Gensler (2019, sections 5.6.1 and 7.3.1), HoLR is ``LinearRegression()`` with
    ``distribution="truncated_normal", heteroscedastic=False``, and HeSVR is ``SVR()`` with
    ``distribution="beta"``.

    Parameters
    ----------
    estimator : regressor
        Any regressor or pipeline. Wrap a fitted one in ``FrozenEstimator``, and fit on rows
        that it has not seen.
    distribution : {"normal", "truncated_normal", "beta"}, default="normal"
        The normal is censored: it has point masses at the bounds, as power does. The other two
        have none, and the beta needs both bounds.
    heteroscedastic : bool, default=True
        Let :math:`\sigma` vary with the point forecast.
    correct_bias : bool or "auto", default="auto"
        Learn :math:`c`, which is otherwise 0. Near a bound the best centre is not the mean that
        a regressor forecasts, so "auto" learns it for a heteroscedastic model with a bound.
    lead_time : str or int, optional
        A column of lead times, a curve of which is added to :math:`\log \sigma`.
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
    estimator_ : regressor
        Fitted on all rows.
    knots_ : ndarray of shape (n_knots,)
        The point forecasts at which the curves bend.
    corrections_, spreads_ : ndarray of shape (n_knots,)
        :math:`c` and :math:`\sigma` at `knots_`; for the normal forms, in the unit of `y`.
    lead_times_, lead_factors_ : ndarray of shape (n_lead_knots,)
        Knots in lead time, and the factor on :math:`\sigma` at each.

    See Also
    --------
    skprob.postprocessing.KalmanErrorForecaster : Assumes no shape, and follows a bias.
    QuantileGBT : Learns the quantiles directly.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from skprob import ParametricForecaster
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(1, 5, (2000, 1))
    >>> y = rng.normal(3 * X[:, 0], 0.1 * X[:, 0])
    >>> model = ParametricForecaster(LinearRegression()).fit(X, y)
    >>> model.predict_dist([[2.0], [4.0]]).std().round(1)
    array([0.2, 0.4])
    """

    def __init__(
        self,
        estimator: Any,
        *,
        distribution: str = "normal",
        heteroscedastic: bool = True,
        correct_bias: bool | str = "auto",
        lead_time: Column | None = None,
        bounds: Bounds = None,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.distribution = distribution
        self.heteroscedastic = heteroscedastic
        self.correct_bias = correct_bias
        self.lead_time = lead_time
        self.bounds = bounds
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the regressor, and the distribution to its out-of-fold forecasts."""
        check_choice(self.distribution, "distribution", ["normal", "truncated_normal", "beta"])
        check_choice(self.heteroscedastic, "heteroscedastic", [True, False])
        check_choice(self.correct_bias, "correct_bias", ["auto", True, False])
        if self.distribution == "beta" and not np.isfinite(check_bounds(self.bounds)).all():
            raise ValueError(
                f"distribution='beta' needs both bounds, such as (0, capacity); got {self.bounds}."
            )
        table = check_table(self, X, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = check_weights(sample_weight, table)
        leads = lead_column(table, self.lead_time)
        self.estimator_, rows, point = fit_point_model(self, table, target, weights)
        self._fit_curves(point, leads[rows], target[rows], take_rows(weights, rows))
        return self

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`: a `Normal` or a `Beta`."""
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        point, leads = own_point(self, table), lead_column(table, self.lead_time)
        log_spread = np.interp(point, self.knots_, np.log(self.spreads_))
        log_spread += np.interp(leads, self.lead_times_, np.log(self.lead_factors_))
        correction = np.interp(point, self.knots_, self.corrections_)
        return self._family(point, correction, np.exp(log_spread)).with_index(row_index(table))

    def _fit_curves(
        self, point: FloatArray, leads: FloatArray, y: FloatArray, weights: FloatArray | None
    ) -> None:
        self.knots_, self.lead_times_ = _knots(point, weights), _knots(leads, weights)
        hats = _hat_functions(point, self.knots_)
        by_point = hats if self.heteroscedastic else np.ones((len(y), 1))
        # The factor at the first lead time is 1, or it could be traded against the spreads.
        by_lead = _hat_functions(leads, self.lead_times_)[:, 1:]
        shifts = hats if self._corrects_bias else hats[:, :0]
        n_shifts, n_spreads, n_leads = shifts.shape[1], by_point.shape[1], by_lead.shape[1]

        y_unit = centre_and_unit(y, weights)[1]
        errors = y - np.clip(point, *check_bounds(self.bounds))
        error = max(np.average(np.abs(errors), weights=weights), MIN_SPREAD * y_unit)
        if self.distribution == "beta":
            unit, start = 1.0, np.log(3 * error / np.ptp(check_bounds(self.bounds)))
        else:
            unit, start = 1.25 * error, 0.0

        def row_crps(correction: FloatArray, log_spread: FloatArray) -> FloatArray:
            return self._family(point, unit * correction, unit * np.exp(log_spread)).crps(y) / error

        # Worth about one row: it steadies knots that have little data.
        roughness = block_diag(np.eye(n_shifts) / 10, _roughness(n_spreads), _roughness(n_leads))
        corrections, log_spreads = minimize_crps(
            row_crps,
            (shifts, np.hstack([by_point, by_lead])),
            np.repeat([0, start, 0], [n_shifts, n_spreads, n_leads]),
            [(-20, 20)] * n_shifts + [(start - 5, start + 4)] * n_spreads + [(-4, 4)] * n_leads,
            weights,
            roughness / (len(y) if weights is None else np.count_nonzero(weights)),
        )
        self.corrections_ = unit * corrections if n_shifts else np.zeros_like(self.knots_)
        self.spreads_ = unit * np.exp(log_spreads[:n_spreads]) * np.ones_like(self.knots_)
        self.lead_factors_ = np.exp(np.append(0, log_spreads[n_spreads:]))

    @property
    def _corrects_bias(self) -> bool:
        if self.correct_bias == "auto":
            return self.heteroscedastic and bool(np.isfinite(check_bounds(self.bounds)).any())
        return bool(self.correct_bias)

    def _family(
        self, point: FloatArray, correction: FloatArray, spread: FloatArray
    ) -> Distribution:
        if self.distribution != "beta":
            truncated = self.distribution == "truncated_normal"
            return Normal(point + correction, spread, self.bounds, truncated=truncated)
        lower, upper = check_bounds(self.bounds)
        share = np.clip((point - lower) / (upper - lower), _MARGIN, 1 - _MARGIN)
        odds, total = logit(share) + correction, np.clip(spread**-2, 1e-3, 1e7)
        return Beta(expit(odds) * total, expit(-odds) * total, self.bounds)

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)


def _knots(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    return np.unique(Samples(values, weights).quantile(_KNOT_LEVELS))


def _hat_functions(values: FloatArray, knots: FloatArray) -> FloatArray:
    """The matrix that interpolates from heights at `knots` to `values`."""
    return np.column_stack([np.interp(values, knots, heights) for heights in np.eye(len(knots))])


def _roughness(size: int) -> FloatArray:
    """The quadratic form that sums the squared steps between neighbouring coefficients."""
    steps = np.diff(np.eye(size), axis=0)
    return steps.T @ steps
