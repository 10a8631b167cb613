"""Sample weights, whose scale does not matter."""

from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.validation._labels import count_rows
from skprob._data.validation._numbers import FloatArray, as_floats, check_finite


def relative_weights(sample_weight: ArrayLike | None, rows: int | Sized) -> FloatArray:
    """`weights_or_ones` for later rows, which may all be left out, as on a day of curtailment."""
    if sample_weight is not None and not as_floats(sample_weight, "sample_weight").any():
        count_rows(rows, sample_weight, "sample_weight")
        return 0 * weights_or_ones(np.ones(np.shape(sample_weight)), rows)
    return weights_or_ones(sample_weight, rows)


def check_weights(sample_weight: ArrayLike | None, rows: int | Sized) -> FloatArray | None:
    """The weights of `rows`, scaled so that the positive ones average 1; None stays None."""
    if sample_weight is None:
        return None
    n_rows = count_rows(rows, sample_weight, "sample_weight")
    weights = as_floats(sample_weight, "sample_weight")
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; give one weight a row, shape ({n_rows},)."
        )
    check_finite(weights, "sample_weight")
    if (weights < 0).any():
        raise ValueError("sample_weight has negative values; use 0 to leave a row out.")
    if not weights.any():
        raise ValueError("Sample weights must contain at least one non-zero number.")
    weights = weights / weights.max()
    return weights / weights[weights > 0].mean()


def weights_or_ones(sample_weight: ArrayLike | None, rows: int | Sized) -> FloatArray:
    """`check_weights`, with ones for None."""
    weights = check_weights(sample_weight, rows)
    return np.ones(rows if isinstance(rows, int) else len(rows)) if weights is None else weights


def weight_unit(sample_weight: ArrayLike | None, n_rows: int) -> float:
    """What `check_weights` divides these weights by."""
    given = as_floats(1 if sample_weight is None else sample_weight, "sample_weight")
    return float(given.max() / weights_or_ones(sample_weight, n_rows).max())


def later_weights(sample_weight: ArrayLike | None, X: Sized, unit: float) -> FloatArray:
    """Weights for `partial_fit`, in the `unit` of the first call's; ones for None."""
    if sample_weight is None:
        return np.ones(len(X))
    relative_weights(sample_weight, X)
    return np.ones(len(X)) * as_floats(sample_weight, "sample_weight") / unit
