"""A table as the numbers that a model learns from."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from skprob._data.experience import check_experience
from skprob._data.tables._columns import column_as_floats, column_names, take_columns, without_times
from skprob._data.tables._table import Table, as_table, check_columns
from skprob._data.validation import FloatArray, IntArray, as_floats


def check_features(
    estimator: Any, X: Any, *, reset: bool, allow_nan: bool = False, weights: Any = None
) -> FloatArray:
    """The columns of `X` but its times, as floats. Do not write to them: they may be the user's.

    Categorical and text columns become codes into `estimator.categories_[position]`, which
    `reset` learns. A category not seen then is NaN if NaN is allowed, and an error otherwise.
    Later rows give a warning if they are unlike those of `reset` that had positive `weights`.
    """
    table = as_table(without_times(as_table(X), None if reset else estimator))
    check_columns(estimator, table, reset=reset)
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
    seen = features if weights is None else features[weights > 0]
    check_experience(estimator, seen, column_names(table), reset=reset, source=table)
    return features


def check_numbers(estimator: Any, X: Table, *, reset: bool, missing: bool = True) -> None:
    """`check_experience` of the numeric columns, for an estimator that hands `X` to others."""
    frame = pd.DataFrame(X)
    if reset:
        kinds = [dtype.kind for dtype in frame.dtypes]
        estimator._numeric = [place for place, kind in enumerate(kinds) if kind in "iuf"]
    numbers = take_columns(frame, getattr(estimator, "_numeric", []))
    values = as_floats(numbers, "X")
    check_experience(estimator, values, list(numbers), reset=reset, source=X, missing=missing)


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
            features[:, position] = column_as_floats(column, name)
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


def one_hot(features: FloatArray, categories: dict[int, list[Any]]) -> tuple[FloatArray, IntArray]:
    """Expand the codes from `check_features`; also gives each new column's source position."""
    widths = [len(categories.get(position, [0])) for position in range(features.shape[1])]
    source = np.repeat(np.arange(features.shape[1]), widths)
    expanded = features[:, source]
    for position, labels in categories.items():
        expanded[:, source == position] = features[:, [position]] == np.arange(len(labels))
    return expanded, source
