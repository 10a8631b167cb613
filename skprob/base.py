"""What makes an estimator a forecaster, and how to reach one inside scikit-learn's wrappers."""

import warnings
from contextlib import suppress
from functools import partial
from inspect import isfunction
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import RegressorMixin, clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skprob._data.containers import as_pandas
from skprob._data.experience import learning
from skprob._data.tables import row_index, take_rows, without_times
from skprob._data.time import time_columns, time_order
from skprob._data.validation import FloatArray, check_same_order
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import one_warning
from skprob.distributions import transform

__all__ = ["ForecasterMixin", "predict_dist"]

_LIBRARIES_OF_NUMBERS = ("sklearn", "lightgbm", "xgboost", "catboost", "ngboost", "quantile_forest")


class ForecasterMixin(VersionedPickle, RegressorMixin):
    """Makes a regressor of an estimator that has ``fit`` and ``predict_dist``.

    Put it before ``BaseEstimator`` among the bases. It derives `predict` from ``predict_dist``,
    and requests ``quantiles`` and ``sample_weight`` for scikit-learn's metadata routing. Each call
    of ``fit``, ``partial_fit`` or ``predict_dist`` gives one ``ForecastWarning`` at most.

    A forecaster that makes folds of its own may add ``fit_out_of_fold(X, y, sample_weight=None)``,
    which wrappers and ensembles then call in place of fitting it once for each fold. It fits as
    ``fit`` does, with NaN in `y` for not measured. It returns an
    :class:`~skprob.model_selection.OutOfFold` whose forecasts have not seen their own block of
    time, or None to decline. Set ``takes_unmeasured = True`` on the class if ``fit`` also takes
    NaN in `y`; otherwise wrappers leave those rows out.

    Wrappers never guess from a parameter's name. A class lists in ``farm_parameters`` those of
    ``"site"``, ``"time"``, ``"capacity"`` and ``"limit"`` that it takes in skprob's sense.

    See Also
    --------
    predict_dist : Gets the forecast through pipelines and searches.
    """

    __metadata_request__predict: ClassVar = {"quantiles": True}
    __metadata_request__fit: ClassVar = {"sample_weight": True}
    takes_unmeasured: ClassVar[bool] = False
    farm_parameters: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        for name, method in list(vars(cls).items()):
            if isfunction(method) and name in ("fit", "fit_out_of_fold"):
                setattr(cls, name, learning(method))
            elif isfunction(method) and name in ("partial_fit", "predict_dist", "predict_total"):
                setattr(cls, name, one_warning()(method))
        super().__init_subclass__(**kwargs)

    def predict_dist(self, X: Any) -> Any:
        """The forecast distribution of each row of `X`."""
        raise NotImplementedError(f"{type(self).__name__} must define predict_dist(X).")

    def predict(self, X: Any, quantiles: ArrayLike | None = None) -> FloatArray:
        """The mean of each row's forecast, or its quantiles.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
        quantiles : float or array-like of shape (k,), optional
            Levels from 0 to 1.

        Returns
        -------
        ndarray of shape (n,) or (n, k)
            With several outputs, ``(n, n_outputs)`` or ``(n, n_outputs, k)``.
        """
        forecast = self.predict_dist(X)
        return forecast.mean() if quantiles is None else forecast.quantile(quantiles)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² of the mean. It ignores the spread: in a search, use ``scoring=crps_scorer``."""
        check_same_order(y, row_index(X), "y")
        check_same_order(sample_weight, row_index(X), "sample_weight")
        return super().score(X, y, sample_weight)


@one_warning()
def predict_dist(model: Any, X: Any, **params: Any) -> Any:
    """The forecast distribution of a fitted model, however scikit-learn has wrapped it.

    Parameters
    ----------
    model : estimator
        A forecaster, inside any nesting of ``Pipeline``, fitted searches, ``FrozenEstimator``,
        ``StackingRegressor`` (as its final estimator) and ``TransformedTargetRegressor`` with a
        monotone function. Rounding in its inverse can
        move a point mass just off zero, which misleads the PIT and coverage; no forecaster
        needs its target rescaled.
    X : array-like of shape (n, n_features)
    **params
        Passed to the forecaster's ``predict_dist``.

    Returns
    -------
    Distribution or Scenarios
        On the index of `X`, if it has one.

    See Also
    --------
    skprob.distributions.Distribution : What the forecast can do.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skprob import Climatology, predict_dist
    >>> model = make_pipeline(StandardScaler(), Climatology()).fit([[1], [2], [3]], [0, 4, 5])
    >>> predict_dist(model, [[2]]).median()
    array([4.])
    """
    forecast = _predict_inside(model, inputs_for(model, X), params)
    index = row_index(X)
    # A step that returns arrays has lost the index on the way.
    if index is not None and len(index) == len(forecast):
        return forecast.with_index(index)
    return forecast


def _predict_inside(model: Any, X: Any, params: dict[str, Any]) -> Any:
    if isinstance(model, Pipeline):
        return _predict_inside(model.steps[-1][1], _through_steps(model, X), params)
    if isinstance(model, StackingRegressor):
        stacked = model.transform(X)
        return _predict_inside(model.final_estimator_, stacked, params)
    if isinstance(model, FrozenEstimator):
        return _predict_inside(model.estimator, X, params)
    if isinstance(model, TransformedTargetRegressor):
        check_is_fitted(model)
        forecast = _predict_inside(model.regressor_, X, params)
        return transform(forecast, partial(_invert, model.transformer_), outside="hold")
    if _is_search(model):
        check_is_fitted(model)
        if not hasattr(model, "best_estimator_"):
            raise ValueError("The search kept no model. Fit it with refit=True or a scorer's name.")
        return _predict_inside(model.best_estimator_, X, params)
    check_forecaster(model)
    return model.predict_dist(X, **params)


def _through_steps(pipeline: Pipeline, X: Any) -> Any:
    for _, step in pipeline.steps[:-1]:
        if step is not None and step != "passthrough":
            X = step.transform(X)
    return X


def _invert(transformer: Any, values: FloatArray) -> FloatArray:
    """The inverse transform, without the rounding that would move a point mass off zero."""
    with warnings.catch_warnings():
        # A far tail often leaves a power transform's range; `transform` says so if it matters.
        warnings.filterwarnings("ignore", "Some values in column", UserWarning)
        original = np.asarray(transformer.inverse_transform(values))
    # Rounding may leave the transformer's domain, and then there is nothing to mend.
    with suppress(ValueError):
        finite = np.isfinite(original)
        # Transformers refuse infinity, so another row stands in where a tail left the domain.
        stand_ins = np.take_along_axis(original, finite.argmax(axis=0)[np.newaxis], axis=0)
        tidy = np.where(finite, original, stand_ins).round(9)
        exact = finite & (np.asarray(transformer.transform(tidy)) == values)
        return np.where(exact, tidy, original)
    return original


def _is_search(model: Any) -> bool:
    own = getattr(model, "__dict__", {})
    return not hasattr(model, "predict_dist") and {"estimator", "refit", "scoring"} <= own.keys()


def inner_estimator(model: Any) -> Any:
    """The estimator that a wrapper holds, the fitted one if there is one; None for no wrapper."""
    if isinstance(model, Pipeline):
        return model.steps[-1][1]
    if isinstance(model, FrozenEstimator):
        return model.estimator
    if isinstance(model, TransformedTargetRegressor):
        return getattr(model, "regressor_", model.regressor)
    if isinstance(model, StackingRegressor) and is_forecaster(model.final_estimator):
        return getattr(model, "final_estimator_", model.final_estimator)
    return getattr(model, "best_estimator_", model.estimator) if _is_search(model) else None


def final_estimator(model: Any) -> Any:
    """The estimator at the heart of pipelines, searches and other wrappers, fitted or not."""
    inner = inner_estimator(model)
    return model if inner is None else final_estimator(inner)


def is_forecaster(model: Any) -> bool:
    """Whether `predict_dist` will work on the model once it is fitted."""
    return hasattr(final_estimator(model), "predict_dist")


def check_forecaster(model: Any) -> None:
    """Refuse a model that gives no distribution."""
    if not is_forecaster(model):
        raise TypeError(
            f"{type(final_estimator(model)).__name__} gives no forecast distribution. Use a "
            "skprob forecaster, or wrap a regressor in ParametricForecaster."
        )


def fit_clone(model: Any, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Any:
    """Fit a clone of any model on the rows in order of time.

    The weights reach its final step with routing off or on.
    """
    fresh = clone(model)
    if (order := _training_order(fresh, X)) is not None:
        X, y, sample_weight = (take_rows(part, order) for part in (X, y, sample_weight))
    X = inputs_for(fresh, X)
    if sample_weight is None:
        return fresh.fit(X, y)
    prefix, step = "", fresh
    while not isinstance(step, FrozenEstimator | StackingRegressor) and (
        (inner := inner_estimator(step)) is not None
    ):
        prefix += f"{step.steps[-1][0]}__" if isinstance(step, Pipeline) else ""
        step = inner
    if isinstance(step, FrozenEstimator):
        return fresh.fit(X, y)
    if not (
        has_fit_parameter(step, "sample_weight")
        or isinstance(step, StackingRegressor | VotingRegressor)
    ):
        raise TypeError(
            f"{type(step).__name__} takes no sample_weight. Fit without weights, or use an "
            "estimator that takes them."
        )
    with config_context(enable_metadata_routing=False):
        return fresh.fit(X, y, **{f"{prefix}sample_weight": sample_weight})


def partial_fit_inside(model: Any, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> None:
    """Call ``partial_fit`` of a fitted model, or of the last step of its pipeline."""
    X = inputs_for(model, X)
    while isinstance(model, Pipeline) or _is_search(model):
        X = _through_steps(model, X) if isinstance(model, Pipeline) else X
        model = inner_estimator(model)
    model.partial_fit(X, y, **({} if sample_weight is None else {"sample_weight": sample_weight}))


def _training_order(model: Any, X: Any) -> np.ndarray | None:
    """The order of time, or None if the rows are in it or must stay where they are."""
    try:
        order = time_order(X)
    except ValueError:
        return None
    if (np.diff(order) > 0).all():
        return None
    settings = model.get_params() if hasattr(model, "get_params") else {}
    folds = [value for name, value in settings.items() if name.rpartition("__")[2] == "cv"]
    names_positions = any(np.iterable(cv) and not isinstance(cv, str) for cv in folds)
    return None if names_positions else order


def inputs_for(model: Any, X: Any) -> Any:
    """`X`, less its columns of times if the model's first step takes numbers alone."""
    if _may_read_times(model) or not time_columns(table := as_pandas(X)):
        return X
    return without_times(table, model)


def _may_read_times(model: Any) -> bool:
    if isinstance(model, Pipeline):
        steps = [step for _, step in model.steps if step is not None and step != "passthrough"]
        return not steps or _may_read_times(steps[0])
    if isinstance(model, ColumnTransformer | FunctionTransformer):
        return True
    if type(model).__module__.partition(".")[0] not in _LIBRARIES_OF_NUMBERS:
        return True
    if isinstance(model, FrozenEstimator):
        return _may_read_times(model.estimator)
    settings = model.get_params().items()
    parts = [part for name, part in settings if "__" not in name and name != "final_estimator"]
    return any(_may_read_times(part) for part in parts if hasattr(part, "fit"))


def seeded(model: Any, seed: int) -> Any:
    """A clone of the model in which every ``random_state`` left at None is `seed`."""
    fresh = clone(model)
    if isinstance(fresh, FrozenEstimator):
        return fresh
    unset = [
        name
        for name, value in fresh.get_params().items()
        if value is None and name.rpartition("__")[2] == "random_state"
    ]
    return fresh.set_params(**dict.fromkeys(unset, seed))


def inherit_tags(tags: Tags, model: Any) -> Tags:
    """`tags`, saying of NaN and of a poor score what the model's final step says."""
    final = final_estimator(model)
    if hasattr(final, "__sklearn_tags__"):
        inner = get_tags(final)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        tags.regressor_tags.poor_score = getattr(inner.regressor_tags, "poor_score", False)
    return tags
