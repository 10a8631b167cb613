"""The estimator: its parameters, its folds, and its forecasts."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.keys import facts_of
from skprob._data.tables import Table, as_table, check_features, one_hot, row_index, take_rows
from skprob._data.time import row_hours, row_times
from skprob._data.validation import (
    PERCENTILES,
    Bounds,
    FloatArray,
    IntArray,
    Seed,
    check_enough_rows,
    check_levels,
    check_memory,
    check_rng,
    check_target,
    weights_or_ones,
)
from skprob.base import ForecasterMixin
from skprob.distributions import Quantiles
from skprob.forecasters._regimes import PastRows, find_regimes, with_regimes
from skprob.forecasters._tails import learn_tails
from skprob.forecasters._temporal import _layers as layers
from skprob.forecasters._temporal._scaling import Inputs, Outputs
from skprob.forecasters._temporal._sequence import Sequences
from skprob.forecasters._temporal._training import Examples, steps_for, train
from skprob.model_selection import BlockKFold, OutOfFold

_REACH_HOURS = (1, 3)
_STRETCH_HOURS, _STRETCH_ROWS = 16, (8, 32)


class TemporalNetwork(ForecasterMixin, BaseEstimator):
    """Quantiles from small neural networks that also read the hours around each row.

    Each row's features pass through one layer, and then through two residual convolutions in
    time, which reach one and three hours either way, or one step if that is longer. The head
    gives a location, two spreads and two tail shapes, and is trained on the pinball loss with
    AdamW. One network is trained without each fold, and their quantiles are averaged.

    Alone it is a little behind :class:`QuantileGBT`, but its errors differ, so the two are better
    together. Where the noise is very small, its intervals are too wide. It is made for the output
    of :class:`WindFeatures`: it adds harmonics of the main winds' directions, and gives the winds
    of other places less say at the start.

    Neighbours are found by timestamp among the rows given, so forecast a whole run or day at
    once. At an edge or a gap the nearest row stands in. Named levels of the index, such as the
    site, keep series apart, and so do issue times where runs overlap. Rows without timestamps
    have no neighbours. Features may be categorical or NaN. In a rare but clear regime at the end
    of a feature, such as a storm, the quantiles come from the past rows there.

    Parameters
    ----------
    levels : array-like, optional
        The levels to forecast: by default 0.01, 0.02 ... 0.99.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.
    n_channels : int, default=32
        Units in each layer.
    n_networks : int, default=4
        The number of networks, and of folds, which are blocks of time. At least 2.
    max_iter : int, default=1000
        The most steps for a network, each on 256 rows. A short history takes fewer.
    random_state : int, RandomState or Generator, optional
        Makes the fit repeatable.

    Attributes
    ----------
    levels_ : ndarray of shape (n_levels,)
        In rising order.
    networks_ : list of list of ndarray
        Each network's matrices and intercepts.
    tails_ : ndarray of shape (2,)
        The scales of the exponential tails below and above `levels_`; infinite where a straight
        tail scored better.
    n_iter_ : int
        The steps of each network.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    WindFarmForecaster : With ``preset="accurate"``, pools this with trees and analogs.
    QuantileNetwork : A network that reads each row alone.

    Examples
    --------
    The power here follows the wind of an hour before, which is no feature of its row.

    >>> import numpy as np, pandas as pd
    >>> from skprob import TemporalNetwork
    >>> hours = pd.date_range("2024-01-01", periods=1000, freq="h")
    >>> X = pd.DataFrame({"wind": np.random.default_rng(0).uniform(0, 10, 1000)}, hours)
    >>> y = X["wind"].shift(1).bfill() / 10
    >>> model = TemporalNetwork(bounds=(0, 1), n_networks=2, random_state=0).fit(X, y)
    >>> bool(np.abs(model.predict(X) - y).mean() < 0.05)
    True
    """

    categories_: dict[int, list[Any]]

    def __init__(
        self,
        *,
        levels: ArrayLike | None = None,
        bounds: Bounds = None,
        n_channels: int = 32,
        n_networks: int = 4,
        max_iter: int = 1000,
        random_state: Seed = None,
    ) -> None:
        self.levels = levels
        self.bounds = bounds
        self.n_channels = n_channels
        self.n_networks = n_networks
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Train the networks. The scale of `sample_weight` does not matter."""
        self._fit(as_table(X), y, sample_weight)
        return self

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold | None:
        """Fit, and forecast every row without its fold; see `ForecasterMixin`."""
        table = as_table(X)
        target = check_target(y, table, multi_output=True, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table) * ~np.isnan(target[:, 0])
        if target.shape[1] > 1 or not weights.any():
            return None
        values = self._fit(table, target[:, 0], weights)
        return OutOfFold(np.arange(len(table)), self._distribution(values, table), [])

    def _fit(self, table: Table, y: ArrayLike, sample_weight: ArrayLike | None) -> FloatArray:
        """Gives each row's quantiles from the networks that have not learned it."""
        for name, least in ("n_channels", 1), ("n_networks", 2), ("max_iter", 1):
            check_scalar(getattr(self, name), name, Integral, min_val=least)
        levels = np.sort(check_levels(PERCENTILES if self.levels is None else self.levels))
        features, source = self._read(table, reset=True)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table)
        counted = weights > 0
        check_enough_rows(int(counted.sum()), 2, "TemporalNetwork")
        weights = weights / weights[counted].mean()
        sequences, hours = Sequences.of(table), row_hours(table)
        known = sequences.only(counted)
        names = getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
        self._inputs = Inputs(features[known.rows], names[source].tolist(), facts_of(table))
        self._outputs = Outputs(target[known.rows], self.bounds)
        step = known.step()
        # The quarter of a step allows for the jitter of a logger's clock.
        self._reaches = [max(reach, step) + step / 4 if step else 0 for reach in _REACH_HOURS]
        inputs, folds = self._inputs(features), _folds(table, counted, self.n_networks)
        shares, rng = self._outputs.shares(target), check_rng(self.random_state)
        stretch = int(np.clip(_STRETCH_HOURS / (step or 1), *_STRETCH_ROWS))
        self.n_iter_ = min(self.max_iter, steps_for(len(known.rows) - len(folds[0][1])))
        self.networks_ = []
        for learned, _ in folds:
            own = sequences.only(np.isin(np.arange(len(table)), learned))
            examples = Examples(
                inputs[own.rows],
                shares[own.rows],
                weights[own.rows].astype(np.float32),
                [own.neighbours(reach) for reach in self._reaches],
                self._outputs.shares(self._outputs.support),
            )
            self.networks_.append(train(examples, self.n_channels, self.n_iter_, stretch, rng))

        heads = self._heads(inputs, sequences)
        values = np.empty((len(table), len(levels)))
        values[~counted] = self._quantiles(heads[:, ~counted], levels)
        unseen = np.zeros((1, *heads.shape[1:]), heads.dtype)
        for head, (_, left_out) in zip(heads, folds, strict=True):
            unseen[0, left_out] = head[left_out]
        rows = known.rows
        values[rows] = self._quantiles(unseen[:, rows], levels)
        self.tails_ = learn_tails(values[rows], levels, self.bounds, target[rows], weights[rows])
        past = PastRows(
            features[rows],
            target[rows],
            weights[rows],
            hours[rows],
            lambda some: self._quantiles(unseen[:, rows[some]], PERCENTILES).mean(axis=1),
        )
        labels = np.flatnonzero(np.isin(source, [*self.categories_]))
        self._regimes = find_regimes(past, labels.tolist())
        self.levels_ = levels
        return with_regimes(self._regimes, features, levels, values, hours)

    def predict_dist(self, X: Any) -> Quantiles:
        """The quantiles of each row of `X` at `levels_`. Give a whole run or day at once."""
        check_is_fitted(self, "levels_")
        table = as_table(X)
        features = self._read(table, reset=False)[0]
        if any(self._reaches) and row_times(table) is None:
            raise ValueError(
                "X had timestamps in fit, and has none now, so the hours around a row cannot be "
                "found. Give it its times."
            )
        heads = self._heads(self._inputs(features), Sequences.of(table))
        values = self._quantiles(heads, self.levels_)
        return self._distribution(with_regimes(self._regimes, features, self.levels_, values), X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, table: Table, reset: bool) -> tuple[FloatArray, IntArray]:
        return one_hot(check_features(self, table, reset=reset, allow_nan=True), self.categories_)

    def _heads(self, inputs: NDArray, sequences: Sequences) -> FloatArray:
        """`(n_networks, n, 5)`, in the order of the table."""
        check_memory((len(inputs), 12 * self.n_channels), "Give a slice of rows at a time.")
        # In double precision, a row's forecast does not depend on its place in a matrix product.
        ordered = inputs[sequences.rows].astype(np.float64)
        neighbours = [sequences.neighbours(reach) for reach in self._reaches]
        heads = [layers.forward(weights, ordered, neighbours).head for weights in self.networks_]
        return np.array(heads)[:, np.argsort(sequences.rows)]

    def _quantiles(self, heads: FloatArray, levels: FloatArray) -> FloatArray:
        basis = layers.level_basis(levels)
        total = np.zeros((heads.shape[1], len(levels)))
        for head in heads:
            total += layers.quantiles(head, basis)
        return self._outputs.values(total / len(heads))

    def _distribution(self, values: FloatArray, X: Any) -> Quantiles:
        return Quantiles(values, self.levels_, self.bounds, tails=self.tails_, index=row_index(X))


def _folds(table: Table, counted: np.ndarray, n_folds: int) -> list[tuple[IntArray, IntArray]]:
    """Training and test rows: blocks of time, short enough for every fold to have every season."""
    rows = np.flatnonzero(counted)
    n_times = len(np.unique(row_hours(table)[rows]))
    splitter = BlockKFold(n_folds, block_size=round(1.5 * n_times**0.5))
    return [(rows[rest], rows[test]) for rest, test in splitter.split(take_rows(table, rows))]
