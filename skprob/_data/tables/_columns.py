"""Columns by name or position."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.tables._table import Column, Table
from skprob._data.time import time_columns
from skprob._data.validation import FloatArray, as_floats, check_finite


def feature_positions(X: Table) -> list[int]:
    """The positions of the columns that are features: all but those that hold times."""
    times = time_columns(X)
    return [position for position in range(X.shape[1]) if position not in times]


def without_times(X: Table, fitted: Any = None) -> Table:
    """`X` less its columns of times, but for any on which the model `fitted` was trained."""
    # Format 1 took times in text for categories.
    learned, names = list(getattr(fitted, "feature_names_in_", ())), column_names(X)
    times = [position for position in time_columns(X) if names[position] not in learned]
    return take_columns(X, [position for position in range(len(names)) if position not in times])


def column_as_floats(column: pd.Series, name: Column) -> FloatArray:
    if column.dtype.kind == "m":
        return as_floats(column / pd.Timedelta(hours=1), "X")
    if column.dtype.kind == "M":
        raise ValueError(
            f"Column {name!r} of X holds timestamps, which are not a feature. Name a column of "
            "numbers instead."
        )
    return as_floats(column, f"Column {name!r} of X")


def column_names(X: Table) -> list[Column]:
    """The columns' names, or their positions for an array."""
    return X.columns.tolist() if isinstance(X, pd.DataFrame) else list(range(X.shape[1]))


def column_positions(X: Table, columns: Column | Iterable[Column], parameter: str) -> list[int]:
    """The positions of columns given by name or position; `parameter` is named in errors."""
    names = column_names(X)
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    positions = []
    wanted: Any = columns if several else [columns]
    for column in wanted:
        if names.count(column) > 1:
            raise ValueError(f"{parameter} names {column!r}, which X has twice. Rename one.")
        if column in names:
            positions.append(names.index(column))
        elif isinstance(column, Integral) and -len(names) <= int(column) < len(names):
            positions.append(int(column) % len(names))
        elif isinstance(X, pd.DataFrame):
            shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
            raise ValueError(f"{parameter} names {column!r}, but the columns of X are {shown}.")
        else:
            raise ValueError(
                f"{parameter} names {column!r}, but X is an array of {len(names)} unnamed "
                "columns. Give a position, or pass a DataFrame (in a pipeline, call "
                "set_output(transform='pandas'))."
            )
    return positions


def take_columns(X: Table, positions: list[int]) -> Table:
    """Columns by position, whatever their names."""
    if positions == list(range(X.shape[1])):
        return X
    return X.iloc[:, positions] if isinstance(X, pd.DataFrame) else X[:, positions]


def numeric_column(X: Table, column: Column, parameter: str) -> FloatArray:
    """One column as floats, durations in hours."""
    return column_as_floats(_one_column(X, column, parameter), column)


def _one_column(X: Table, column: Column, parameter: str) -> pd.Series:
    (position,) = column_positions(X, [column], parameter)
    return X.iloc[:, position] if isinstance(X, pd.DataFrame) else pd.Series(X[:, position])


def finite_column(X: Table, column: Column, parameter: str) -> FloatArray:
    """One column as floats, refusing missing values."""
    values = numeric_column(X, column, parameter)
    name = X.columns[column] if isinstance(X, pd.DataFrame) and column not in X else column
    check_finite(values, f"Column {name!r} of X")
    return values


def lead_column(X: Table, lead_time: Column | None) -> FloatArray:
    """Each row's lead time, from the column that an estimator names; zeros if it names none."""
    return np.zeros(len(X)) if lead_time is None else finite_column(X, lead_time, "lead_time")
