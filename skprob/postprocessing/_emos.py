"""Ensemble model output statistics."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, check_table, row_index
from skprob._data.validation import Bounds, FloatArray, check_choice
from skprob._numerics.minimum_crps import MIN_SPREAD, centre_and_unit, minimize_crps
from skprob.distributions import Normal
from skprob.postprocessing._members import (
    MemberForecaster,
    ensemble_mean,
    known_mean,
    member_spread,
    read_members,
)


class EMOS(MemberForecaster):
    r"""Ensemble model output statistics: a normal distribution from the members' mean and spread.

    .. math:: y \sim N(a_1 + a_2 \bar x, \; (b_1 + b_2 s)^2)

    The four coefficients minimise the CRPS, with :math:`b_1 > 0` and :math:`b_2 \ge 0`
    (Gensler 2019, section 5.7.2). `X` holds the members' forecasts, NaN where one is missing.
    The mean :math:`\bar x` then allows for that member's usual offset, and the sample standard
    deviation :math:`s` is that of the others.

    Parameters
    ----------
    distribution : {"normal", "truncated_normal"}, default="normal"
        The normal is censored, with point masses at the bounds. The truncated one has none,
        which suits wind speed.
    columns : list of str or int, optional
        The members' columns; by default all.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.

    Attributes
    ----------
    intercept_, slope_ : float
        :math:`a_1` and :math:`a_2`.
    spread_intercept_, spread_slope_ : float
        :math:`b_1` and :math:`b_2`.
    member_offsets_ : ndarray of shape (n_members,)
        How far each member usually lies above the mean.
    mean_spread_ : float
        The mean of :math:`s` in training; it stands in where a row has one member.

    See Also
    --------
    EnsembleDressing : For members of unequal skill, or in clusters.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob import EMOS
    >>> rng = np.random.default_rng(0)
    >>> members = rng.normal(0, 5, (2000, 1)) + rng.normal(0, 1, (2000, 10))
    >>> y = rng.normal(3 + 0.8 * members.mean(axis=1), 2)
    >>> model = EMOS().fit(members, y)
    >>> round(model.intercept_), round(model.slope_, 1)
    (3, 0.8)
    """

    def __init__(
        self,
        *,
        distribution: str = "normal",
        columns: Sequence[Column] | None = None,
        bounds: Bounds = None,
    ) -> None:
        self.distribution = distribution
        self.columns = columns
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the coefficients of least CRPS."""
        check_choice(self.distribution, "distribution", ["normal", "truncated_normal"])
        members, target, weights = self._fit_members(X, y, sample_weight)
        self.mean_spread_ = known_mean(member_spread(members), weights)
        mean, spread = self._summarise(members)

        # The optimiser starts from least squares, and works in units of its error.
        y_centre, y_unit = centre_and_unit(target, weights)
        x_centre, x_unit = centre_and_unit(mean, weights)
        standard = (mean - x_centre) / x_unit
        rise = np.average(standard * (target - y_centre), weights=weights)
        line = y_centre + rise * standard
        error = np.sqrt(np.average((target - line) ** 2, weights=weights))
        unit, spread_unit = max(error, MIN_SPREAD * y_unit), self.mean_spread_ or 1.0

        def row_crps(shift: FloatArray, scale: FloatArray) -> FloatArray:
            return self._family(line + unit * shift, unit * scale).crps(target) / unit

        ones = np.ones(len(target))
        (shift, tilt), (floor, growth) = minimize_crps(
            row_crps,
            (np.column_stack([ones, standard]), np.column_stack([ones, spread / spread_unit])),
            np.array([0, 0, 1, 0]),
            [(-50, 50), (-50, 50), (1e-3, 50), (0, 50)],
            weights,
        )
        self.slope_ = float((rise + unit * tilt) / x_unit)
        self.intercept_ = float(y_centre + unit * shift - self.slope_ * x_centre)
        self.spread_intercept_ = float(unit * floor)
        self.spread_slope_ = float(unit * growth / spread_unit)
        return self

    def predict_dist(self, X: Any) -> Normal:
        """The forecast distribution of each row of `X`."""
        check_is_fitted(self)
        mean, spread = self._summarise(read_members(self, check_table(self, X, reset=False)))
        return self._family(
            self.intercept_ + self.slope_ * mean,
            self.spread_intercept_ + self.spread_slope_ * spread,
        ).with_index(row_index(X))

    def _summarise(self, members: FloatArray) -> tuple[FloatArray, FloatArray]:
        spread = np.nan_to_num(member_spread(members), nan=self.mean_spread_)
        return ensemble_mean(members, self.member_offsets_), spread

    def _family(self, loc: FloatArray, scale: FloatArray) -> Normal:
        return Normal(loc, scale, self.bounds, truncated=self.distribution == "truncated_normal")
