"""Skill categories from the disagreement between forecasts."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, Table, check_table
from skprob._data.validation import (
    Bounds,
    FloatArray,
    IntArray,
    check_bounds,
    check_choice,
    check_target,
    weights_or_ones,
)
from skprob._fitting.errors import add_errors, censoring, error_levels, error_quantiles, group_edges
from skprob._fitting.point_model import fit_point_model, own_point
from skprob._fitting.units import check_same_unit
from skprob.base import ForecasterMixin, inherit_tags
from skprob.distributions import Quantiles, Samples
from skprob.postprocessing._members import member_spread, read_members


class RiskIndexForecaster(ForecasterMixin, BaseEstimator):
    r"""Rates each forecast by how far its members disagree, and adds that category's errors.

    A risk index measures how far several forecasts for the same time disagree. It is cut into
    equally filled categories, from 1 (most certain) upwards, and each has its own distribution
    of errors (Gensler 2019, section 5.7.4). A row with under two forecasts has no index: it gets
    category 0 and the errors of all rows.

    Parameters
    ----------
    estimator : regressor, optional
        Makes the point forecast from all of `X`; `columns` may then be in any unit, such as
        wind speeds. Without it they are forecasts of `y`, and the point forecast is their mean,
        or the newest run for ``risk="lagged"``.
    risk : {"spread", "lagged"}, default="spread"
        ``"spread"`` is the members' sample standard deviation. For ``"lagged"`` the columns are
        runs from the newest, :math:`x_0`, to the oldest, and the index is
        :math:`\sqrt{\sum_j w_j (x_j - x_0)^2}`, with weights that fall as :math:`1 / j` and sum
        to 1. Missing members and runs are skipped.
    columns : list of str or int, optional
        The columns of the members or runs; by default all.
    n_categories : int, default=5
        There are fewer where the index has ties, or a category would have under 30 rows.
    levels : array-like, optional
        The levels of the forecast's quantiles; by default 0 to 1 in steps of 0.005.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.
    cv : int, splitter or iterable of splits, optional
        The folds of :func:`~skprob.model_selection.out_of_fold`, for the errors of `estimator`.
    n_jobs : int, optional
        Folds fitted at once.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    estimator_ : regressor or None
    edges_ : ndarray of shape (n_categories - 1,)
        The highest index of each category but the last.
    levels_ : ndarray of shape (n_levels,)
    error_quantiles_ : ndarray of shape (n_categories + 1, n_levels)
        Of the target less the point forecast, by category; row 0 is for all rows.
    mean_absolute_errors_ : ndarray of shape (n_categories + 1,)
        In the same order.

    See Also
    --------
    EMOS : Uses the members' spread without categories.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob import RiskIndexForecaster
    >>> rng = np.random.default_rng(0)
    >>> draws = rng.normal(0, rng.uniform(0.1, 3, (1000, 1)), (1000, 11))
    >>> model = RiskIndexForecaster(n_categories=3).fit(draws[:, 1:], draws[:, 0])
    >>> model.predict_category([[0.0] * 10, [-4.0, 4.0] * 5])
    array([1, 3])
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        risk: str = "spread",
        columns: Sequence[Column] | None = None,
        n_categories: int = 5,
        levels: ArrayLike | None = None,
        bounds: Bounds = None,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.risk = risk
        self.columns = columns
        self.n_categories = n_categories
        self.levels = levels
        self.bounds = bounds
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the categories, and the quantiles of the errors in each."""
        check_choice(self.risk, "risk", ["spread", "lagged"])
        check_scalar(self.n_categories, "n_categories", Integral, min_val=1)
        table = check_table(self, X, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table)
        levels, members = error_levels(self.levels), self._members(table, reset=True)
        if members.shape[1] < 2:
            raise ValueError("A risk index needs two or more columns of forecasts; n_features=1.")
        if self.estimator is None:
            check_same_unit(members, target, weights, self.bounds, "X")
            self.estimator_, rows, point = None, slice(None), self._members_point(members)
        else:
            given = None if sample_weight is None else weights
            self.estimator_, rows, point = fit_point_model(self, table, target, given)
        used = weights[rows] > 0
        errors = (target[rows] - np.clip(point, *check_bounds(self.bounds)))[used]
        risk, weights = self._risk(members)[rows][used], weights[rows][used]
        sides = censoring(target[rows][used], self.bounds)

        known = ~np.isnan(risk)
        if not known.any():
            raise ValueError("No row of X has two forecasts that are not NaN, so none has a risk.")
        shares = np.arange(1, self.n_categories + 1) / self.n_categories
        self.edges_ = group_edges(risk[known], Samples(risk, weights).quantile(shares)[0])
        category = self._category(risk)
        groups = [category >= 0, *(category == k + 1 for k in range(len(self.edges_) + 1))]
        self.levels_ = levels
        self.error_quantiles_ = np.array(
            [
                error_quantiles(errors[group], sides[group], weights[group], levels)
                for group in groups
            ]
        )
        self.mean_absolute_errors_ = np.array(
            [np.average(np.abs(errors[group]), weights=weights[group]) for group in groups]
        )
        return self

    def predict_risk(self, X: Any) -> FloatArray:
        """The risk index of each row, in the unit of `columns`; NaN with under two forecasts."""
        check_is_fitted(self)
        return self._risk(self._members(check_table(self, X, reset=False)))

    def predict_category(self, X: Any) -> IntArray:
        """The skill category of each row, from 1 (most certain); 0 where it has no index."""
        return self._category(self.predict_risk(X))

    def predict_dist(self, X: Any) -> Quantiles:
        """The forecast distribution of each row of `X`."""
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        members = self._members(table)
        point = self._members_point(members) if self.estimator_ is None else own_point(self, table)
        point = np.clip(point, *check_bounds(self.bounds))
        errors = self.error_quantiles_[self._category(self._risk(members))]
        return add_errors(point, errors, self.levels_, self.bounds, table)

    def _members(self, table: Table, reset: bool = False) -> FloatArray:
        return read_members(self, table, reset=reset, allow_empty_rows=self.estimator is not None)

    def _members_point(self, members: FloatArray) -> FloatArray:
        return np.nanmean(members, axis=1) if self.risk == "spread" else _newest(members)

    def _risk(self, members: FloatArray) -> FloatArray:
        return member_spread(members) if self.risk == "spread" else _disagreement(members)

    def _category(self, risk: FloatArray) -> IntArray:
        return np.where(np.isnan(risk), 0, 1 + np.searchsorted(self.edges_, risk))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.estimator is not None:
            return inherit_tags(tags, self.estimator)
        tags.input_tags.allow_nan = tags.regressor_tags.poor_score = True
        return tags


def _newest(runs: FloatArray) -> FloatArray:
    return runs[np.arange(len(runs)), np.isnan(runs).argmin(axis=1)]


def _disagreement(runs: FloatArray) -> FloatArray:
    """The weighted root mean square of the older runs' differences from the newest."""
    age = np.arange(runs.shape[1]) - np.isnan(runs).argmin(axis=1, keepdims=True)
    weights = ((age > 0) & ~np.isnan(runs)) / np.maximum(age, 1)
    squares = np.nansum(weights * (runs - _newest(runs)[:, np.newaxis]) ** 2, axis=1)
    total = weights.sum(axis=1)
    return np.sqrt(squares / np.where(total > 0, total, np.nan))
