"""Rare but clear regimes at the edge of a feature, such as the shutdown in a storm.

Every model smooths, and so mixes a few dozen such rows with their many ordinary neighbours. Where
it plainly fails on them, the forecast comes from the past rows nearest in that feature alone.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import FloatArray, IntArray
from skprob._kernels import edge_neighbors
from skprob._runtime.pickling import VersionedPickle

_FEWEST_ROWS = 8
_SCREENED_ROWS = 24
_EDGE_SHARE, _MOST_ROWS = 0.05, 1000
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 12, 60
# A row is judged by rows of other days, so that one outage makes no regime.
_APART_HOURS = 72.0
# The squared error must fall by that of this many ordinary rows, and to this share of the model's.
_LEAST_GAIN, _MOST_LEFT = 40.0, 0.5
_MOST_REGIMES = 4


@dataclass
class PastRows:
    """What a model learned from, and a function that gives its mean forecast of some rows."""

    X: FloatArray
    y: FloatArray
    weights: FloatArray
    hours: FloatArray
    forecast: Callable[[IntArray], FloatArray]


class EdgeRegime(VersionedPickle):
    """The past `rows` at one end of a feature, the outermost first.

    A `position` is the feature times `sign`. The regime holds beyond the position `start`.
    """

    def __init__(self, past: PastRows, feature: int, sign: int, rows: IntArray) -> None:
        self.feature, self.sign, self.rows = feature, sign, rows
        self.positions = sign * past.X[rows, feature]
        self.y, self.weights, self.hours = past.y[rows], past.weights[rows], past.hours[rows]
        self.apart = min(_APART_HOURS, float(np.ptp(past.hours)) / 10)
        self.start, self.n_neighbours = np.inf, _FEWEST_NEIGHBOURS

    def nearest(
        self, positions: FloatArray, hours: FloatArray | None = None
    ) -> tuple[IntArray, FloatArray]:
        """Places among `rows` and their distances; with `hours`, those of other days first."""
        shape = len(positions), min(self.n_neighbours, len(self.rows))
        places, distances = np.empty(shape, np.intp), np.empty(shape)
        positions = np.minimum(positions, self.positions[0])
        when, apart = (np.zeros(len(positions)), -1) if hours is None else (hours, self.apart)
        edge_neighbors.nearest(
            self.positions, self.hours, positions, when, apart, places, distances
        )
        return places, distances

    def quantiles(
        self, X: FloatArray, levels: FloatArray, usual: FloatArray, hours: FloatArray | None
    ) -> FloatArray:
        """The neighbours' quantiles, widened to the `usual` ones at levels too rare for them."""
        places, _ = self.nearest(self.sign * X[:, self.feature], hours)
        places = np.take_along_axis(places, np.argsort(self.y[places], axis=1), axis=1)
        weights = self.weights[places]
        shares = (weights.cumsum(axis=1) - weights / 2) / weights.sum(axis=1, keepdims=True)
        pairs = zip(shares, self.y[places], strict=True)
        values = np.array([np.interp(levels, *pair) for pair in pairs])
        rare = 0.5 / places.shape[1]
        values = np.where(levels < rare, np.minimum(values, usual), values)
        return np.where(levels > 1 - rare, np.maximum(values, usual), values)

    def settle(self, errors: FloatArray, typical: float) -> float:
        """Set `start` so as to gain on the model's squared `errors`, and give the gain.

        It is in units of the `typical` one, and 0 if it hangs on one or two spells of weather.
        """
        self.n_neighbours = _FEWEST_NEIGHBOURS
        places, distances = self.nearest(self.positions, self.hours)
        own = (self.y - np.average(self.y[places], axis=1, weights=self.weights[places])) ** 2
        own = np.where(np.isfinite(distances[:, -1]), own, np.maximum(own, errors))
        before, after = np.cumsum(self.weights * [errors, own], axis=1)[:, :-1]
        allowed = (self.positions[:-1] > self.positions[1:]) & (after <= _MOST_LEFT * before)
        allowed[: _FEWEST_ROWS - 1] = False
        gains = np.where(allowed, before - after, 0) / typical
        last = int(np.argmax(gains >= 0.9 * gains.max()))
        self.start = self.positions[last : last + 2].mean()
        self.n_neighbours = int(np.clip(last // 6, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
        order = np.argsort(self.hours[: last + 1], kind="stable")
        spell = np.cumsum(np.diff(self.hours[order], prepend=-np.inf) > self.apart) - 1
        by_spell = np.sort(np.bincount(spell, (self.weights * (errors - own))[order])) / typical
        return float(gains[last]) if by_spell[:-2].sum() >= _LEAST_GAIN / 4 else 0.0


def find_regimes(past: PastRows, skip: Collection[int] = ()) -> list[EdgeRegime]:
    """The regimes that the model misses, the clearest first. Features in `skip` have no edge."""
    usable = np.flatnonzero(past.weights > 0)
    n_edge = int(np.clip(_EDGE_SHARE * len(usable), 2 * _SCREENED_ROWS, _MOST_ROWS))
    if len(usable) < 5 * n_edge:
        return []
    past = replace(past, weights=past.weights / past.weights[usable].mean())
    misses = np.full(len(past.y), np.nan)

    def missed(rows: IntArray) -> FloatArray:
        """The model's squared errors. A row that it cannot forecast counts as right."""
        if (new := np.unique(rows[np.isnan(misses[rows])])).size:
            misses[new] = np.nan_to_num(past.y[new] - past.forecast(new)) ** 2
        return misses[rows]

    in_time = usable[np.argsort(past.hours[usable], kind="stable")]
    sample = in_time[:: max(1, len(usable) // 400)]
    edges = list(_edges(past.X, in_time, skip, n_edge))
    missed(np.concatenate([sample, *(rows[:_SCREENED_ROWS] for *_, rows in edges)]))
    # Beside a nearly perfect model, a trifle would count as a gain.
    typical = max(missed(sample).mean(), 0.02 * past.y[usable].var())
    if not typical:
        return []
    suspects = [
        EdgeRegime(past, feature, sign, rows)
        for feature, sign, rows in edges
        if _constant_gain(past.y[top := rows[:_SCREENED_ROWS]], misses[top])
        > _LEAST_GAIN / 3 * typical
    ]
    found: list[EdgeRegime] = []
    while suspects and len(found) < _MOST_REGIMES:
        gains = [regime.settle(missed(regime.rows), typical) for regime in suspects]
        if max(gains) < _LEAST_GAIN:
            break
        best = suspects.pop(int(np.argmax(gains)))
        misses[best.rows[best.positions > best.start]] = 0
        found.append(best)
    return found


def _edges(
    X: FloatArray, usable: IntArray, skip: Collection[int], n_edge: int
) -> Iterator[tuple[int, int, IntArray]]:
    """Each feature with either sign, and its outermost rows on that side."""
    for feature in range(X.shape[1]):
        column = X[usable, feature]
        ordered = np.sort(column)[: np.count_nonzero(~np.isnan(column))]
        if feature in skip or len(ordered) < 5 * n_edge:
            continue
        for sign, limit in (1, ordered[-n_edge]), (-1, ordered[n_edge - 1]):
            near = np.flatnonzero(sign * column >= sign * limit)
            near = near[np.argsort(-sign * column[near], kind="stable")[:n_edge]]
            if column[near[0]] != limit:
                yield feature, sign, usable[near]


def _constant_gain(y: FloatArray, errors: FloatArray) -> float:
    """The most by which one value for the first few rows beats the model's squared errors."""
    y = y - y[0]
    spread = np.cumsum(y**2) - np.cumsum(y) ** 2 / np.arange(1, len(y) + 1)
    return float((np.cumsum(errors) - spread)[_FEWEST_ROWS - 1 :].max())


def rows_by_regime(
    regimes: Sequence[EdgeRegime], X: FloatArray
) -> Iterator[tuple[EdgeRegime, IntArray]]:
    """The rows of `X` in each regime that has any. A row belongs to the first that holds it."""
    free = np.ones(len(X), dtype=bool)
    for regime in regimes:
        inside = free & (regime.sign * X[:, regime.feature] > regime.start)
        free &= ~inside
        if inside.any():
            yield regime, np.flatnonzero(inside)


def with_regimes(
    regimes: Sequence[EdgeRegime],
    X: FloatArray,
    levels: FloatArray,
    values: NDArray,
    hours: FloatArray | None = None,
) -> NDArray:
    """A model's quantiles, replaced in place in the regimes. Past rows come with their `hours`."""
    for regime, rows in rows_by_regime(regimes, X):
        own_hours = None if hours is None else hours[rows]
        values[rows] = regime.quantiles(X[rows], levels, values[rows], own_hours)
    return values


def stand_for_mean(levels: FloatArray) -> bool:
    """Whether the mean of the quantiles at these levels will do as a mean forecast."""
    return bool(abs(levels.mean() - 0.5) < 0.05)
