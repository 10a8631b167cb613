"""The measurements that an estimator learns from."""

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_array, column_or_1d

from skprob._data.containers import as_pandas
from skprob._data.validation._bounds import Bounds, check_bounds, clip_to_bounds
from skprob._data.validation._labels import count_rows
from skprob._data.validation._numbers import FloatArray, as_floats, check_finite, check_real
from skprob._data.validation._weights import relative_weights


def check_target(
    y: Any,
    rows: int | Sized,
    bounds: Bounds = None,
    *,
    multi_output: bool = False,
    sample_weight: ArrayLike | None = None,
) -> FloatArray:
    """A float copy of the target, clipped to the bounds.

    `rows` is the table of features, or its length. One output is `(n,)` and finite. With
    `multi_output` it is `(n, n_outputs)`, NaN allowed. A row whose `sample_weight` is zero may
    hold anything: it is drawn in to the range of the other rows.
    """
    n_rows = count_rows(rows, y, "y")
    y = as_pandas(y)
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if isinstance(y, pd.Series | pd.DataFrame | np.ma.MaskedArray):
        y = as_floats(y, "y")
    check_real(y, "y")
    target = check_array(
        y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name="y"
    )
    if len(target) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: X has {n_rows} rows and y has shape "
            f"{target.shape}. Join them on time first."
        )
    target = target.reshape(n_rows, -1) if multi_output else column_or_1d(target, warn=True)
    if sample_weight is not None:
        target = _without_unweighted(target, relative_weights(sample_weight, rows) == 0, bounds)
    if multi_output:
        check_finite(target[~np.isnan(target)], "y", "Mark a missing measurement with NaN.")
    else:
        check_finite(target, "y", "Drop those rows from X and y.")
    return clip_to_bounds(target, bounds)


def _without_unweighted(target: FloatArray, unweighted: np.ndarray, bounds: Bounds) -> FloatArray:
    """`target` with the wild values of the `unweighted` rows drawn in to the others' range."""
    counted = target[~unweighted]
    counted = counted[np.isfinite(counted)]
    if not counted.size:
        return np.full(target.shape, np.clip(0.0, *check_bounds(bounds)))
    tame = np.clip(target[unweighted], counted.min(), counted.max())
    target = target.copy()
    target[unweighted] = tame if target.ndim > 1 else np.nan_to_num(tame, nan=counted.min())
    return target
