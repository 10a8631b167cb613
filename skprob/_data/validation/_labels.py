"""That labelled input belongs to the rows and outputs that it is given for."""

from collections.abc import Hashable, Iterable, Sized
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.time import as_times, holds_times, row_times
from skprob._data.validation._numbers import FloatArray, as_floats, check_finite


def same_labels(first: Any, second: Any) -> bool:
    """Whether two indexes are equal, or hold the same instants on different clocks."""
    if first.equals(second):
        return True
    if len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    return all(
        np.all(mine == theirs) for mine, theirs in zip(_levels(first), _levels(second), strict=True)
    )


def _levels(index: pd.Index) -> list[pd.Index]:
    """The levels of an index, with times of any dtype as timestamps."""
    levels = map(index.get_level_values, range(index.nlevels))
    return [
        as_times(level, "the index", allow_missing=True) if holds_times(level) else level
        for level in levels
    ]


def check_same_order(values: Any, index: pd.Index | None, name: str) -> None:
    """Refuse labelled input that has the rows of `index` in another order, or other times."""
    labels = getattr(values, "index", None)
    if index is None or not isinstance(labels, pd.Index):
        return
    if len(labels) != len(index) or labels.nlevels != index.nlevels or same_labels(labels, index):
        return
    labels, index = (pd.MultiIndex.from_arrays(_levels(each)) for each in (labels, index))
    if labels.isin(index).all() and index.isin(labels).all():
        fault = "the rows that it is for in another order"
    elif _has_times(labels) and _has_times(index):
        fault = "other times than the rows that it is for"
    else:
        return
    unlabel = "to_numpy()" if hasattr(values, "to_numpy") else "with_index(None)"
    raise ValueError(
        f"{name} has {fault}. Select the same rows of both, in the same order; or, to match "
        f"them by position, drop its labels with .{unlabel}."
    )


def _has_times(index: pd.Index) -> bool:
    return any(isinstance(level, pd.DatetimeIndex) for level in _levels(index))


def count_rows(rows: int | Sized, values: Any, name: str) -> int:
    """The number of `rows`. If they are a labelled table, `values` must be in its order."""
    if isinstance(rows, pd.DataFrame):
        check_same_order(values, rows.index, name)
        labels = getattr(values, "index", None)
        # A table may hold in a column or a level the times that `values` has as its index.
        is_timed = isinstance(labels, pd.Index) and labels.nlevels == 1 and holds_times(labels)
        if is_timed and not same_labels(labels, rows.index):
            check_same_order(values, row_times(rows), name)
    return len(rows) if isinstance(rows, Sized) else rows


def goes_by_name(outputs: list[Hashable], labels: Iterable[Hashable]) -> bool:
    """Whether `labels` name outputs. Outputs that are only numbered take others by position."""
    return outputs != list(range(len(outputs))) or set(labels) == set(outputs)


def output_positions(outputs: list[Hashable], names: Any) -> list[int]:
    """The positions of the outputs called `names`; a site stands for all its leads."""
    lookup = {name: [position] for position, name in enumerate(outputs)}
    for position, name in enumerate(outputs):
        if isinstance(name, tuple):
            lookup.setdefault(name[0], []).append(position)
    single = isinstance(names, str) or not isinstance(names, Iterable)
    wanted = [names] if single or (isinstance(names, tuple) and names in lookup) else list(names)
    positions = [position for name in wanted for position in lookup.get(name, [-1])]
    if not positions or -1 in positions or len(set(positions)) < len(positions):
        shown = ", ".join(map(repr, outputs[:30])) + (", ..." if len(outputs) > 30 else "")
        raise ValueError(f"Name one or more of the outputs [{shown}], once each; got {wanted}.")
    return positions


def row_values(values: Any, name: str, n_rows: int, index: pd.Index | None = None) -> FloatArray:
    """A finite parameter that is one number or one for each row, as ``(n,)``."""
    check_same_order(values, index, name)
    array = as_floats(values, name)
    if array.shape not in ((), (n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, or one a row, shape ({n_rows},)."
        )
    check_finite(array, name)
    return np.broadcast_to(array.reshape(-1), n_rows)
