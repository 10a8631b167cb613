"""Feature tables: checking them, and picking their columns, rows and times."""

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types
from scipy.sparse import issparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skprob._validation import FloatArray, IntArray, as_floats

Column: TypeAlias = Hashable
Table: TypeAlias = pd.DataFrame | np.ndarray


def as_table(X: Any) -> Table:
    """A DataFrame unchanged; anything else as a 2-D numeric array, NaN allowed."""
    if isinstance(X, pd.DataFrame):
        if 0 in X.shape:
            raise ValueError(f"X has shape {X.shape}; it needs at least one row and one column.")
        return X
    if hasattr(X, "to_pandas") and hasattr(X, "columns") and not issparse(X):
        return as_table(X.to_pandas())
    return check_array(X, ensure_all_finite=False, input_name="X")


def check_table(estimator: Any, X: Any, *, reset: bool) -> Table:
    """`as_table`, recording (`reset`) or checking the estimator's columns. For meta-estimators."""
    table = as_table(X)
    validate_data(estimator, table, reset=reset, skip_check_array=True)
    return table


def check_features(estimator: Any, X: Any, *, reset: bool, allow_nan: bool = False) -> FloatArray:
    """`X` as a float array with the same columns. Do not write to it: it may be the user's.

    Categorical and text columns become codes into `estimator.categories_[position]`, which
    `reset` learns. A category not seen then is NaN if NaN is allowed, and an error otherwise.
    """
    table = check_table(estimator, X, reset=reset)
    if reset:
        estimator.categories_ = _find_categories(table)
    features = _encode(table, estimator.categories_, allow_unseen=allow_nan)
    wrong = np.isinf(features) if allow_nan else ~np.isfinite(features)
    if wrong.any():
        position = int(wrong.any(axis=0).argmax())
        kind = "infinity" if allow_nan else "NaN or infinity"
        raise ValueError(
            f"Column {column_names(table)[position]!r} of X has {kind} in "
            f"{wrong[:, position].sum()} of {len(features)} rows, which "
            f"{type(estimator).__name__} cannot use. Drop or fill those rows."
        )
    return features


def _find_categories(table: Table) -> dict[int, list[Any]]:
    if not isinstance(table, pd.DataFrame):
        return {}
    categories = {}
    for position, (name, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories[position] = column.cat.remove_unused_categories().cat.categories.tolist()
        elif types.is_string_dtype(column.dtype):
            text = column.dropna()[lambda values: [isinstance(v, str) for v in values]]
            if pd.to_numeric(text, errors="coerce").notna().sum() > len(text) / 2:
                raise ValueError(
                    f"Column {name!r} of X holds numbers as text. Convert it with "
                    "pandas.to_numeric, or with .astype('category') if they are labels."
                )
            if len(text):
                categories[position] = sorted(column.dropna().unique(), key=str)
    return categories


def _encode(table: Table, categories: dict[int, list[Any]], *, allow_unseen: bool) -> FloatArray:
    if not categories and (
        isinstance(table, np.ndarray) or all(dtype.kind in "biuf" for dtype in table.dtypes)
    ):
        return as_floats(table, "X")
    features = np.empty(table.shape)
    for position, (name, column) in enumerate(pd.DataFrame(table).items()):
        if position not in categories:
            features[:, position] = _column_as_floats(column, name)
            continue
        codes = pd.Index(categories[position], dtype=object).get_indexer(column.astype(object))
        unseen = column[(codes < 0) & column.notna().to_numpy()]
        if len(unseen) and not allow_unseen:
            raise ValueError(
                f"Column {name!r} of X has the category {unseen.iloc[0]!r}, which was not in the "
                "training data. Refit with it, or encode the column in an earlier step."
            )
        features[:, position] = np.where(codes < 0, np.nan, codes)
    return features


def _column_as_floats(column: pd.Series, name: Column) -> FloatArray:
    if column.dtype.kind == "m":
        return as_floats(column / pd.Timedelta(hours=1), "X")
    if column.dtype.kind == "M":
        raise ValueError(
            f"Column {name!r} of X holds timestamps, which are not a feature. Make it the index, "
            f"or put WindFeatures(time={name!r}) in front."
        )
    return as_floats(column, f"Column {name!r} of X")


def one_hot(features: FloatArray, categories: dict[int, list[Any]]) -> tuple[FloatArray, IntArray]:
    """Expand the codes from `check_features`; also gives each new column's source position."""
    widths = [len(categories.get(position, [0])) for position in range(features.shape[1])]
    source = np.repeat(np.arange(features.shape[1]), widths)
    expanded = features[:, source]
    for position, labels in categories.items():
        expanded[:, source == position] = features[:, [position]] == np.arange(len(labels))
    return expanded, source


def column_names(X: Table) -> list[Column]:
    """The columns' names, or their positions for an array."""
    return list(X.columns) if isinstance(X, pd.DataFrame) else list(range(X.shape[1]))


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


def select_columns(X: Table, columns: Iterable[Column], parameter: str) -> Table:
    """Some columns of `X`, in a table of the same kind."""
    positions = column_positions(X, columns, parameter)
    return X.iloc[:, positions] if isinstance(X, pd.DataFrame) else X[:, positions]


def numeric_column(X: Table, column: Column, parameter: str) -> FloatArray:
    """One column as floats, durations in hours."""
    return _column_as_floats(_one_column(X, column, parameter), column)


def _one_column(X: Table, column: Column, parameter: str) -> pd.Series:
    (position,) = column_positions(X, [column], parameter)
    return X.iloc[:, position] if isinstance(X, pd.DataFrame) else pd.Series(X[:, position])


def take_rows(data: Any, rows: Any) -> Any:
    """Rows of a table, series or array, by position or mask; None stays None."""
    if data is None:
        return None
    return data.iloc[rows] if isinstance(data, pd.DataFrame | pd.Series) else np.asarray(data)[rows]


def row_index(X: Any) -> pd.Index | None:
    """The pandas index of `X`, if it has one."""
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else None


def row_times(X: Any, time: Column | None = None) -> pd.DatetimeIndex | None:
    """Each row's timestamp: the column or index level `time`, else the index's only time level."""
    index = row_index(X)
    levels = [] if index is None else [index.get_level_values(i) for i in range(index.nlevels)]
    if time is None:
        levels = [level for level in levels if isinstance(level, pd.DatetimeIndex)]
        if len(levels) != 1:
            return None
        times = levels[0]
    else:
        named = [level for level in levels if level.name == time]
        times = named[0] if named else pd.Index(_one_column(X, time, "time"))
        if not isinstance(times, pd.DatetimeIndex):
            raise ValueError(
                f"time={time!r} holds {times.dtype}, not timestamps. Use pandas.to_datetime."
            )
    if times.hasnans:
        raise ValueError(f"{times.isna().sum()} rows of X have no timestamp. Drop them.")
    return times


def time_order(X: Table, time: Column | None = None) -> IntArray:
    """Row positions from earliest to latest; as given where `X` has no timestamps."""
    times = row_times(X, time)
    return np.arange(len(X)) if times is None else times.argsort(kind="stable")
