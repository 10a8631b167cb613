"""Finding runs that are an earlier one again, under a new issue time."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.time import HOUR

# So many equal steps of changing weather are no coincidence.
_FEWEST_STEPS = 6
# A feed that is saved more often than its model runs repeats itself honestly.
_SHORTEST_CYCLE = 3 * HOUR


def find_copies(
    group: NDArray, issued: NDArray, bounds: NDArray, lead: NDArray, values: NDArray
) -> NDArray:
    """Whether each run repeats an earlier one of its group, value for value.

    Run ``i`` has the rows from ``bounds[i]`` to ``bounds[i + 1]`` of `lead` and `values`. A copy
    has the leads of its original, and so the weather of the wrong day. Or it has its valid times,
    and so begins before it was issued. Forecasts that only agree where they overlap are no copies.
    """
    is_copy = np.zeros(len(issued), dtype=bool)
    long = np.flatnonzero(np.diff(bounds) >= _FEWEST_STEPS)
    heads = np.nan_to_num(values[bounds[long, None] + np.arange(_FEWEST_STEPS)])
    bits = np.ascontiguousarray(heads).view(np.uint64).ravel()
    hashes = pd.util.hash_array(bits).reshape(len(long), _FEWEST_STEPS * values.shape[1])
    signature = hashes @ np.arange(1, 2 * hashes.shape[1], 2, dtype=np.uint64)
    order = np.lexsort((signature, group[long]))
    alike = (np.diff(signature[order]) == 0) & (np.diff(group[long][order]) == 0)
    for original, run in zip(long[order[:-1][alike]], long[order[1:][alike]], strict=True):
        n_shared = min(bounds[each + 1] - bounds[each] for each in (original, run))
        old, new = (slice(bounds[each], bounds[each] + n_shared) for each in (original, run))
        if not np.array_equal(values[old], values[new], equal_nan=True):
            continue
        later, shift = issued[run] - issued[original], lead[old] - lead[new]
        if np.allclose(shift, later, rtol=0, atol=1):
            is_copy[run] = later >= _SHORTEST_CYCLE and lead[new][0] <= -HOUR
        else:
            is_copy[run] = _is_weather(lead[old], values[old], later)
    return is_copy


def _is_weather(lead: NDArray, values: NDArray, later: float) -> bool:
    """A constant, a straight line or a daily cycle may well be the same in every run."""
    n_bends = 0
    for column in values.T:
        given = ~np.isnan(column)
        slopes = np.diff(column[given]) / np.diff(lead[given])
        n_bends = max(n_bends, np.sum(~np.isclose(slopes[1:], slopes[:-1], rtol=1e-3, atol=0)))
    if n_bends < _FEWEST_STEPS // 2:
        return False
    ahead, here = np.isin(lead, lead + later), np.isin(lead + later, lead)
    return here.sum() < _FEWEST_STEPS or not np.allclose(
        values[ahead], values[here], equal_nan=True
    )
