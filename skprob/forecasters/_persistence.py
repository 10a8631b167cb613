"""The baseline that expects the last measurement to last."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.experience import check_experience
from skprob._data.tables import Column, Table, check_table, finite_column, lead_column
from skprob._data.validation import (
    Bounds,
    FloatArray,
    check_bounds,
    check_target,
    clip_to_bounds,
    weights_or_ones,
)
from skprob._fitting.errors import add_errors, censoring, error_levels, error_quantiles, group_edges
from skprob._fitting.units import check_same_unit
from skprob.base import ForecasterMixin
from skprob.distributions import Quantiles


class Persistence(ForecasterMixin, BaseEstimator):
    r"""The baseline for the next hours: the last measurement, plus its past errors.

    The errors are those at the same lead time.

    .. math:: q_\tau = y_\text{last} + e_\tau(\text{lead time})

    It is the baseline to beat in the first few hours. Lead times with under 30 rows are pooled
    with their neighbours. Between the lead times seen in training the error quantiles are
    interpolated, and beyond them the nearest is used.

    Parameters
    ----------
    column : str or int, default="last_power"
        The column of `X` with the last measurement known when the forecast is made, in the unit
        of `y`. ``align_runs(..., last_measured=True)`` adds one.
    lead_time : str or int, optional
        The column of lead times. Without it all rows share one distribution of errors.
    levels : array-like, optional
        The levels of the forecast's quantiles; by default 0 to 1 in steps of 0.005.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.

    Attributes
    ----------
    levels_ : ndarray of shape (n_levels,)
    lead_times_ : ndarray of shape (n_leads,)
        The mean lead time of each group of errors; a single 0 without `lead_time`.
    error_quantiles_ : ndarray of shape (n_leads, n_levels)
        Of the target less the last measurement.

    See Also
    --------
    Climatology : The baseline for longer lead times.
    skprob.operation.IntradayForecaster : Uses the last measurement and the weather.

    Examples
    --------
    >>> from skprob import Persistence
    >>> from skprob.datasets import make_wind_farms
    >>> X, y = make_wind_farms(n_days=90, last_power=True, return_X_y=True, random_state=0)
    >>> model = Persistence("last_power", lead_time="lead_hours", bounds=(0, 1)).fit(X, y)
    >>> spread = model.predict_dist(X[:24]).std()
    >>> bool(spread[0] < spread[23])
    True
    """

    def __init__(
        self,
        column: Column = "last_power",
        *,
        lead_time: Column | None = None,
        levels: ArrayLike | None = None,
        bounds: Bounds = None,
    ) -> None:
        self.column = column
        self.lead_time = lead_time
        self.levels = levels
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn the quantiles of the errors at each lead time."""
        table = check_table(self, X, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table)
        last, used, name = self._last(table, reset=True), weights > 0, f"column {self.column!r}"
        errors = target[used] - clip_to_bounds(last[used], self.bounds, name)
        check_same_unit(last, target, weights, self.bounds, f"The {name}")
        leads, weights = lead_column(table, self.lead_time)[used], weights[used]
        sides = censoring(target[used], self.bounds)

        group = np.searchsorted(group_edges(leads, np.unique(leads)), leads)
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        self.levels_ = error_levels(self.levels)
        self.lead_times_ = np.array([leads[rows].mean() for rows in members])
        self.error_quantiles_ = np.array(
            [error_quantiles(errors[g], sides[g], weights[g], self.levels_) for g in members]
        )
        return self

    def predict_dist(self, X: Any) -> Quantiles:
        """The forecast distribution of each row of `X`."""
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        last = np.clip(self._last(table, reset=False), *check_bounds(self.bounds))
        leads = np.clip(lead_column(table, self.lead_time), *self.lead_times_[[0, -1]])
        errors = self.error_quantiles_
        if len(errors) > 1:
            errors = make_interp_spline(self.lead_times_, errors, k=1)(leads)
        return add_errors(last, errors, self.levels_, self.bounds, table)

    def _last(self, table: Table, *, reset: bool) -> FloatArray:
        last = finite_column(table, self.column, "column")
        check_experience(self, last[:, np.newaxis], [self.column], reset=reset, in_target_unit=True)
        return last

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags
