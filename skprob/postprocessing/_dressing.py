"""Kernel dressing and Bayesian model averaging."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Column, check_table, row_index
from skprob._data.validation import Bounds, FloatArray, check_choice
from skprob._fitting.errors import censoring
from skprob._fitting.units import check_same_unit
from skprob._numerics.minimum_crps import MIN_SPREAD, centre_and_unit
from skprob.distributions import Mixture, Normal
from skprob.postprocessing._likelihood import log_likelihood
from skprob.postprocessing._members import (
    MemberForecaster,
    ensemble_mean,
    known_mean,
    member_spread,
    read_members,
)

# SKD's least spread, as a share of the mean one: in a calm all members agree on 0.
_LEAST_SPREAD = 0.1


class EnsembleDressing(MemberForecaster):
    r"""Turns an ensemble into a distribution by putting a normal kernel on each member.

    .. math:: y \sim \sum_j \pi_j N(a_1 + a_2 x_j + a_3 \bar x, \; (b_1 + b_2 s)^2)

    Here :math:`\bar x` and :math:`s` are the members' mean and sample standard deviation
    (Gensler 2019, section 5.7.3). The kernels are censored at the bounds, and the coefficients
    maximise the likelihood. `X` holds the members' forecasts. Where one is NaN, the others
    share its weight.

    Parameters
    ----------
    method : {"bma", "skd", "akd"}, default="bma"
        - ``"bma"``, Bayesian model averaging, learns :math:`a_1, a_2, b_1` and the weights
          :math:`\pi`. It suits members of unequal skill.
        - ``"skd"``, standard kernel dressing, learns :math:`a_1` and :math:`b_2`, with
          :math:`a_2 = 1`. It takes :math:`s` as at least a tenth of its mean.
        - ``"akd"``, affine kernel dressing, learns all five coefficients, with equal weights.
    member_bias : bool, default=False
        Take each member's usual offset from the mean off it first, for members from different
        weather models.
    columns : list of str or int, optional
        The members' columns; by default all.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.

    Attributes
    ----------
    intercept_, slope_, mean_slope_ : float
        :math:`a_1`, :math:`a_2` and :math:`a_3`.
    spread_intercept_, spread_slope_ : float
        :math:`b_1` and :math:`b_2`.
    weights_ : ndarray of shape (n_members,)
        :math:`\pi`. BMA gives 0 to a member that was always missing.
    member_offsets_ : ndarray of shape (n_members,)
        How far each member usually lies above the mean.
    mean_spread_ : float
        The mean of :math:`s` in training; it stands in where a row has one member.

    See Also
    --------
    EMOS : One normal distribution, for members that are alike.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob import EnsembleDressing
    >>> rng = np.random.default_rng(0)
    >>> members = rng.normal(0, 3, (2000, 2))
    >>> right = np.where(rng.random(2000) < 0.7, members[:, 0], members[:, 1])
    >>> model = EnsembleDressing(method="bma").fit(members, rng.normal(right, 0.5))
    >>> model.weights_.round(1), round(model.spread_intercept_, 1)
    (array([0.7, 0.3]), 0.5)
    """

    def __init__(
        self,
        method: str = "bma",
        *,
        member_bias: bool = False,
        columns: Sequence[Column] | None = None,
        bounds: Bounds = None,
    ) -> None:
        self.method = method
        self.member_bias = member_bias
        self.columns = columns
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the coefficients and weights of greatest likelihood."""
        check_choice(self.method, "method", ["bma", "skd", "akd"])
        members, target, weights = self._fit_members(X, y, sample_weight)
        self.mean_spread_ = known_mean(member_spread(self._debiased(members)), weights)
        if self.method == "skd":
            check_same_unit(members, target, weights, self.bounds, "X")
        self._maximise_likelihood(members, target, weights / weights.sum())
        return self

    def predict_dist(self, X: Any) -> Mixture:
        """The forecast distribution of each row of `X`, with a component for each member."""
        check_is_fitted(self)
        members = read_members(self, check_table(self, X, reset=False))
        filled, mean, spread = self._summarise(members)
        centres = self.intercept_ + self.slope_ * filled.T + self.mean_slope_ * mean
        scale = self.spread_intercept_ + self.spread_slope_ * spread
        # Where only members of weight 0 are left, they are better than nothing.
        shares = ~np.isnan(members) * np.maximum(self.weights_, 1e-30)
        kernels = [Normal(centre, scale, self.bounds) for centre in centres]
        return Mixture(kernels, shares, index=row_index(X))

    def _debiased(self, members: FloatArray) -> FloatArray:
        return members - self.member_offsets_ if self.member_bias else members

    def _summarise(self, members: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The members with the mean in place of missing ones, the mean and the spread."""
        mean = ensemble_mean(members, self.member_offsets_)
        members = self._debiased(members)
        spread = np.nan_to_num(member_spread(members), nan=self.mean_spread_)
        if self.method == "skd":
            spread = np.maximum(spread, _LEAST_SPREAD * self.mean_spread_)
        return np.where(np.isnan(members), mean[:, np.newaxis], members), mean, spread

    def _maximise_likelihood(self, members: FloatArray, y: FloatArray, weights: FloatArray) -> None:
        filled, mean, spread = self._summarise(members)
        present = ~np.isnan(members)
        side = censoring(y, self.bounds)

        # The optimiser starts from least squares, and works in units of its error.
        y_centre, y_unit = centre_and_unit(y, weights)
        x_centre, x_unit = centre_and_unit(mean, weights)
        x, x_mean = (filled - x_centre) / x_unit, (mean[:, np.newaxis] - x_centre) / x_unit
        rise = x_unit if self.method == "skd" else weights @ (x_mean[:, 0] * (y - y_centre))
        error = float(np.sqrt(weights @ (y - y_centre - rise * x_mean[:, 0]) ** 2))
        unit, spread_unit = max(error, MIN_SPREAD * y_unit), self.mean_spread_ or 1.0
        errors = (y[:, np.newaxis] - y_centre - rise * x) / unit
        s = spread / spread_unit
        # AKD moves the mean and stretches the members about it; for BMA they move as one.
        tilted, stretched = (x_mean, x - x_mean) if self.method == "akd" else (x, 0 * x_mean)

        def objective(theta: FloatArray) -> tuple[float, FloatArray]:
            shift, tilt, stretch, floor, growth = theta[:5]
            shares = present * softmax(theta[5:])
            shares /= shares.sum(axis=1, keepdims=True)
            value, by_centre, by_scale, by_logit = log_likelihood(
                errors - shift - tilt * tilted - stretch * stretched,
                floor + growth * s,
                shares,
                side,
            )
            by_row = [(by_centre * part).sum(axis=1) for part in (1, tilted, stretched)]
            gradient = weights @ np.column_stack([*by_row, by_scale, by_scale * s, by_logit])
            return -float(weights @ value), -gradient

        free, zero, least = (None, None), (0, 0), (1e-3, None)
        by_method: dict[str, list[Any]] = {
            "bma": [free, free, zero, least, zero],
            "skd": [free, zero, zero, zero, least],
            "akd": [free, free, free, least, (0, None)],
        }
        limits = by_method[self.method]
        if not self.mean_spread_:  # One member, or equal ones: only a constant width is left.
            limits[3:] = least, zero
        start = np.zeros(5 + members.shape[1])
        start[4 if limits[3] is zero else 3] = 1
        limits += [(-15, 15) if self.method == "bma" else zero] * members.shape[1]
        options = {"ftol": 1e-10, "gtol": 1e-5, "maxiter": 300, "maxcor": 30}
        theta = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=limits, options=options
        ).x

        shift, tilt, stretch, floor, growth = (unit * theta[:5]).tolist()
        total_slope = float(rise + tilt) / x_unit
        self.slope_ = float(rise + stretch) / x_unit if self.method == "akd" else total_slope
        self.mean_slope_ = total_slope - self.slope_
        self.intercept_ = y_centre + shift - total_slope * x_centre
        self.spread_intercept_, self.spread_slope_ = floor, growth / spread_unit
        seen = weights @ present > 0 if self.method == "bma" else True
        self.weights_ = softmax(np.where(seen, theta[5:], -np.inf))
