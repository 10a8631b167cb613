"""One quantile regressor for each level, from any of the usual libraries."""

import re
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import (
    Table,
    check_features,
    check_numbers,
    check_table,
    row_index,
    take_rows,
)
from skprob._data.time import time_order
from skprob._data.validation import (
    Bounds,
    FloatArray,
    check_bounds,
    check_enough_rows,
    check_levels,
    check_target,
    weights_or_ones,
)
from skprob._fitting.point_model import naming_missing_columns, predict_point
from skprob._runtime.parallel import map_threads
from skprob.base import ForecasterMixin, fit_clone, inherit_tags, inner_estimator
from skprob.distributions import Quantiles
from skprob.forecasters._gbt._splits import read_lightgbm
from skprob.forecasters._gbt._trees import Trees

# The settings for a level, by the name of the class, so that no library need be imported.
_SETTINGS: dict[str, Callable[[float], dict[str, Any]]] = {
    "LGBMRegressor": lambda level: {"objective": "quantile", "alpha": level},
    "XGBRegressor": lambda level: {"objective": "reg:quantileerror", "quantile_alpha": level},
    "CatBoostRegressor": lambda level: {"loss_function": f"Quantile:alpha={level}"},
    "GradientBoostingRegressor": lambda level: {"loss": "quantile", "alpha": level},
    "HistGradientBoostingRegressor": lambda level: {"loss": "quantile", "quantile": level},
    "QuantileRegressor": lambda level: {"quantile": level},
    "DummyRegressor": lambda level: {"strategy": "quantile", "quantile": level},
}
_REFUSED_IN_NAMES = re.compile(r'[][{}<":,]')  # By LightGBM or XGBoost.


class PerLevelForecaster(ForecasterMixin, BaseEstimator):
    """Fits one quantile regressor to each level: the model that many teams have today.

    As a forecaster, it can be scored beside the others, be a member of
    :class:`~skprob.ensemble.PCSGE` and run in a :class:`~skprob.job.Job`. Each row's quantiles
    are sorted and clipped to the bounds, so they never cross. Nothing else is corrected. Beyond
    the outermost levels the distribution runs straight to the bounds.

    Parameters
    ----------
    estimator : regressor, optional
        A clone is given the pinball loss and one level, and keeps its other settings. It may be
        ``LGBMRegressor``, ``XGBRegressor``, ``CatBoostRegressor``, or scikit-learn's
        ``HistGradientBoostingRegressor``, ``GradientBoostingRegressor`` or ``QuantileRegressor``,
        alone or at the end of a ``Pipeline``. The default is LightGBM with its own default
        settings. Only the default fits in the file of :func:`skprob.io.save_model` and
        ``Job.save``: with an estimator of your own, use pickle.
    levels : array-like
        The levels to forecast, between 0 and 1.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.
    level_parameter : str, optional
        For any other regressor, the name of its parameter that takes the level, as in
        ``set_params``. Its loss is then yours to set.

    Attributes
    ----------
    levels_ : ndarray of shape (n_levels,)
        In rising order.
    estimators_ : list
        The fitted regressor of each level. The default keeps only LightGBM's trees, as arrays.

    See Also
    --------
    QuantileGBT : All levels from one model, which is faster and usually better.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import QuantileRegressor
    >>> from skprob import PerLevelForecaster
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 1, (500, 1))
    >>> y = X[:, 0] * rng.uniform(0, 1, 500)
    >>> model = PerLevelForecaster(QuantileRegressor(alpha=0), levels=[0.1, 0.5, 0.9]).fit(X, y)
    >>> model.predict_dist([[1.0]]).values.round(1)
    array([[0.1, 0.5, 0.9]])
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        levels: ArrayLike,
        bounds: Bounds = None,
        level_parameter: str | None = None,
    ) -> None:
        self.estimator = estimator
        self.levels = levels
        self.bounds = bounds
        self.level_parameter = level_parameter

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit a regressor to each level. The scale of `sample_weight` does not matter."""
        levels = np.sort(check_levels(self.levels))
        models = [self._regressor(level) for level in levels.tolist()]
        table = check_table(self, X, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table)
        rows = time_order(table)
        rows = rows[weights[rows] > 0]
        check_enough_rows(len(rows), 2, "PerLevelForecaster")
        shares = None if np.ptp(weights[rows]) == 0 else weights[rows] / weights[rows].mean()

        if self.estimator is None:
            features = check_features(self, table, reset=True, allow_nan=True, weights=weights)
            seen = features[rows]

            def grow(model: Any) -> Trees:
                model.fit(seen, target[rows], shares, categorical_feature=list(self.categories_))
                gains = model.booster_.feature_importance("gain")
                return Trees(**read_lightgbm(model.booster_.model_to_string()), gains=gains)

            self.estimators_ = map_threads(grow, models)
        else:
            table = take_rows(table, rows)
            check_numbers(self, table, reset=True)
            with naming_missing_columns(self.estimator, table):
                inputs = self._renamed(table)
                self.estimators_ = [
                    fit_clone(each, inputs, target[rows], shares) for each in models
                ]
        self.levels_ = levels
        return self

    def predict_dist(self, X: Any) -> Quantiles:
        """The forecast distribution of each row of `X`."""
        check_is_fitted(self, "levels_")
        values = np.clip(self._values(X), *check_bounds(self.bounds))
        return Quantiles(values, self.levels_, self.bounds, index=row_index(X))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.estimator is None
        return inherit_tags(tags, self.estimator)

    def _values(self, X: Any) -> FloatArray:
        if isinstance(self.estimators_[0], Trees):
            features = np.asfortranarray(check_features(self, X, reset=False, allow_nan=True))
            return np.hstack(map_threads(lambda trees: trees.predict(features), self.estimators_))
        table = check_table(self, X, reset=False)
        inputs = self._renamed(table)
        values = np.column_stack([predict_point(model, inputs) for model in self.estimators_])
        check_numbers(self, table, reset=False)
        return values

    def _renamed(self, table: Table) -> Table:
        """The table, with names such as ``speed [m/s]`` changed for those who refuse them."""
        fussy = _known_name(self.estimator) in ("LGBMRegressor", "XGBRegressor")
        if not fussy or not isinstance(table, pd.DataFrame):
            return table
        return table.rename(
            columns=lambda name: (
                _REFUSED_IN_NAMES.sub(lambda found: f"%{ord(found[0]):X}", name)
                if isinstance(name, str)
                else name
            )
        )

    def _regressor(self, level: float) -> Any:
        """An unfitted regressor of one level."""
        if self.estimator is None:
            from lightgbm import LGBMRegressor

            model = LGBMRegressor(n_jobs=1, force_col_wise=True, verbose=-1)
        elif hasattr(self.estimator, "fit") and not isinstance(self.estimator, type):
            model = clone(self.estimator)
        else:
            raise TypeError(
                f"estimator must be a regressor, such as LGBMRegressor(); got {self.estimator!r}."
            )
        last = model
        while (
            not isinstance(last, FrozenEstimator) and (inner := inner_estimator(last)) is not None
        ):
            last = inner
        if isinstance(last, FrozenEstimator):
            raise TypeError("A FrozenEstimator cannot be fitted to each level. Pass it unfrozen.")

        if self.level_parameter is not None:
            return self._with_named_level(model, last, level)
        if (name := _known_name(last)) is None:
            raise TypeError(
                f"It is not known how to make {type(last).__name__} forecast a quantile. Use "
                f"{', '.join(_SETTINGS)}; or name its parameter for the level in level_parameter. "
                "For a regressor of the mean, use ParametricForecaster."
            )
        settings = _SETTINGS[name](level)
        if name == "CatBoostRegressor" and "objective" in last.get_params():
            settings["objective"] = settings["loss_function"]  # This synonym would overrule it.
        last.set_params(**settings)
        return model

    def _with_named_level(self, model: Any, last: Any, level: float) -> Any:
        # Some libraries accept any name, and would then fit every level alike.
        for owner in model, last:
            if self.level_parameter in owner.get_params():
                owner.set_params(**{str(self.level_parameter): level})
                return model
        raise ValueError(
            f"level_parameter={self.level_parameter!r} is not among the parameters of "
            f"{type(last).__name__}: {', '.join(last.get_params(deep=False))}."
        )


def _known_name(model: Any) -> str | None:
    """The name in `_SETTINGS` of the model's class, or of one of its bases."""
    return next((cls.__name__ for cls in type(model).__mro__ if cls.__name__ in _SETTINGS), None)
