"""Point forecasts for the estimators that put a distribution around one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags

from skprob._tables import Column, Table, numeric_column, row_index
from skprob._validation import (
    Bounds,
    FloatArray,
    as_floats,
    check_finite,
    check_same_order,
    check_weights,
    clip_to_bounds,
    weights_or_ones,
)
from skprob.base import final_estimator, fit_clone
from skprob.model_selection import out_of_fold


def fit_point_model(
    owner: Any, X: Table, y: FloatArray, weights: FloatArray | None
) -> tuple[Any, Any, FloatArray]:
    """Fit `owner.estimator`; also gives the rows forecast out of fold, and their forecasts."""
    model = owner.estimator
    if not (hasattr(model, "fit") and hasattr(final_estimator(model), "predict")):
        raise TypeError(f"estimator must be a regressor, with fit and predict; got {model!r}.")
    if isinstance(model, FrozenEstimator) and owner.cv is None:
        return model, slice(None), predict_point(model, X)
    with _naming_missing_columns(model, X):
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


def predict_point(model: Any, X: Table) -> FloatArray:
    """One finite forecast a row."""
    with _naming_missing_columns(model, X):
        return _checked(model.predict(X), len(X))


def finite_column(X: Table, column: Column, parameter: str) -> FloatArray:
    """One column as floats, refusing missing values."""
    values = numeric_column(X, column, parameter)
    name = X.columns[column] if isinstance(X, pd.DataFrame) and column not in X else column
    check_finite(values, f"Column {name!r} of X")
    return values


def check_same_unit(forecasts: FloatArray, bounds: Bounds, name: str) -> None:
    """Refuse forecasts of the target that lie further out than the bounds are apart."""
    clip_to_bounds(forecasts, bounds, name, tolerance=1)


def weight_unit(sample_weight: ArrayLike | None, n_rows: int) -> float:
    """What `check_weights` divides these weights by."""
    given = as_floats(1 if sample_weight is None else sample_weight, "sample_weight")
    return float(given.max() / weights_or_ones(sample_weight, n_rows).max())


def later_weights(sample_weight: ArrayLike | None, X: Table, unit: float) -> FloatArray:
    """Weights for `partial_fit`, in the `unit` of the first call's; ones for None."""
    if sample_weight is None:
        return np.ones(len(X))
    check_same_order(sample_weight, row_index(X), "sample_weight")
    given = as_floats(sample_weight, "sample_weight")
    # A whole piece may be left out, such as a day of curtailment.
    check_weights(given if given.any() else given + 1, X)
    return np.ones(len(X)) * given / unit


def inherit_tags(tags: Tags, model: Any) -> Tags:
    """`tags`, saying of NaN and of a poor score what the model's final step says."""
    final = final_estimator(model)
    if hasattr(final, "__sklearn_tags__"):
        inner = get_tags(final)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        tags.regressor_tags.poor_score = getattr(inner.regressor_tags, "poor_score", False)
    return tags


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
def _naming_missing_columns(model: Any, X: Table) -> Iterator[None]:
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
