"""A forecaster to copy and change. It passes skprob's checks and scikit-learn's as it stands.

Replace the lines under each "Yours", and keep the others. Then check the result with
``skprob.testing.check_forecaster(MyForecaster(), strict=True)``.

To add it to skprob itself:

1. Move it to ``skprob/forecasters/_my_forecaster.py``.
2. Name it in ``skprob/forecasters/__init__.py`` and ``skprob/__init__.py``.
3. List it in a ``tests/forecasters/cases_*.py``, and all common checks run over it.
4. Test it against a known answer, as ``tests/forecasters/test_template.py`` does.
5. Add a recipe to ``tests/compatibility/specimens.py``, and store it with
   ``python -m tests.compatibility.record``.

The helpers in ``skprob._data`` are private. Outside skprob, pin its version if you keep them.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import as_table, check_features, one_hot, row_index
from skprob._data.validation import (
    PERCENTILES,
    Bounds,
    check_levels,
    check_target,
    weights_or_ones,
)
from skprob.base import ForecasterMixin
from skprob.distributions import Quantiles, Samples


class MyForecaster(ForecasterMixin, BaseEstimator):
    """A straight line through the features, with the spread of its past errors.

    Parameters
    ----------
    levels : array-like, optional
        The levels to forecast; by default 0.01, 0.02 ... 0.99.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.

    Attributes
    ----------
    coef_ : ndarray
        The intercept, and then the slopes.
    levels_, errors_ : ndarray of shape (n_levels,)
        The levels, and the quantiles of the line's errors at them.

    See Also
    --------
    skprob.forecasters.ParametricForecaster : Gives a spread to any regressor.
    """

    def __init__(self, *, levels: ArrayLike | None = None, bounds: Bounds = None) -> None:
        # Only store the parameters, so that `clone` works. `fit` checks them.
        self.levels = levels
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from a history. The scale of `sample_weight` does not matter."""
        table = as_table(X)
        weights = weights_or_ones(sample_weight, table)
        features = check_features(self, table, reset=True, weights=weights)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        self.levels_ = np.sort(check_levels(PERCENTILES if self.levels is None else self.levels))
        used = weights > 0  # A row of weight 0 may hold any target.
        features, target, weights = features[used], target[used], weights[used]

        # Yours: learn. Keep arrays, strings and skprob's classes, which a model file can hold.
        # A model more flexible than a line needs its errors from `model_selection.out_of_fold`.
        design, root = self._design(features), np.sqrt(weights)
        self.coef_ = np.linalg.lstsq(design * root[:, None], target * root, rcond=None)[0]
        self.errors_ = Samples(target - design @ self.coef_, weights).quantile(self.levels_)[0]
        return self

    def predict_dist(self, X: Any) -> Quantiles:
        """The forecast distribution of each row of `X`. It changes no state."""
        check_is_fitted(self, "coef_")
        features = check_features(self, X, reset=False)

        # Yours: forecast. Any class of `skprob.distributions` will do.
        values = (self._design(features) * self.coef_).sum(axis=1, keepdims=True) + self.errors_
        if self.bounds is not None:
            values = values.clip(*self.bounds)
        return Quantiles(values, self.levels_, self.bounds, index=row_index(X))

    def _design(self, features: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(features)), one_hot(features, self.categories_)[0]])
