"""The distribution of past PIT values, and forecasts read at the levels that it gives.

A *rank* is the PIT, carried on beyond the ends of a forecast: 1 plus the distance above its top,
or minus the distance below its foot. A forecast that is far too narrow can then be widened.
"""

import numpy as np
from scipy.special import ndtr

from skprob._data.validation import Bounds, FloatArray, check_bounds
from skprob.distributions import Distribution, Quantiles, Samples

_TAIL = 1e-9
# Cells of about 0.003 in the middle, and ever finer towards the tails.
_INNER_EDGES = np.concatenate([[0], ndtr(np.linspace(-5.9, 5.9, 1476)), [1]])
_OUTER_EDGES = np.geomspace(1e-4, 1, 200)
_ITERATIONS = 25


def without_steps(forecast: Distribution) -> Distribution:
    """`Samples` as straight lines through its members, so that levels between them differ."""
    if not isinstance(forecast, Samples):
        return forecast
    count = min(forecast.values.shape[1], 200)
    levels = (np.arange(count) + 0.5) / count
    return Quantiles(forecast.quantile(levels), levels)


def rank_intervals(forecast: Distribution, y: FloatArray, bounds: Bounds) -> FloatArray:
    """``(n, 2)``: the least and greatest rank at which the forecast gives each observation."""
    lower, upper = check_bounds(bounds)
    foot, top = forecast.quantile([_TAIL, 1 - _TAIL]).T
    ranks = np.column_stack([forecast.cdf(y, strict=True), forecast.cdf(y)])
    ranks[y < foot] = (y - foot)[y < foot, np.newaxis]
    ranks[y > top] = 1 + (y - top)[y > top, np.newaxis]
    # Every rank further out is clipped to the bound as well.
    ranks[y <= lower, 0] = -np.inf
    ranks[y >= upper, 1] = np.inf
    return ranks


def rank_quantiles(
    intervals: FloatArray, weights: FloatArray, levels: FloatArray, conformal: bool = True
) -> FloatArray:
    """The quantiles of ranks that are known only by their intervals.

    Turnbull's self-consistent estimate: each interval's weight is shared among its cells as the
    estimate itself says. Sharing it evenly would pull the result towards no correction.

    The next observation counts too, so that a short history does not shrink the tails. As in
    split conformal prediction it is put beyond all others, on the side of the level asked for.
    Without `conformal`, as in format 1, it is uniform from 0 to 1.
    """
    finite = intervals[np.isfinite(intervals)]
    below, above = -finite.min(initial=0), finite.max(initial=1) - 1
    edges = np.concatenate([-below * _OUTER_EDGES[::-1], _INNER_EDGES, 1 + above * _OUTER_EDGES])
    size = len(edges) - 1
    first = np.clip(np.searchsorted(edges, intervals[:, 0], side="right") - 1, 0, size - 1)
    stop = np.clip(np.searchsorted(edges, intervals[:, 1], side="left"), first + 1, size)

    uniform = np.diff(np.clip(edges, 0, 1))
    mass = uniform + 1e-6
    for _ in range(_ITERATIONS):
        cumulative = np.append(0, np.cumsum(mass))
        claim = weights / np.maximum(cumulative[stop] - cumulative[first], 1e-9 * weights)
        steps = np.bincount(first, claim, size + 1) - np.bincount(stop, claim, size + 1)
        observed = mass * np.maximum(np.cumsum(steps)[:-1], 0)
        mass = (observed + uniform) / (weights.sum() + 1)
    cells = np.flatnonzero(observed > 1e-9)
    if not (conformal and len(cells)):
        return np.interp(levels, np.append(0, np.cumsum(mass)), edges)
    span, total = slice(cells[0], cells[-1] + 2), observed.sum()
    counts, ranks = np.append(0, np.cumsum(observed))[span], edges[span]
    wanted = levels * (total + 1) - np.heaviside(0.5 - levels, 0.5)
    return np.interp(
        wanted, [-1, *counts, total + 1], [min(ranks[0], 0), *ranks, max(ranks[-1], 1)]
    )


def values_at(forecast: Distribution, ranks: FloatArray) -> FloatArray:
    """``(n, k)``: each row's value at the same `ranks`."""
    return forecast.quantile(np.clip(ranks, _TAIL, 1 - _TAIL)) + (ranks - np.clip(ranks, 0, 1))
