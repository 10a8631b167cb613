"""A history of rows, a distance between them, and the nearest to a new row."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from sklearn.neighbors import NearestNeighbors

from skprob._data.tables import Table, column_positions, one_hot
from skprob._data.validation import FloatArray, IntArray, as_floats, check_choice
from skprob._kernels import samples
from skprob._neighbors._feature_weights import minimum_crps_weights, rrelieff
from skprob._runtime.parallel import row_chunks
from skprob._runtime.pickling import VersionedPickle

LEARNED_WEIGHTS = ("crps", "rrelieff")
GAP_HOURS = 12.0
_CHUNK_VALUES = 2**20
_MIN_LEARNING_ROWS = 20


class Neighbors(NamedTuple):
    """Each query's neighbours, nearest first. An empty place has row -1 and infinite distance."""

    rows: IntArray
    distances: FloatArray

    @classmethod
    def gather(cls, chunks: Iterable[tuple[IntArray, Self]], shape: tuple[int, int]) -> Self:
        """Join the neighbours of some queries at a time."""
        rows, distances = np.full(shape, -1, dtype=np.intp), np.full(shape, np.inf)
        for queries, part in chunks:
            rows[queries, : part.rows.shape[1]] = part.rows
            distances[queries, : part.rows.shape[1]] = part.distances
        return cls(rows, distances)

    def take(self, values: FloatArray, fill: float = np.nan) -> FloatArray:
        """The neighbours' `values`, with `fill` in the empty places."""
        return np.where(self.rows >= 0, values[self.rows], fill)


def by_position(X: Table, given: Any, parameter: str) -> Any:
    """A mapping or Series over columns of `X` keyed by position; anything else unchanged."""
    if not isinstance(given, Mapping | pd.Series):
        return given
    named = dict(given.items())
    return dict(zip(column_positions(X, list(named), parameter), named.values(), strict=True))


class NeighborSearch(VersionedPickle):
    """A history of rows, and a distance in which to find those most like a new row.

    A row with a NaN feature or zero weight is nobody's neighbour, and a query with a NaN feature
    has none. Rows keep their positions all the same.

    Parameters
    ----------
    features : ndarray of shape (n, n_features)
        As from `check_features`. Each is scaled to unit variance.
    target : ndarray of shape (n,), optional
        What learned feature weights should predict.
    feature_weights : {"crps", "rrelieff"}, array, dict by position or None
        Factors on the scaled features; None is all ones, and a dict's missing entries are 1.
    categories : dict, optional
        The estimator's `categories_`. Unlike categories are a distance of 1 apart.
    circular : dict, optional
        The period of each circular feature, by position.
    sample_weight, hours : ndarray of shape (n,), optional
        The rows' weights, and their times from `row_hours`.
    gap : float
        How many hours either side of a row are left out with it; at most a tenth of the history.
    """

    def __init__(
        self,
        features: FloatArray,
        target: FloatArray | None = None,
        *,
        feature_weights: Any = None,
        categories: dict[int, list[Any]] | None = None,
        circular: dict[int, float] | None = None,
        sample_weight: FloatArray | None = None,
        hours: FloatArray | None = None,
        gap: float = GAP_HOURS,
    ) -> None:
        self.categories = dict(categories or {})
        self.circular = _periods(circular or {}, self.categories)
        self.hours = np.arange(len(features), dtype=np.float64) if hours is None else hours.copy()
        self.weights = _row_weights(features, sample_weight)
        known = self.weights > 0
        if not known.any():
            raise ValueError("No row has all its features, so there are no neighbours to find.")
        self.gap = min(gap, float(np.ptp(self.hours[known])) / 10)

        columns, source = self._expand(features[known])
        self.centre = columns.mean(axis=0)
        scale = np.where(np.isin(source, [*self.circular]), 1, columns.std(axis=0))
        scale[np.isin(source, [*self.categories])] = np.sqrt(2)
        scale[np.ptp(columns, axis=0) == 0] = np.inf
        scaled = (columns - self.centre) / scale
        if isinstance(feature_weights, str):
            check_choice(feature_weights, "feature_weights", LEARNED_WEIGHTS)
            if target is None:
                raise ValueError(f"feature_weights={feature_weights!r} needs a target.")
            factors = self._learn(feature_weights, scaled, source, target[known])
            factors = factors * (np.bincount(source, np.isfinite(scale)) > 0)
        else:
            factors = _given_weights(feature_weights, features.shape[1])
        self.feature_weights = factors / factors.max() if factors.any() else np.ones_like(factors)
        self.factors = self.feature_weights[source] / scale
        self.points = self.embed(features)

    def __len__(self) -> int:
        return len(self.points)

    def embed(self, features: FloatArray) -> FloatArray:
        """Coordinates in which the distance is Euclidean; NaN for a row with a NaN feature."""
        points = ((self._expand(features)[0] - self.centre) * self.factors)[:, self.factors > 0]
        # The last coordinate is the one that `_index` breaks ties with.
        return np.column_stack([points, np.where(np.isnan(features).any(axis=1), np.nan, 0)])

    def add(
        self,
        features: FloatArray,
        sample_weight: FloatArray | None = None,
        hours: FloatArray | None = None,
    ) -> None:
        """Append rows to the history. The scaling and the feature weights stay."""
        if hours is None:
            hours = self.hours.max() + 1 + np.arange(len(features))
        self.points = np.concatenate([self.points, self.embed(features)])
        self.weights = np.concatenate([self.weights, _row_weights(features, sample_weight)])
        self.hours = np.concatenate([self.hours, hours])

    def nearest(
        self,
        points: FloatArray,
        n_neighbors: int,
        *,
        hours: FloatArray | None = None,
        among: np.ndarray | None = None,
    ) -> Neighbors:
        """The nearest rows of the history to each of `points`, which come from `embed`.

        With the points' `hours`, rows within `gap` of them are left out. `among` is a mask of
        the rows that may be found.
        """
        chunks = self.nearest_in_chunks(points, n_neighbors, hours=hours, among=among)
        return Neighbors.gather(chunks, (len(points), n_neighbors))

    def nearest_in_chunks(
        self,
        points: FloatArray,
        n_neighbors: int,
        *,
        hours: FloatArray | None = None,
        among: np.ndarray | None = None,
    ) -> Iterator[tuple[IntArray, Neighbors]]:
        """`nearest` in pieces: some positions in `points`, and their neighbours."""
        candidates = np.flatnonzero((self.weights > 0) & (True if among is None else among))
        complete = np.flatnonzero(~np.isnan(points[:, -1]))
        if not (len(candidates) and len(complete)):
            return
        spare = 0
        if hours is not None:
            times = np.sort(self.hours[candidates])
            after = np.searchsorted(times, hours + self.gap, side="right")
            spare = int((after - np.searchsorted(times, hours - self.gap)).max())
        width = min(n_neighbors + spare, len(candidates))
        index = self._index(candidates)
        for chunk in row_chunks(len(complete), width, _CHUNK_VALUES):
            queries = complete[chunk]
            distances, places = index.kneighbors(points[queries], width)
            rows = candidates[places]
            if hours is not None:
                beside = np.abs(self.hours[rows] - hours[queries, np.newaxis]) <= self.gap
                order = np.argsort(beside, axis=1, kind="stable")[:, :n_neighbors]
                rows = np.take_along_axis(np.where(beside, -1, rows), order, axis=1)
                distances = np.take_along_axis(np.where(beside, np.inf, distances), order, axis=1)
            yield queries, Neighbors(rows, distances)

    def average(
        self,
        values: FloatArray,
        points: FloatArray,
        n_neighbors: int,
        *,
        radius: float | None = None,
        hours: FloatArray | None = None,
    ) -> FloatArray:
        """The weighted mean of each column of `values`, `(n, m)`, over each point's neighbours.

        NaN values are skipped, and the mean of none is NaN. With a `radius` the neighbours are
        all rows within it, or the `n_neighbors` nearest where those are more.
        """
        known = ~np.isnan(values)
        terms = np.hstack([np.where(known, values, 0), known]) * self.weights[:, np.newaxis]
        sums = np.zeros((len(points), terms.shape[1]))
        left = np.flatnonzero(~np.isnan(points[:, -1]))
        if radius is not None and len(left):
            counts = np.zeros(len(points))
            for queries, links in self._within(points, left, radius, hours):
                sums[queries], counts[queries] = links @ terms, links.sum(axis=1)
            left = left[counts[left] < n_neighbors]
        own_hours = None if hours is None else hours[left]
        for queries, (rows, _) in self.nearest_in_chunks(
            points[left], n_neighbors, hours=own_hours
        ):
            starts = np.arange(len(rows) + 1) * rows.shape[1]
            entries = ((rows >= 0).ravel() * 1.0, np.maximum(rows, 0).ravel(), starts)
            sums[left[queries]] = csr_array(entries, shape=(len(rows), len(self))) @ terms
        totals, weights = np.hsplit(sums, 2)
        return totals / np.where(weights > 0, weights, np.nan)

    def tuning_rows(self, size: int = 1000) -> IntArray:
        """A sample of the history that is large enough to choose a setting on."""
        known = np.flatnonzero(self.weights > 0)
        return np.sort(np.random.default_rng(0).permutation(known)[:size])

    def choose_radius(self, target: FloatArray, n_neighbors: int = 10) -> float:
        """The radius whose neighbours forecast `target` with the lowest CRPS (Gensler 4.5.2).

        Each row is forecast without the hours beside it, and from `n_neighbors` at least.
        """
        rows = self.tuning_rows(2000)
        widest = max(n_neighbors, min(500, len(self) // 2))
        found = self.nearest(self.points[rows], widest, hours=self.hours[rows])
        reached = np.isfinite(found.distances)
        if not reached.any():
            return 0.0
        radii = np.quantile(found.distances[reached], np.geomspace(0.005, 0.6, 12))
        analogs = SortedAnalogs(found, target, self.weights, rows)
        always = np.arange(widest) < n_neighbors
        scores = [analogs.crps((found.distances <= radius) | always) for radius in radii]
        return float(radii[np.argmin(scores)])

    def _within(
        self, points: FloatArray, complete: IntArray, radius: float, hours: FloatArray | None
    ) -> Iterator[tuple[IntArray, csr_array]]:
        candidates = np.flatnonzero(self.weights > 0)
        index = self._index(candidates)
        for chunk in row_chunks(len(complete), len(candidates), 8 * _CHUNK_VALUES):
            queries = complete[chunk]
            graph = index.radius_neighbors_graph(points[queries], radius)
            rows = candidates[graph.indices]
            if hours is not None:
                own = np.repeat(hours[queries], np.diff(graph.indptr))
                graph.data[np.abs(self.hours[rows] - own) <= self.gap] = 0
            yield queries, csr_array((graph.data, rows, graph.indptr), (len(queries), len(self)))

    def _index(self, candidates: IntArray) -> NearestNeighbors:
        points = self.points[candidates]
        # Equal rows are told apart by an offset spread evenly over the history, so that which of
        # them is found depends neither on the threads nor on the season.
        points[:, -1] = 1e-5 * np.sqrt(candidates * (np.sqrt(5) - 1) / 2 % 1)
        algorithm = "kd_tree" if points.shape[1] <= 6 else "brute"
        return NearestNeighbors(algorithm=algorithm).fit(points)

    def _expand(self, features: FloatArray) -> tuple[FloatArray, IntArray]:
        columns, source = one_hot(features, self.categories)
        for position, period in self.circular.items():
            angle = 2 * np.pi / period * features[:, position]
            columns[:, np.argmax(source == position)] = np.sin(angle)
            columns, source = np.column_stack([columns, np.cos(angle)]), np.append(source, position)
        return columns, source

    def _learn(
        self, method: str, scaled: FloatArray, source: IntArray, target: FloatArray
    ) -> FloatArray:
        known = self.weights > 0
        if len(target) < _MIN_LEARNING_ROWS or np.ptp(target) == 0:
            return np.ones(source.max() + 1)
        weights, hours = self.weights[known], self.hours[known]
        if method == "crps":
            return minimum_crps_weights(scaled, source, target, weights, hours, self.gap)
        plain = NeighborSearch(scaled, hours=hours, gap=self.gap)
        rows = plain.tuning_rows()
        found = plain.nearest(plain.points[rows], min(50, len(target) // 4), hours=hours[rows])
        others = np.where(found.rows >= 0, found.rows, rows[:, np.newaxis])
        ranges = np.maximum(np.ptp(scaled, axis=0), 1e-300)
        scores = rrelieff(
            np.abs(scaled[others] - scaled[rows, np.newaxis]) / ranges,
            np.abs(target[others] - target[rows, np.newaxis]) / np.ptp(target),
        )
        return np.bincount(source, scores).astype(np.float64)


class SortedAnalogs:
    """Scores many ways of weighting the same neighbours of the history's own `rows`."""

    def __init__(
        self, found: Neighbors, target: FloatArray, weights: FloatArray, rows: IntArray
    ) -> None:
        members = found.take(target)
        self.order = np.argsort(members, axis=1)
        self.members = np.take_along_axis(members, self.order, axis=1)
        self.member_weights = found.take(weights, 0)
        self.observed, self.row_weights = target[rows], weights[rows]

    def crps(self, kernel: np.ndarray) -> float:
        """The summed CRPS with `kernel` as the neighbours' weights, nearest first."""
        shares = np.take_along_axis(kernel * self.member_weights, self.order, axis=1)
        totals = shares.sum(axis=1, keepdims=True)
        scores = np.empty(len(shares))
        shares /= np.where(totals > 0, totals, 1)
        samples.weighted_crps(self.members, shares, self.observed, False, scores)
        return float(scores @ self.row_weights)


def _row_weights(features: FloatArray, sample_weight: FloatArray | None) -> FloatArray:
    weights = 1.0 if sample_weight is None else sample_weight
    return np.where(np.isnan(features).any(axis=1), 0.0, weights)


def _given_weights(given: Any, n_features: int) -> FloatArray:
    if given is None or isinstance(given, Mapping):
        given = [(given or {}).get(position, 1) for position in range(n_features)]
    weights = as_floats(given, "feature_weights")
    if weights.shape != (n_features,):
        raise ValueError(
            f"feature_weights has shape {weights.shape}, but there are {n_features} features. "
            "Give one weight for each, or a dict by column."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError("feature_weights must be finite, none negative and at least one positive.")
    return weights


def _periods(circular: Any, categories: dict[int, list[Any]]) -> dict[int, float]:
    if not isinstance(circular, Mapping) or not all(
        isinstance(period, Real) and 0 < float(period) < np.inf for period in circular.values()
    ):
        raise ValueError("circular must map columns to positive periods: {'direction': 360}.")
    if circular.keys() & categories.keys():
        raise ValueError("circular names a categorical column. Convert it to numbers first.")
    return {position: float(period) for position, period in circular.items()}
