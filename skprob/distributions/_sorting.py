"""Sorting and scoring members of equal weight: by a network where that is faster than NumPy."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import FloatArray
from skprob._kernels import samples, sorting

# A network's work grows faster with the members than NumPy's does.
_MOST_FOR_NETWORK = 2048 if sorting.HAS_VECTORS else 24


@lru_cache(maxsize=32)
def network(n_members: int) -> NDArray[np.intc]:
    """Batcher's odd-even merge sort for blocks of four members: the pairs to merge, in order."""
    n_blocks = -(-n_members // 4)
    pairs = [np.empty((0, 2))]
    for depth in range((n_blocks - 1).bit_length()):
        run = 2**depth
        for gap in (2**power for power in range(depth, -1, -1)):
            low = np.arange(gap % run, n_blocks - gap)
            starts_pair = (low - gap % run) // gap % 2 == 0
            low = low[starts_pair & (low // (2 * run) == (low + gap) // (2 * run))]
            pairs.append(np.column_stack([low, low + gap]))
    return np.concatenate(pairs).astype(np.intc)


def sort_rows(members: FloatArray) -> FloatArray:
    """A copy with each row in rising order, and its absent members last."""
    members = np.ascontiguousarray(members)
    if members.shape[1] > _MOST_FOR_NETWORK:
        return np.sort(members, axis=1)
    ordered = np.empty(members.shape)
    sorting.sort(members, network(members.shape[1]), ordered)
    return ordered


def write_crps(members: FloatArray, y: FloatArray, fair: bool, out: FloatArray) -> None:
    """Put each row's CRPS in `out`; NaN where a fair one lacks a second member."""
    if members.shape[1] > _MOST_FOR_NETWORK:
        samples.crps(sort_rows(members), y, fair, out)
        np.maximum(out, 0, out=out)
    else:
        members, y = np.ascontiguousarray(members), np.ascontiguousarray(y)
        sorting.crps(members, network(members.shape[1]), y, fair, out)
