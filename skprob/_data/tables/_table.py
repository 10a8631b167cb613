"""What counts as a table, and how its rows are picked without losing their times."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skprob._data.containers import as_pandas
from skprob._data.keys import facts_of, keyed, keys_of
from skprob._data.time import find_keys, time_columns
from skprob._data.validation import as_floats
from skprob._data.winds import as_fitted

Column: TypeAlias = Hashable
Table: TypeAlias = pd.DataFrame | np.ndarray


def as_table(X: Any) -> Table:
    """A table as a DataFrame; anything else as a 2-D numeric array, NaN where it is masked."""
    X = as_pandas(X)
    if isinstance(X, pd.DataFrame):
        if 0 in X.shape:
            raise ValueError(f"X has shape {X.shape}; it needs at least one row and one column.")
        return X
    if isinstance(X, np.ma.MaskedArray):
        X = as_floats(X, "X")
    return check_array(X, ensure_all_finite=False, input_name="X")


def with_times(table: Table, model: Any, time: Column | None = None) -> Table:
    """`table` with its keys, so that its folds and any choice of its columns still have them.

    Without `time`, a part of `model` may say which of several is meant. If none does, the
    question is left to the first step that needs the answer.
    """
    if time is not None:
        return keyed(table, find_keys(table, time))
    if isinstance(table, pd.DataFrame) and not keys_of(table):
        with suppress(ValueError):
            if time_columns(table) or table.index.nlevels > 1:
                told = stated(model, "time", "groups")
                groups = np.atleast_1d(np.array(told.get("groups", []), dtype=object)).tolist()
                return keyed(table, find_keys(table, told.get("time"), exclude=groups))
    return table


def parts_of(model: Any) -> Iterator[Any]:
    """The model and every estimator inside it, from the outside in."""
    yield model
    for part in model.get_params().values() if hasattr(model, "get_params") else ():
        if isinstance(model, FrozenEstimator) or isinstance(part, FrozenEstimator):
            yield from parts_of(part)
        elif hasattr(part, "fit"):
            yield part


def stated(model: Any, *roles: str) -> dict[str, Any]:
    """The settings of the outermost part that lists any of `roles` in its ``farm_parameters``."""
    for part in parts_of(model):
        own = [role for role in roles if role in getattr(type(part), "farm_parameters", ())]
        if found := {role: value for role in own if (value := getattr(part, role)) is not None}:
            return found
    return {}


def check_table(estimator: Any, X: Any, *, reset: bool) -> Table:
    """`as_table`, recording (`reset`) or checking the estimator's columns. For meta-estimators.

    The times of the estimator's `time` reach whatever is fitted on the result.
    """
    table = check_columns(estimator, as_table(X), reset=reset)
    return with_times(table, estimator, getattr(estimator, "time", None))


def check_columns(estimator: Any, table: Table, *, reset: bool) -> Table:
    """scikit-learn's check of the names. A wind that was renamed gets its fitted name."""
    known = None if reset else getattr(estimator, "feature_names_in_", None)
    if known is not None and isinstance(table, pd.DataFrame):
        if table.columns.tolist() == [*known]:  # Each layer of a model asks, so it must be quick.
            return table
        if former := as_fitted(table.columns, known):
            table = keyed(table.rename(columns=former), keys_of(table))
    validate_data(estimator, table, reset=reset, skip_check_array=True)
    return table


def take_rows(data: Any, rows: Any) -> Any:
    """Rows of a table, series or array, by position or mask; None stays None."""
    if data is None:
        return None
    data = as_pandas(data)
    if keys := keys_of(data):
        # As a plain table, which spares the search for the rows by their labels.
        return keyed(pd.DataFrame(data).iloc[rows], keys.take(rows), facts_of(data))
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[rows]
    return (data if isinstance(data, np.ma.MaskedArray) else np.asarray(data))[rows]


def row_index(X: Any) -> pd.Index | None:
    """The pandas index of `X`, if it has one."""
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else None


def row_labels(X: Any, rows: np.ndarray) -> Any:
    """The labels of some rows of `X`, or their positions if it has no index."""
    return rows if (index := row_index(X)) is None else index[rows]
