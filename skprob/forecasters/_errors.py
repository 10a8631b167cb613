"""Forecasts made of a point forecast and the quantiles of its past errors."""

import numpy as np
from numpy.typing import ArrayLike

from skprob._tables import Table, row_index
from skprob._validation import Bounds, FloatArray, check_bounds, check_levels
from skprob.distributions import Quantiles, Samples

# With fewer errors than this, the outer deciles rest on one or two values.
MIN_ERRORS = 30


def error_levels(levels: ArrayLike | None) -> FloatArray:
    """The levels asked for, rising; by default 0 to 1 in steps of 0.005."""
    return np.arange(201) / 200 if levels is None else np.sort(check_levels(levels))


def error_quantiles(errors: FloatArray, weights: FloatArray, levels: FloatArray) -> FloatArray:
    """The weighted quantiles of one set of errors."""
    return Samples(errors, weights).quantile(levels)[0]


def group_edges(values: FloatArray, candidates: FloatArray) -> FloatArray:
    """Those rising `candidates` that cut `values` into groups of at least `MIN_ERRORS`.

    A value on an edge belongs to the group below, as with ``searchsorted(edges, values)``.
    """
    edges, taken = [], 0
    counts = np.searchsorted(np.sort(values), candidates, side="right")
    for edge, count in zip(candidates, counts, strict=True):
        if min(count - taken, len(values) - count) >= MIN_ERRORS:
            edges.append(edge)
            taken = count
    return np.array(edges, dtype=np.float64)


def add_errors(
    point: FloatArray, errors: FloatArray, levels: FloatArray, bounds: Bounds, X: Table
) -> Quantiles:
    """Each row's point forecast plus its error quantiles; what passes a bound sits on it."""
    values = np.clip(point[:, np.newaxis] + errors, *check_bounds(bounds))
    return Quantiles(values, levels, bounds, index=row_index(X))
