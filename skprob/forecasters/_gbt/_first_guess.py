"""The distribution of the target given only a point forecast."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from skprob._kernels import blended
from skprob._runtime.pickling import VersionedPickle
from skprob.distributions import Quantiles

_SCORES = np.linspace(-3.6, 3.6, 97)  # The normal scores of the levels in the table.
_MAX_ANCHORS = 60
_FEWEST_NEIGHBOURS = 20
_POINT_MASS = 0.01  # The share of rows from which a repeated value counts as a point mass.


class FirstGuess(VersionedPickle):
    """Quantiles of the target among rows with a similar point forecast, kept as a table."""

    def __init__(
        self, point: NDArray, y: NDArray, weights: NDArray, support: tuple[float, float]
    ) -> None:
        order = np.argsort(point, kind="stable")
        point, y, weights = point[order], y[order], weights[order]
        n_rows = len(y)
        covariance = np.cov(point, y, aweights=weights, bias=True)
        slope = max(covariance[0, 1], 0) / covariance[0, 0] if np.ptp(point) else 0.0
        room = _room_to_move(y, support)

        reach = round(n_rows ** (2 / 3))
        ranks = np.linspace(0, n_rows - 1, min(_MAX_ANCHORS, 2 + 5 * n_rows // reach)).astype(int)
        self.anchors = np.unique(point[ranks])
        rows = []
        for anchor in self.anchors:
            first, last = np.searchsorted(point, anchor), np.searchsorted(point, anchor, "right")
            # Towards the ends the window narrows, so as to stay nearly centred.
            half = max(min(reach, first, n_rows - last), reach // 6, _FEWEST_NEIGHBOURS)
            near = slice(max(first - half, 0), last + half)
            # Without this shift the trend across the window would pass for spread.
            shift = np.clip(slope * (anchor - point[near]), -room[near], room[near])
            rows.append(_quantiles(y[near] + shift, weights[near]))
        self.table = np.clip(rows, *support)
        self.levels = ndtr(_SCORES)

    def __call__(self, point: NDArray) -> Quantiles:
        """The distribution for each point forecast."""
        position = self._positions(point)
        below = position.astype(int)
        steps = np.diff(self.table, axis=0, append=self.table[-1:])
        # Written as a start plus a step, equal values stay exactly equal.
        values = self.table[below] + (position - below)[:, None] * steps[below]
        return Quantiles(values, self.levels)

    def quantiles(self, point: NDArray, levels: NDArray) -> NDArray:
        """A few quantiles for each point forecast, without the cost of its whole distribution."""
        at_anchors = Quantiles(self.table, self.levels).quantile(levels)
        return np.column_stack([np.interp(point, self.anchors, each) for each in at_anchors.T])

    def ppf(self, point: NDArray, levels: NDArray) -> NDArray:
        """For each point forecast, the quantiles at its own row of `levels`."""
        values = np.empty(levels.shape)
        blended.ppf(*self._knots(), self._positions(point), levels, values)
        return values

    def normal_scores(self, point: NDArray, y: NDArray, rng: np.random.Generator) -> NDArray:
        """The normal score of each target's PIT, which is randomised across a point mass."""
        lines, (below, up_to) = (*self._knots(), self._positions(point)), np.empty((2, len(y)))
        blended.cdf(*lines, y, True, below)
        blended.cdf(*lines, y, False, up_to)
        pit = below + rng.random(len(y)) * (up_to - below)
        return ndtri(np.clip(pit, self.levels[0], self.levels[-1]))

    def _positions(self, point: NDArray) -> NDArray:
        return np.interp(point, self.anchors, np.arange(len(self.anchors)))

    def _knots(self) -> tuple[NDArray, NDArray]:
        """The table and its levels, carried on to the levels 0 and 1."""
        values, levels = Quantiles(self.table, self.levels).knots()
        return values, levels[0]


def _room_to_move(y: NDArray, support: tuple[float, float]) -> NDArray:
    """How far each value may shift without blurring a point mass or making one at an edge."""
    _, inverse, counts = np.unique(y, return_inverse=True, return_counts=True)
    on_mass = counts[inverse] >= max(3, _POINT_MASS * len(y))
    return np.where(on_mass, 0, np.minimum(y - support[0], support[1] - y) / 2)


def _quantiles(values: NDArray, weights: NDArray) -> NDArray:
    """Weighted quantiles at the table's levels, with normal tails beyond the values."""
    if (weights == weights[0]).all():
        values, weights = np.sort(values), np.ones(len(values))
    else:
        order = np.argsort(values, kind="stable")
        values, weights = values[order], weights[order] / weights.mean()
    # A new value falls below the i-th of n with probability i / (n + 1).
    scores = ndtri((np.cumsum(weights) + (1 - weights) / 2) / (len(values) + 1))
    beyond = _SCORES - np.clip(_SCORES, scores[0], scores[-1])
    rises = values - values[0]
    spread = np.sqrt(
        (weights * (rises - (weights * rises).sum() / len(rises)) ** 2).sum() / len(rises)
    )
    return np.interp(_SCORES, scores, values) + spread * beyond
