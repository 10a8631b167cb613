"""A farm's forecast, with forecasts of its turbines among the features."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.linear_model import ElasticNetCV
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.keys import keyed
from skprob._data.tables import (
    Column,
    Table,
    check_table,
    column_names,
    feature_positions,
    take_columns,
    take_rows,
)
from skprob._data.time import find_keys, time_order
from skprob._data.validation import (
    FloatArray,
    Seed,
    check_enough_rows,
    check_target,
    check_weights,
    draw_seed,
)
from skprob._fitting.point_model import naming_missing_columns, predict_point
from skprob._runtime.parallel import run_tasks
from skprob.base import ForecasterMixin, check_forecaster, fit_clone, predict_dist, seeded
from skprob.distributions import Distribution
from skprob.forecasters import QuantileGBT
from skprob.model_selection import BlockKFold
from skprob.multivariate._marginals import (
    Marginal,
    fit_marginal,
    joint_tags,
    output_columns,
    output_names,
    shared_folds,
)

# Parameters that point at columns of X, or that hold models which may.
_COLUMN_PARAMETERS = {"lead_time", "time", "column", "columns", "local_columns", "circular"}
_NESTING_PARAMETERS = {"steps", "estimators", "param_grid", "param_distributions"}


class TurbineStackingForecaster(ForecasterMixin, BaseEstimator):
    r"""The distribution of a farm's power, with point forecasts of its turbines as features.

    Each turbine gets a point forecast :math:`\hat y_i`, and an elastic net combines them to
    :math:`z = \sum_i \omega_i \hat y_i`. Shallow boosted trees rank the columns of ``X``, the
    :math:`\hat y_i` and :math:`z` by their gain, and `estimator` learns from those that matter.
    All of this is trained on out-of-fold forecasts. Only ``X`` is needed to predict.

    Put :class:`WindFeatures` in front of this estimator, so that the turbines' models share its
    features. An `estimator` that names columns of ``X``, such as its lead time, gets them all; so
    does a pipeline or a search.

    Parameters
    ----------
    estimator : forecaster
        The farm's model, with bounds in the unit of ``y``.
    turbine_estimator : regressor, optional
        Cloned for each turbine. By default the mean of a small :class:`QuantileGBT`.
    total : str or int, optional
        The column of ``y`` with the farm's own meter. By default the farm is the sum of all
        columns, in the rows where none is NaN.
    columns : dict, optional
        ``{turbine: [columns of X]}``. By default each turbine sees all.
    min_importance : float, default=0.001
        The least share of the gain that keeps a feature. With 0 all are kept; :math:`z` always is.
    cv : int, splitter or iterable of splits, optional
        The folds of the turbines' models; by default five blocks.
    random_state : int, RandomState or Generator, optional
    n_jobs : int, optional
        Turbines fitted at once, through joblib.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    estimator_ : forecaster
    turbine_estimators_ : dict
    weights_ : Series
        :math:`\omega` by turbine.
    importances_ : Series
        The share of the gain of each column of ``X``, then ``forecast_<turbine>`` and
        ``forecast_total``.
    support_ : ndarray of bool
        Which of those `estimator_` sees.
    columns_ : dict
        Each turbine's features by position.

    See Also
    --------
    CopulaForecaster : Joins a distribution for each turbine instead.

    References
    ----------
    Gilbert, Browell and McMillan (2019), "Leveraging turbine-level data for improved probabilistic
    wind power forecasting", II-C.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from skprob import ParametricForecaster, TurbineStackingForecaster
    >>> from skprob.datasets import make_wind_farms
    >>> turbines = make_wind_farms(3, n_days=20, area_km=2, random_state=0)
    >>> farm_model = ParametricForecaster(Ridge(), bounds=(0, 3))
    >>> model = TurbineStackingForecaster(farm_model, Ridge())
    >>> model = model.fit(turbines.power_forecast, turbines.y)
    >>> model.predict(turbines.power_forecast[:24], quantiles=[0.1, 0.9]).shape
    (24, 2)
    """

    def __init__(
        self,
        estimator: Any,
        turbine_estimator: Any = None,
        *,
        total: Hashable | None = None,
        columns: Mapping[Hashable, Sequence[Column]] | None = None,
        min_importance: float = 0.001,
        cv: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.turbine_estimator = turbine_estimator
        self.total = total
        self.columns = columns
        self.min_importance = min_importance
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to the power of each turbine, a column of `y`; NaN is allowed."""
        check_forecaster(self.estimator)
        check_scalar(self.min_importance, "min_importance", Real, min_val=0, max_val=1)
        table = check_table(self, X, reset=True)
        weights = check_weights(sample_weight, table)
        turbines, farm = self._split(table, y, weights)
        self.columns_ = output_columns(table, self.columns, list(turbines))
        needs_all = _names_columns(self.estimator)
        seed = draw_seed(self.random_state)

        forecasts = self._fit_turbines(
            table, turbines, weights, shared_folds(self.cv, table, y), seed
        )
        known = ~np.isnan(farm) & ~np.isnan(forecasts).any(axis=1)
        rows = time_order(table)
        rows = rows[(known if weights is None else known & (weights > 0))[rows]]
        check_enough_rows(len(rows), 5, "Stacking, on the rows where the farm's total is known,")
        table, forecasts, farm, weights = (
            take_rows(data, rows) for data in (table, forecasts, farm, weights)
        )
        self.weights_ = pd.Series(_elastic_net(table, forecasts, farm, weights), list(turbines))
        stacked = self._stack(table, forecasts)
        ranking = _small_trees(num_leaves=7, learning_rate=0.1, random_state=seed)
        gains = np.zeros(stacked.shape[1])
        gains[feature_positions(stacked)] = ranking.fit(stacked, farm, weights).feature_importances_
        self.importances_ = pd.Series(gains, [*column_names(table), *self._added_names()])
        self.support_ = gains >= self.min_importance
        self.support_[: table.shape[1]] |= needs_all
        self.support_[-1] = True
        chosen = take_columns(stacked, np.flatnonzero(self.support_).tolist())
        self.estimator_ = fit_clone(seeded(self.estimator, seed), chosen, farm, weights)
        return self

    def predict_dist(self, X: Any) -> Distribution:
        """The distribution of the farm's power in each row of `X`."""
        check_is_fitted(self, "estimator_")
        table = check_table(self, X, reset=False)
        forecasts = [
            predict_point(model, take_columns(table, self.columns_[name]))
            for name, model in self.turbine_estimators_.items()
        ]
        stacked = self._stack(table, np.column_stack(forecasts))
        chosen = take_columns(stacked, np.flatnonzero(self.support_).tolist())
        return predict_dist(self.estimator_, chosen)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² of the farm's mean, where `y` has the columns of `fit` or the farm's power alone."""
        table = check_table(self, X, reset=False)
        farm = check_target(y, table, multi_output=True)
        farm = farm[:, 0] if farm.shape[1] == 1 else self._split(table, y)[1]
        known = ~np.isnan(farm)
        weights = take_rows(check_weights(sample_weight, table), known)
        return r2_score(farm[known], self.predict(X)[known], sample_weight=weights)

    def _split(
        self, table: Table, y: Any, weights: FloatArray | None = None
    ) -> tuple[dict[Hashable, FloatArray], FloatArray]:
        """Each turbine's power, and the farm's."""
        target = check_target(y, table, multi_output=True, sample_weight=weights)
        turbines = dict(zip(output_names(y, target.shape[1], self.columns), target.T, strict=True))
        if self.total is None:
            return turbines, target.sum(axis=1)
        if self.total not in turbines or len(turbines) == 1:
            raise ValueError(
                f"total={self.total!r} must be a column of y beside those of the turbines; y has "
                f"{list(turbines)}."
            )
        return turbines, turbines.pop(self.total)

    def _fit_turbines(
        self,
        table: Table,
        turbines: dict[Hashable, FloatArray],
        weights: FloatArray | None,
        cv: Any,
        seed: int,
    ) -> FloatArray:
        """Fit each turbine's model. Gives their out-of-fold forecasts, NaN in untested rows."""
        model = seeded(self._turbine_model(), seed)
        tasks = [
            Marginal(name, model, take_columns(table, self.columns_[name]), power, weights, cv)
            for name, power in turbines.items()
        ]
        results = run_tasks(
            _fit_turbine, tasks, n_jobs=self.n_jobs, verbose=self.verbose, label="turbines"
        )
        self.turbine_estimators_ = dict(zip(turbines, (fit for fit, _ in results), strict=True))
        return np.column_stack([forecast for _, forecast in results])

    def _turbine_model(self) -> Any:
        return _small_trees() if self.turbine_estimator is None else self.turbine_estimator

    def _added_names(self) -> list[str]:
        return [f"forecast_{name}" for name in (*self.weights_.index, "total")]

    def _stack(self, table: Table, forecasts: FloatArray) -> Table:
        added = np.column_stack([forecasts, forecasts @ self.weights_.to_numpy()])
        if not isinstance(table, pd.DataFrame):
            return np.hstack([table, added])
        stacked = pd.concat([table, pd.DataFrame(added, table.index, self._added_names())], axis=1)
        if stacked.columns.has_duplicates:
            raise ValueError(
                f"The column {stacked.columns[stacked.columns.duplicated()][0]!r} would occur "
                "twice with the turbines' forecasts. Rename it in X, or the turbine in y; if it "
                "is the farm's meter, name it with total=."
            )
        # scikit-learn refuses a mix of numbers and text as names.
        return keyed(stacked.rename(columns=str), find_keys(table))

    def __sklearn_tags__(self) -> Tags:
        models = {"farm": self.estimator, "turbine": self._turbine_model()}
        tags = joint_tags(super().__sklearn_tags__(), models)
        tags.target_tags.single_output = True
        return tags


def _names_columns(estimator: Any) -> bool:
    """Whether dropping a column of X could take one that the estimator needs, or shift it."""
    named = False
    for path, value in estimator.get_params().items():
        name = path.rpartition("__")[2]
        if name in _COLUMN_PARAMETERS and value is not None:
            listed = value if pd.api.types.is_list_like(value) else [value]
            if any(isinstance(each, Integral) and int(each) < 0 for each in listed):
                raise ValueError(
                    f"The estimator's {path} counts columns from the right, where the turbines' "
                    "forecasts are added. Give a name, or a position from the left."
                )
            named = True
        by_column = name == "feature_weights" and not isinstance(value, str | None)
        named |= by_column or name in _NESTING_PARAMETERS
    return named


def _small_trees(**params: Any) -> QuantileGBT:
    return QuantileGBT(levels=np.arange(0.05, 1, 0.1), n_refinements=0, cv=2, **params)


def _fit_turbine(task: Marginal) -> tuple[Any, FloatArray]:
    with naming_missing_columns(task.estimator, task.X):
        model, unseen = fit_marginal(task, method="predict")
    forecast = np.full(len(task.y), np.nan)
    forecast[unseen.rows] = unseen.forecast.ravel()
    # The model has not seen the rows where this turbine has no measurement.
    if (missing := np.isnan(task.y)).any():
        forecast[missing] = predict_point(model, take_rows(task.X, missing))
    return model, forecast


def _elastic_net(
    table: Table, forecasts: FloatArray, farm: FloatArray, weights: FloatArray | None
) -> FloatArray:
    """Gilbert's equation 4, with both penalties chosen on blocks of time."""
    # Without a unit, the balance of the two penalties means the same for kW and MW.
    inputs, output = np.abs(forecasts).max() or 1.0, np.abs(farm).max() or 1.0
    net = ElasticNetCV(
        l1_ratio=[0.1, 0.5, 0.9],
        # With weaker penalties the descent does not converge for turbines that are nearly alike.
        alphas=np.geomspace(1e-2, 1e-4, 7),
        fit_intercept=False,
        max_iter=100_000,
        # In a fixed order, the descent crawls along turbines that are nearly alike.
        selection="random",
        random_state=0,
        cv=list(BlockKFold().split(table)),
    )
    return net.fit(forecasts / inputs, farm / output, weights).coef_ * output / inputs
