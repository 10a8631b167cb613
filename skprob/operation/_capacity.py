"""Forecasts that follow the capacity that is available, and stop at an export limit."""

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import (
    Table,
    check_table,
    column_names,
    numeric_column,
    row_index,
    take_columns,
    take_rows,
)
from skprob._data.validation import FloatArray, check_weights
from skprob._online.meter import Range
from skprob._runtime.warnings import held_warnings, warn
from skprob.base import check_forecaster, inherit_tags, predict_dist
from skprob.distributions import Distribution
from skprob.model_selection import OutOfFold
from skprob.operation._learner import (
    LearnsByTimestamp,
    Update,
    can_learn,
    check_measurements,
    check_one_output,
    fit_measured,
    fit_with_forecasts,
    snapshot,
    without_unweighted,
)

# A controller holds the output a little under its set-point: this share of the capacity.
_NEAR_LIMIT = 0.01
_GOLDEN = (5**0.5 - 1) / 2


class CapacityForecaster(LearnsByTimestamp, BaseEstimator):
    """Any forecaster, scaled to the capacity that is available and held at an export limit.

    The estimator learns power as a share of each row's capacity, so a farm that is half shut
    down teaches it the same power curve as one that runs in full. Rows with no capacity teach
    nothing, and their forecast is zero.

    A limit works otherwise: it cuts off high output and leaves low output as it is. A
    measurement that is held at the limit says only that at least so much was possible. It is
    replaced by a value from the part of its own forecast that lies above the limit.

    Parameters
    ----------
    estimator : forecaster
        Any forecaster of one output, or a pipeline that ends in one. Its target runs from 0 to
        1, so give it ``bounds=(0, 1)``. It does not see the columns named below.
    capacity : float, str or None
        The capacity in the unit of `y`, or the column of `X` that holds what is available in
        each row. With None, the estimator learns `y` itself, from 0 upwards.
    limit : float or str, optional
        An export limit or set-point in the unit of `y`, or the column that holds it, with NaN
        for no limit.

    Attributes
    ----------
    estimator_ : forecaster
        Forecasts the share of the capacity that the wind allows.
    learned_until_ : pandas.Timestamp or None

    See Also
    --------
    TrackingForecaster : For the changes that nobody announces.
    WindFarmForecaster : Both of them, with wind features and a forecaster.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skprob import CapacityForecaster, Climatology
    >>> X = pd.DataFrame({"wind": 8.0, "available": [40, 40, 20, 20], "export": np.nan})
    >>> model = CapacityForecaster(Climatology(), capacity="available", limit="export")
    >>> model = model.fit(X, [20, 20, 10, 10])
    >>> model.predict(X.assign(available=[40, 10, 0, 40], export=[None, None, None, 15]))
    array([20.,  5.,  0., 15.])
    """

    farm_parameters = ("capacity", "limit")
    _checks_meter = True

    def __init__(
        self, estimator: Any, *, capacity: float | str | None, limit: float | str | None = None
    ) -> None:
        self.estimator = estimator
        self.capacity = capacity
        self.limit = limit

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the estimator to shares of the capacity. NaN in `y` means not measured."""
        _, features, shares, weights = self._prepare(X, y, sample_weight)
        return self._keep(fit_measured(self.estimator, features, shares, weights))

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold:
        table, features, shares, weights = self._prepare(X, y, sample_weight)
        model, (rows, forecast, _) = fit_with_forecasts(self.estimator, features, shares, weights)
        self._keep(model)
        known = ~np.isnan(self._capacities(table)[rows])
        return OutOfFold(
            rows[known], self._in_power(forecast[known], take_rows(table, rows[known])), []
        )

    def predict_dist(self, X: Any) -> Distribution:
        """The forecast distribution of each row of `X`, in the unit of `y`."""
        check_is_fitted(self, "estimator_")
        table = check_table(self, X, reset=False)
        if unknown := np.count_nonzero(np.isnan(self._capacities(table))):
            raise ValueError(
                f"Column {self.capacity!r} lacks the capacity in {unknown} of {len(table)} rows. "
                "Fill in what is expected to be available, or else the full capacity."
            )
        forecast = check_one_output(predict_dist(self.estimator_, self._features(table)))
        return self._in_power(forecast, table).with_index(row_index(table))

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), self.estimator)

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Table, Table, FloatArray, FloatArray | None]:
        """The table, and the features, target and weights for the estimator."""
        check_forecaster(self.estimator)
        table = check_table(self, X, reset=True)
        weights = check_weights(sample_weight, table)
        self._largest = 0.0
        self._capacities(table), self._limits(table)
        target = check_measurements(without_unweighted(y, table, weights), table)
        rows = self._begin(table, target, sample_weight)
        target = self._check_measurements(rows.y, table)
        shares = self._shares(table, target)
        if np.isnan(shares).all() and not np.isnan(target).all():
            raise ValueError(
                f"Column {self.capacity!r} is 0 or NaN in every measured row, so there is nothing "
                "to learn from. Give the capacity that was available."
            )
        reach = target if self.capacity is None else self._capacities(table)
        self._largest = float(np.nanmax(reach, initial=0))
        self._warn_of_small_shares(shares)
        features = self._features(table)
        return table, features, self._uncensored(table, shares, weights, rows.hours), weights

    def _keep(self, model: Any) -> Self:
        self.estimator_ = model
        # What stands in for a censored measurement must not depend on the order of the updates.
        self._as_fitted = snapshot(model) if self.limit is not None and can_learn(model) else None
        return self

    def _range(self, y: FloatArray) -> Range:
        return Range(0.0, np.inf if self.capacity is None else self.capacity, self.limit, {})

    def _check_measurements(self, y: Any, X: Table) -> FloatArray:
        capacity, target = self._capacities(X), y
        self._limits(X)
        largest = np.nanmax(target if self.capacity is None else capacity, initial=self._largest)
        if far := np.count_nonzero((target > 1.1 * largest) | (target < -0.1 * largest)):
            top = "upwards" if self.capacity is None else f"to the capacity of {largest:g}"
            raise ValueError(
                f"y has {far} values far outside bounds, from 0 {top}: it runs from "
                f"{np.nanmin(target):g} to {np.nanmax(target):g}. Put NaN in place of faulty "
                "values, and give any capacity in the unit of y."
            )
        above = np.count_nonzero(target > capacity + 0.1 * largest)
        if self.capacity is not None and above > 0.05 * (n_rows := np.sum(~np.isnan(target))):
            warn(
                "above capacity",
                f"In {above} of {n_rows} rows the measurement is far above the capacity in "
                f"{self.capacity!r}, which no forecast can pass. Check that column.",
            )
        return target.clip(0)

    def _warn_of_small_shares(self, shares: FloatArray) -> None:
        measured = shares[~np.isnan(shares)]
        if self.capacity is not None and len(measured) > 100 and 0 < measured.max() < 0.02:
            warn(
                "small shares",
                f"In all {len(measured)} measured rows, y is under 2 % of the capacity. Give both "
                "in the same unit.",
            )

    def _note(self, update: Update) -> None:
        if can_learn(self.estimator_):
            shares = self._shares(update.X, update.rows.y)
            if self._as_fitted is not None:
                shares = self._beyond_limit(self._as_fitted, update.X, shares, update.rows.hours)
            update.pass_to(self.estimator_, self._features(update.X), shares)

    def _uncensored(
        self, table: Table, shares: FloatArray, weights: FloatArray | None, hours: FloatArray
    ) -> FloatArray:
        """The training shares, with what might have been in place of those held at a limit."""
        held, measured = self._is_held(table, shares), ~np.isnan(shares)
        if not held.any():
            return shares
        # Chosen by their limit and not by their outcome, these rows are a fair sample.
        free = measured & ~held & (self._limit_shares(table) >= np.nanmax(shares))
        is_enough = free.sum() >= 0.3 * measured.sum()
        guess = np.where(free, shares, np.nan) if is_enough else shares
        with held_warnings():
            for _ in range(1 if is_enough else 3):
                model = fit_measured(self.estimator, self._features(table), guess, weights)
                guess = self._beyond_limit(model, table, shares, hours)
        return guess

    def _beyond_limit(
        self, model: Any, table: Table, shares: FloatArray, hours: FloatArray
    ) -> FloatArray:
        held = self._is_held(table, shares)
        if not held.any():
            return shares
        forecast = check_one_output(predict_dist(model, self._features(table)))[held]
        below = forecast.cdf(shares[held], strict=True)
        # Evenly spread over any run of rows, and the same whenever a row comes again.
        spread = 0.005 + 0.99 * (hours[held] * _GOLDEN % 1)
        possible = forecast.ppf(np.minimum(below + spread * (1 - below), 0.995))
        result = shares.copy()
        result[held] = np.clip(possible, shares[held], self._top)
        return result

    def _is_held(self, table: Table, shares: FloatArray) -> NDArray[np.bool_]:
        limit = self._limit_shares(table)
        if self.capacity is None:
            return np.isclose(shares, limit, rtol=2 * _NEAR_LIMIT, atol=0) | (shares > limit)
        return (limit < 1) & (shares >= limit - _NEAR_LIMIT)

    def _in_power(self, shares: Distribution, table: Table) -> Distribution:
        least, most = shares.bounds
        if least < 0 or most > self._top:
            shares = shares.clip(0, self._top)
        power = shares if self.capacity is None else shares.scale(self._capacities(table))
        return power if self.limit is None else power.clip(upper=self._limits(table))

    @property
    def _top(self) -> float:
        return np.inf if self.capacity is None else 1.0

    def _shares(self, table: Table, power: FloatArray) -> FloatArray:
        return np.clip(power / self._divisors(table), 0, self._top)

    def _limit_shares(self, table: Table) -> FloatArray:
        return self._limits(table) / self._divisors(table)

    def _divisors(self, table: Table) -> FloatArray:
        capacity = self._capacities(table)
        return np.where(capacity > 0, capacity, np.nan)

    def _capacities(self, table: Table) -> FloatArray:
        capacity = _read(table, 1.0 if self.capacity is None else self.capacity, "capacity")
        if infinite := np.count_nonzero(np.isinf(capacity)):
            raise ValueError(f"capacity is infinite in {infinite} rows. Give it in the unit of y.")
        return capacity

    def _limits(self, table: Table) -> FloatArray:
        limit = _read(table, np.inf if self.limit is None else self.limit, "limit")
        return np.where(np.isnan(limit), np.inf, limit)

    def _features(self, table: Table) -> Table:
        own = [name for name in (self.capacity, self.limit) if isinstance(name, str)]
        others = [place for place, name in enumerate(column_names(table)) if name not in own]
        if not others:
            raise ValueError(f"X has no column besides {own}. Add the weather forecast.")
        return take_columns(table, others)


def _read(table: Table, given: Any, parameter: str) -> FloatArray:
    """A value for each row, from a number or the name of a column."""
    if isinstance(given, str):
        values = numeric_column(table, given, parameter)
        if negative := np.count_nonzero(values < 0):
            raise ValueError(
                f"Column {given!r}, the {parameter}, is negative in {negative} of {len(values)} "
                "rows. Replace marks for missing values with NaN."
            )
        return values
    if isinstance(given, bool) or not isinstance(given, Real) or not float(given) > 0:
        shown = repr(given) if np.isscalar(given) else f"a {type(given).__name__}"
        raise ValueError(
            f"{parameter} must be a number above zero or the name of a column of X; got {shown}."
        )
    return np.full(len(table), float(given))
