"""A model for each output, and its forecasts of rows that it has not seen."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import Tags, get_tags

from skprob._data.containers import as_pandas
from skprob._data.tables import Table, column_positions, take_rows
from skprob._data.time import row_times
from skprob._data.validation import FloatArray, IntArray, check_choice, check_target
from skprob._online.folds import list_folds
from skprob.base import check_forecaster, predict_dist, seeded
from skprob.distributions import Distribution
from skprob.model_selection import OutOfFold, out_of_fold


class Marginal(NamedTuple):
    """What one model learns from. A long table has `groups`: the run of each of its rows."""

    name: Hashable
    estimator: Any
    X: Table
    y: FloatArray
    weights: FloatArray | None
    cv: Any
    groups: IntArray | None = None


def output_names(y: Any, n_outputs: int, *named: Any) -> list[Hashable]:
    """The columns of `y`; for an array, the labels of the first of `named` that has enough."""
    y = as_pandas(y)
    if isinstance(y, pd.DataFrame):
        if y.columns.has_duplicates:
            raise ValueError(f"y has the column {y.columns[y.columns.duplicated()][0]!r} twice.")
        return list(y.columns)
    if isinstance(y, pd.Series) and y.name not in (None, ""):
        return [y.name]
    for source in named:
        labels = source.index if isinstance(source, pd.DataFrame) else source
        if isinstance(labels, pd.Index | Mapping) and len(labels) == n_outputs:
            return list(labels)
    return list(range(n_outputs))


def named_target(y: Any, X: Table, names: list[Hashable], weights: Any = None) -> FloatArray:
    """`y` with its columns in the order of `names`. Those of a table are matched by name."""
    y = as_pandas(y)
    target = check_target(y, X, multi_output=True, sample_weight=weights)
    labels = list(y.columns) if isinstance(y, pd.DataFrame) else names
    if target.shape[1] != len(names) or set(labels) != set(names):
        raise ValueError(f"y must have the columns {names}, with NaN where unmeasured.")
    return target[:, [labels.index(name) for name in names]]


def output_columns(X: Table, columns: Any, names: Sequence[Hashable]) -> dict[Hashable, list[int]]:
    """The positions in `X` of each output's features."""
    if columns is None:
        return {name: list(range(X.shape[1])) for name in names}
    _check_covers(columns, names, "columns")
    return {name: column_positions(X, columns[name], f"columns[{name!r}]") for name in names}


def output_estimators(
    estimator: Any, names: Sequence[Hashable], seed: int, *, prefit: bool = False
) -> dict[Hashable, Any]:
    """A seeded clone for each output, of one forecaster or of a dict of them."""
    models = estimator if isinstance(estimator, Mapping) else dict.fromkeys(names, estimator)
    _check_covers(models, names, "estimator")
    for name in names:
        check_forecaster(models[name])
    return {name: models[name] if prefit else seeded(models[name], seed) for name in names}


def joint_tags(tags: Tags, estimator: Any) -> Tags:
    """The tags of a model of several outputs, each forecast by `estimator`."""
    models = estimator.values() if isinstance(estimator, Mapping) else [estimator]
    inner = [get_tags(model) for model in models]
    tags.target_tags.multi_output, tags.target_tags.single_output = True, False
    tags.input_tags.allow_nan = all(each.input_tags.allow_nan for each in inner)
    tags.regressor_tags.poor_score = any(
        each.regressor_tags and each.regressor_tags.poor_score for each in inner
    )
    return tags


def _check_covers(mapping: Any, names: Sequence[Hashable], parameter: str) -> None:
    if not isinstance(mapping, Mapping):
        raise ValueError(f"{parameter} must be a dict with an entry for each column of y.")
    if lacking := [name for name in names if name not in mapping]:
        raise ValueError(
            f"{parameter} has no entry for {lacking[:10]}; its keys begin {list(mapping)[:5]}. "
            "Give it one for each column of y."
        )


def shared_folds(cv: Any, X: Table, y: Any, *, prefit: bool = False) -> Any:
    """A number of blocks as it is; anything else as a list of splits, which all outputs can use."""
    if prefit and isinstance(cv, str):
        check_choice(cv, "A cv that is text", ["prefit"])
        return cv
    if cv is None or isinstance(cv, Integral):
        return cv
    return list_folds(cv, X, y)


def fit_marginal(task: Marginal, method: str = "predict_dist") -> tuple[Any, OutOfFold]:
    """The model fitted on the measured rows, and its out-of-fold forecasts of them."""
    measured = np.flatnonzero(~np.isnan(task.y))
    if isinstance(task.cv, str):
        forecast = predict_dist(task.estimator, task.X)
        return task.estimator, OutOfFold(measured, forecast[measured], [])
    if not measured.size:
        raise ValueError(
            f"y has no measurement of {task.name!r}. Drop that column, or use a PooledForecaster."
        )
    X, y, weights = (take_rows(data, measured) for data in (task.X, task.y, task.weights))
    try:
        folds = _own_folds(task.cv, measured if task.groups is None else task.groups[measured])
        # Blocks of valid times keep overlapping runs apart; without times, whole runs must.
        by_time = folds is None and row_times(X) is not None
        if task.groups is not None and not isinstance(folds, list) and not by_time:
            runs, run = np.unique(task.groups[measured], return_inverse=True)
            folds = _own_folds(list_folds(folds, runs, None), run)
        unseen = out_of_fold(
            task.estimator, X, y, cv=folds, method=method, sample_weight=weights, refit=True
        )
    except ValueError as error:
        error.add_note(f"This arose in the model of {task.name!r}.")
        raise
    return unseen.estimators[0], OutOfFold(measured[unseen.rows], unseen.forecast, [])


def _own_folds(cv: Any, source: IntArray) -> Any:
    """Splits of the rows of X, as splits of the rows that came from the rows `source`."""
    if not isinstance(cv, list):
        return cv
    folds = [tuple(np.flatnonzero(np.isin(source, rows)) for rows in split) for split in cv]
    folds = [(train, test) for train, test in folds if train.size and test.size]
    if not folds:
        raise ValueError("No fold of cv has measurements both to train on and to test.")
    return folds


def pit_values(
    forecast: Distribution, rows: IntArray, y: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Randomised PIT values of the measured `rows` of `y`, which `forecast` covers; else NaN."""
    values = np.full(len(y), np.nan)
    # An idle turbine's small draw belongs to the point mass at zero, not below it.
    observed = np.clip(y[rows], *forecast.bounds)
    values[rows] = forecast.pit(observed, random_state=rng)
    # What was certain, as no power in an outage, would only water the dependence down.
    values[rows[forecast.point_mass(observed) == 1]] = np.nan
    return values
