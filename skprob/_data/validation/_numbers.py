"""Arrays of real numbers: their gaps and their size."""

import os
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._numerics.arrays import FloatArray

_NOT_REAL = {"M": "timestamps", "m": "durations", "c": "complex numbers"}


def check_real(values: Any, name: str) -> None:
    """Refuse the types that NumPy would cast to meaningless floats."""
    is_frame = isinstance(values, pd.DataFrame)
    for dtype in set(values.dtypes) if is_frame else [getattr(values, "dtype", None)]:
        if held := _NOT_REAL.get(getattr(dtype, "kind", "")):
            raise ValueError(
                f"{name} must hold real numbers, but holds {held}. Select the numeric columns, "
                "or convert it."
            )


def as_floats(values: Any, name: str) -> FloatArray:
    """`values` as a float array, uncopied where possible; missing and masked values are NaN."""
    values = as_pandas(values)
    check_real(values, name)
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
            values = np.ma.stack(values)
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers only: {error}") from error


def check_finite(values: FloatArray, name: str, mend: str = "Drop or fill those rows.") -> None:
    """Refuse NaN and infinity, with their count."""
    count = values.size - np.count_nonzero(np.isfinite(values))
    if count:
        raise ValueError(f"{name} has NaN or infinity in {count} of {values.size} values. {mend}")


def check_memory(shape: tuple[int, ...], way_out: str) -> None:
    """Refuse a float array that would take over a third of the machine's memory."""
    needed = 8 * prod(map(int, shape))
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows refuses the allocation by itself
        return
    if needed > memory / 3:
        raise MemoryError(
            f"An array of shape {shape} needs {needed / 1e9:,.1f} GB, too much for this "
            f"machine's {memory / 1e9:,.1f} GB. {way_out}"
        )
