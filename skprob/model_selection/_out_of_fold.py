"""Forecasts of rows that the model has not seen."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.tables import Table, as_table, row_index, row_labels, take_rows, with_times
from skprob._data.validation import (
    FloatArray,
    IntArray,
    as_floats,
    check_choice,
    check_finite,
    check_same_order,
    check_target,
    check_weights,
)
from skprob._online.folds import list_folds
from skprob._runtime.parallel import run_tasks
from skprob._runtime.warnings import one_warning
from skprob.base import check_forecaster, fit_clone, inputs_for, predict_dist
from skprob.distributions import concat
from skprob.model_selection._handover import handed_over


class OutOfFold(NamedTuple):
    """The result of :func:`out_of_fold`."""

    rows: IntArray
    """Positions in ``X`` of the rows that were forecast, in rising order."""
    forecast: Any
    """Their distributions, or an array of point forecasts."""
    estimators: list[Any]
    """Each fold's fitted model, and last that of all rows, as far as they were asked for."""


@one_warning()
def out_of_fold(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    cv: Any = None,
    method: str = "predict_dist",
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    missing: str = "raise",
    return_estimators: bool = False,
    refit: bool = False,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> OutOfFold:
    """Forecast each row with a copy of the model that was not trained on it.

    Every estimator in skprob that learns spread, weights or dependence does it from this.

    Parameters
    ----------
    estimator : estimator
        A forecaster, or any regressor for ``method="predict"``.
    X : array-like of shape (n, n_features)
    y : array-like of shape (n,) or (n, n_outputs)
    cv : int, splitter or iterable of splits, optional
        A number means that many blocks of :class:`BlockKFold`; 5 by default. Test folds need
        not cover all rows, but may not overlap.
    method : {"predict_dist", "predict"}, default="predict_dist"
    groups : array-like of shape (n,), optional
        Passed to the splitter.
    sample_weight : array-like of shape (n,), optional
        Passed to the estimator's final step.
    missing : {"raise", "skip"}, default="raise"
        With ``"skip"``, rows whose `y` is NaN are forecast but not trained on.
    return_estimators : bool, default=False
        Keep each fold's fitted model.
    refit : bool, default=False
        Also fit a clone on all rows, as the last of ``estimators``. With `cv` left at None, a
        forecaster that makes folds of its own, such as :class:`~skprob.QuantileGBT`, then hands
        over their forecasts, and is fitted only once.
    n_jobs : int, optional
        Folds fitted at once, through joblib.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    OutOfFold

    See Also
    --------
    cross_val_predict_dist : Returns only the forecast.
    backtest : Replays history in order.
    """
    check_choice(method, "method", ["predict_dist", "predict"])
    check_choice(missing, "missing", ["raise", "skip"])
    if method == "predict_dist":
        check_forecaster(estimator)
    table = with_times(as_table(X), estimator, getattr(cv, "time", None))
    weights = check_weights(sample_weight, table)
    check_same_order(groups, row_index(table), "groups")
    measured = measured_rows(y, table, weights, missing)
    own_folds = refit and cv is None and groups is None and not return_estimators
    if own_folds and method != "predict" and (got := handed_over(estimator, table, y, weights)):
        return got[1]._replace(estimators=[got[0]])
    folds = [(train[measured[train]], test) for train, test in list_folds(cv, table, y, groups)]
    rows = np.concatenate([test for _, test in folds])
    if not all(len(train) for train, _ in folds):
        raise ValueError("A fold has no measured row to train on. Give more history before it.")

    task = partial(_forecast_fold, estimator, table, y, weights, method, return_estimators)
    results = run_tasks(task, folds, n_jobs=n_jobs, verbose=verbose, label="folds")
    forecasts, models = zip(*results, strict=True)
    order = np.argsort(rows)
    rows = rows[order]
    if method == "predict":
        forecast = np.concatenate(forecasts)[order]
    else:
        forecast = concat(forecasts)[order].with_index(row_labels(table, rows))
    kept = list(models) if return_estimators else []
    if refit:
        data = [
            part if measured.all() else take_rows(part, measured) for part in (table, y, weights)
        ]
        kept.append(fit_clone(estimator, *data))
    return OutOfFold(rows, forecast, kept)


def measured_rows(y: Any, X: Table, weights: FloatArray | None, missing: str) -> np.ndarray:
    """Which rows have a measurement. With `missing` at "raise", all that have weight must."""
    target = check_target(y, X, multi_output=True, sample_weight=weights)
    if missing == "raise" and target.shape[1] == 1:
        check_finite(
            target if weights is None else target[weights > 0],
            "y",
            "Drop those rows, or pass missing='skip'.",
        )
    return np.asarray(~np.isnan(target).all(axis=1))


def _forecast_fold(
    estimator: Any,
    X: Table,
    y: Any,
    weights: FloatArray | None,
    method: str,
    keep_model: bool,
    fold: tuple[IntArray, IntArray],
) -> tuple[Any, Any]:
    train, test = fold
    model = fit_clone(estimator, *(take_rows(part, train) for part in (X, y, weights)))
    if method == "predict":
        forecast = as_floats(model.predict(inputs_for(model, take_rows(X, test))), "The prediction")
    else:
        forecast = predict_dist(model, take_rows(X, test))
    return forecast, model if keep_model else None


def cross_val_predict_dist(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    cv: Any = None,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Any:
    """Out-of-fold forecast distributions. The parameters are those of :func:`out_of_fold`.

    Returns
    -------
    Distribution or Scenarios
        The rows that `cv` tests, in the order of `X`. ``TimeSeriesSplit`` never tests the first
        rows, so pick the observations by the forecast's ``index``: it holds the rows' labels
        for a DataFrame and their positions for an array.

    See Also
    --------
    backtest : Replays history in order.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import TimeSeriesSplit
    >>> from skprob import Climatology
    >>> from skprob.model_selection import cross_val_predict_dist
    >>> X, y = np.zeros((6, 1)), np.arange(6.0)
    >>> forecast = cross_val_predict_dist(Climatology(), X, y, cv=TimeSeriesSplit(2))
    >>> y[forecast.index]
    array([2., 3., 4., 5.])
    """
    return out_of_fold(
        estimator,
        X,
        y,
        cv=cv,
        groups=groups,
        sample_weight=sample_weight,
        missing=missing,
        n_jobs=n_jobs,
        verbose=verbose,
    ).forecast
