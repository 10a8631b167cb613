"""What counts as a table, and how its rows are picked without losing their times."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skprob._data.containers import as_pandas
from skprob._data.time import SeveralTimesError, hand_on_times, keep_times, row_times, time_columns
from skprob._data.validation import as_floats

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
    """`table`, such that its folds and any choice of its columns still have its times.

    Without `time`, a step of `model` may say which of several is meant. If none does, the
    question is left to the first step that needs the answer.
    """
    try:
        times = row_times(table, time)
        if times is None or (time is None and not time_columns(table)):
            return table
    except SeveralTimesError:
        times = _times_named_by(model, table)
    except ValueError:
        if time is not None:
            raise
        return table
    return table if times is None else hand_on_times(table, table, times)


def _times_named_by(model: Any, table: Any) -> pd.DatetimeIndex | None:
    settings = model.get_params() if hasattr(model, "get_params") else {}
    for path, value in settings.items():
        name = path.rpartition("__")[2]
        with suppress(ValueError):
            if name == "time" and value is not None:
                return row_times(table, value)
            if name == "groups" and value is not None:
                return row_times(table, exclude=np.atleast_1d(value).tolist())
    return None


def check_table(estimator: Any, X: Any, *, reset: bool) -> Table:
    """`as_table`, recording (`reset`) or checking the estimator's columns. For meta-estimators.

    The times of the estimator's `time` reach whatever is fitted on the result.
    """
    table = as_table(X)
    validate_data(estimator, table, reset=reset, skip_check_array=True)
    return with_times(table, estimator, getattr(estimator, "time", None))


def take_rows(data: Any, rows: Any) -> Any:
    """Rows of a table, series or array, by position or mask; None stays None."""
    if data is None:
        return None
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame | pd.Series):
        return keep_times(data, data.iloc[rows], rows)
    return (data if isinstance(data, np.ma.MaskedArray) else np.asarray(data))[rows]


def row_index(X: Any) -> pd.Index | None:
    """The pandas index of `X`, if it has one."""
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else None
