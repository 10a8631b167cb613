"""Forecasts made of a point forecast and the quantiles of its past errors."""

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.tables import Table, row_index
from skprob._data.validation import Bounds, FloatArray, check_bounds, check_levels
from skprob.distributions import Quantiles, Samples

# With fewer errors than this, the outer deciles rest on one or two values.
MIN_ERRORS = 30
WHOLE_RANGE = np.arange(201) / 200


def error_levels(levels: ArrayLike | None) -> FloatArray:
    """The levels asked for, rising; by default 0 to 1 in steps of 0.005."""
    return WHOLE_RANGE.copy() if levels is None else np.sort(check_levels(levels))


def censoring(y: FloatArray, bounds: Bounds) -> FloatArray:
    """-1 for an observation on the lower bound, 1 for one on the upper, and otherwise 0."""
    lower, upper = check_bounds(bounds)
    return 1.0 * (y == upper) - (y == lower)


def error_quantiles(
    errors: FloatArray, sides: FloatArray, weights: FloatArray, levels: FloatArray
) -> FloatArray:
    """The Kaplan-Meier quantiles of errors, some of which a bound cut short (see `censoring`).

    Taken at face value, such errors give too little probability of no power and of full power.
    """
    for side in (-1, 1):
        if (sides == side).any():
            weights = _pass_outwards(side * errors, sides == side, weights)
    return Samples(errors, weights).quantile(levels)[0]


def _pass_outwards(values: FloatArray, censored: np.ndarray, weights: FloatArray) -> FloatArray:
    """Share the weight of each censored value among those that are at least as large."""
    order = np.lexsort((~censored, values))
    passes = censored[order]
    passes[-1] = False
    remaining = np.cumsum(weights[order][::-1])[::-1]
    # A value that has passed its weight on has none left for the second side to divide by.
    passes[:-1] &= remaining[1:] > 0
    growth = np.ones(len(values))
    np.divide(remaining[:-1], remaining[1:], out=growth[1:], where=passes[:-1])
    shared = np.empty(len(values))
    shared[order] = np.where(passes, 0, weights[order] * np.cumprod(growth))
    return shared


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
