"""The baseline that ignores the weather."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import check_table, row_index
from skprob._data.validation import Bounds, check_levels, check_target, check_weights
from skprob._fitting.errors import WHOLE_RANGE
from skprob.base import ForecasterMixin
from skprob.distributions import Quantiles, Samples


class Climatology(ForecasterMixin, BaseEstimator):
    """The baseline that ignores the weather: every forecast is the past power's distribution.

    Parameters
    ----------
    levels : array-like, optional
        The levels of the forecast's quantiles; by default 0 to 1 in steps of 0.005.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.

    Attributes
    ----------
    levels_, quantiles_ : ndarray of shape (n_levels,)

    See Also
    --------
    Persistence : The baseline for the next few hours.
    skprob.metrics.skill_score : The gain over a baseline.

    Examples
    --------
    >>> from skprob import Climatology
    >>> Climatology().fit([[0], [0], [0]], [1.0, 2.0, 9.0]).predict([[0]], quantiles=[0.5])
    array([[2.]])
    """

    def __init__(self, *, levels: ArrayLike | None = None, bounds: Bounds = None) -> None:
        self.levels = levels
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn the quantiles of `y`; the values of `X` are not used."""
        table = check_table(self, X, reset=True)
        history = Samples(
            check_target(y, table, self.bounds, sample_weight=sample_weight),
            check_weights(sample_weight, table),
        )
        levels = WHOLE_RANGE if self.levels is None else self.levels
        self.levels_ = np.sort(check_levels(levels, ends=True))
        self.quantiles_ = history.quantile(self.levels_)[0]
        return self

    def predict_dist(self, X: Any) -> Quantiles:
        """The same distribution for each row of `X`."""
        check_is_fitted(self)
        shape = (len(check_table(self, X, reset=False)), self.levels_.size)
        values = np.broadcast_to(self.quantiles_, shape)
        return Quantiles(values, self.levels_, self.bounds, index=row_index(X))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True
        return tags
