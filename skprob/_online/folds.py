"""The folds that a `cv` stands for: by default, blocks of time."""

import warnings
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar

from skprob._data.tables import Column, Table
from skprob._data.time import duration_seconds, is_number, row_times, to_seconds
from skprob._data.validation import IntArray, check_enough_rows
from skprob._runtime.warnings import users_level


def block_folds(
    X: Any, n_splits: int, block_size: Any, time: Column | None
) -> Iterator[tuple[IntArray, IntArray]]:
    """The training and test rows of `BlockKFold`."""
    check_scalar(n_splits, "n_splits", Integral, min_val=2)
    times = row_times(X, time)
    step = np.arange(len(X)) if times is None else pd.factorize(times, sort=True)[0]
    n_steps = int(step.max(initial=-1)) + 1
    check_enough_rows(n_steps, n_splits, f"A split into {n_splits} blocks of time")
    fold = step * n_splits // n_steps
    if block_size is not None:
        block, n_blocks = _blocks(step, times, block_size)
        if n_blocks >= n_splits:
            fold = block % n_splits
    for number in range(n_splits):
        yield np.flatnonzero(fold != number), np.flatnonzero(fold == number)


def _blocks(step: IntArray, times: pd.DatetimeIndex | None, size: Any) -> tuple[IntArray, int]:
    """Each row's block, and the number of whole blocks."""
    if is_number(size):
        check_scalar(size, "block_size", Integral, min_val=1)
        return step // size, (step.max() + 1) // size
    if times is None:
        raise ValueError(f"block_size={size!r} needs timestamps. Give a number of rows.")
    if not (length := duration_seconds(size, "block_size")):
        raise ValueError(f"block_size must be positive; got {size!r}.")
    seconds = to_seconds(times)
    block, kinds = pd.factorize((seconds - seconds.min()) // length, sort=True)
    return block, len(kinds)


def list_folds(
    cv: Any, X: Table, y: Any, groups: ArrayLike | None = None, time: Column | None = None
) -> list[tuple[IntArray, IntArray]]:
    """The positions of each fold's training and test rows, for the `cv` of `out_of_fold`."""
    if isinstance(cv, str):
        raise ValueError(
            f"cv={cv!r} gives no folds. Give a number or a splitter; to keep a fitted estimator "
            "as it is, wrap it in FrozenEstimator."
        )
    in_blocks = cv is None or isinstance(cv, Integral)
    if in_blocks and groups is not None:
        warnings.warn(
            "Blocks of time ignore groups. Pass cv=GroupKFold().", stacklevel=users_level()
        )
    positions = np.arange(len(X))
    if in_blocks:
        splits = block_folds(X, 5 if cv is None else int(cv), None, time)
    else:
        splits = check_cv(cv).split(X, y, groups)
    folds = [(positions[train], positions[test]) for train, test in splits]
    folds = [(train, test) for train, test in folds if len(test)]
    if not folds:
        raise ValueError("cv tests no row. If it is a generator, it is used up: pass the splitter.")
    rows = np.concatenate([test for _, test in folds])
    if np.unique(rows).size < rows.size:
        raise ValueError(
            "cv tests some rows more than once, so they have no single forecast. Use BlockKFold, "
            "TimeSeriesSplit or RollingOrigin."
        )
    return folds
