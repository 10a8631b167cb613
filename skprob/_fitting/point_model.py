"""Point forecasts for the estimators that put a distribution around one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Table, check_numbers
from skprob._data.validation import FloatArray, as_floats, check_finite
from skprob._runtime.pickling import VersionedPickle
from skprob.base import final_estimator, fit_clone, inputs_for
from skprob.model_selection import out_of_fold


def fit_point_model(
    owner: Any, X: Table, y: FloatArray, weights: FloatArray | None
) -> tuple[Any, Any, FloatArray]:
    """Fit `owner.estimator`; also gives the rows forecast out of fold, and their forecasts."""
    model = owner.estimator
    if not (hasattr(model, "fit") and hasattr(final_estimator(model), "predict")):
        raise TypeError(f"estimator must be a regressor, with fit and predict; got {model!r}.")
    if not isinstance(final_estimator(model), VersionedPickle):
        check_numbers(owner, X, reset=True)
    if is_prefit(model, owner.cv):
        return model, slice(None), predict_point(model, X)
    with naming_missing_columns(model, X):
        rows, forecast, _ = out_of_fold(
            model,
            X,
            y,
            cv=owner.cv,
            method="predict",
            sample_weight=weights,
            n_jobs=owner.n_jobs,
            verbose=owner.verbose,
        )
    if weights is not None and not weights[rows].any():
        raise ValueError("Every row that cv tests has weight 0. Choose other folds or weights.")
    return fit_clone(model, X, y, weights), rows, _checked(forecast, len(rows))


def is_prefit(model: Any, cv: Any) -> bool:
    """Whether a wrapper is to take its model as it is, and the rows as new to that model."""
    if not (isinstance(cv, str) and cv == "prefit"):
        return isinstance(model, FrozenEstimator) and cv is None
    check_is_fitted(
        final_estimator(model),
        msg="cv='prefit' needs a fitted estimator, and this %(name)s is not. Fit it first. Inside "
        "a search or another wrapper, which clones it, wrap it in FrozenEstimator.",
    )
    return True


def own_point(owner: Any, X: Table) -> FloatArray:
    """The forecast of the model from `fit_point_model`, with a warning of strange rows."""
    point = predict_point(owner.estimator_, X)
    if not isinstance(final_estimator(owner.estimator_), VersionedPickle):
        check_numbers(owner, X, reset=False)
    return point


def predict_point(model: Any, X: Table) -> FloatArray:
    """One finite forecast a row."""
    with naming_missing_columns(model, X):
        return _checked(model.predict(inputs_for(model, X)), len(X))


def _checked(prediction: Any, n_rows: int) -> FloatArray:
    forecast = as_floats(prediction, "The prediction")
    if forecast.size != n_rows:
        raise ValueError(
            f"estimator must predict one value a row; it gave shape {forecast.shape} for "
            f"{n_rows} rows."
        )
    check_finite(forecast, "The estimator's prediction", "Check its input and its settings.")
    return forecast.reshape(n_rows)


@contextmanager
def naming_missing_columns(model: Any, X: Table) -> Iterator[None]:
    # Tags cannot tell in advance: a pipeline may fill or drop the column.
    try:
        yield
    except ValueError as error:
        missing = pd.DataFrame(X).isna().sum().loc[lambda counts: counts > 0]
        if missing.empty or "contains NaN" not in str(error):
            raise
        raise ValueError(
            f"Column {missing.index[0]!r} of X has NaN in {missing.iloc[0]} of {len(X)} rows, "
            f"which {type(final_estimator(model)).__name__} cannot use. Drop or fill those rows."
        ) from error
