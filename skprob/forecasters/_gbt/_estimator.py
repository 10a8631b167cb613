"""The estimator: its parameters, and the choice between the two strategies."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import Table, as_table, check_features, row_index, take_rows
from skprob._data.time import row_hours, row_times, time_order
from skprob._data.validation import (
    PERCENTILES,
    Bounds,
    Seed,
    check_choice,
    check_enough_rows,
    check_levels,
    check_memory,
    check_rng,
    check_target,
    find_support,
    weights_or_ones,
)
from skprob._online.folds import list_folds
from skprob._runtime.parallel import map_row_chunks
from skprob._runtime.warnings import held_warnings
from skprob.base import ForecasterMixin
from skprob.distributions import Quantiles
from skprob.forecasters._gbt._boosting import Training
from skprob.forecasters._gbt._independent import IndependentQuantiles
from skprob.forecasters._gbt._joint import JointQuantiles
from skprob.forecasters._gbt._settings import TREE_PARAMETERS, settings_by_level, tree_settings
from skprob.forecasters._regimes import (
    EdgeRegime,
    PastRows,
    find_regimes,
    rows_by_regime,
    stand_for_mean,
    with_regimes,
)
from skprob.forecasters._tails import learn_tails, outermost
from skprob.model_selection import BlockKFold, OutOfFold


class QuantileGBT(ForecasterMixin, BaseEstimator):
    r"""Forecasts quantiles with gradient boosted trees.

    The quantile :math:`q` at each level :math:`\tau` is fitted to the pinball loss

    .. math:: L_\tau(q, y) = \max(\tau (y - q), (\tau - 1)(y - q))

    The ``"joint"`` strategy costs about the same for any number of levels. In each fold of `cv`,
    a logistic curve of the features, corrected by a booster with the Huber loss, makes a point
    forecast. The targets of rows with a similar out-of-fold point forecast give a first
    distribution. Small trees with a vector in each leaf then correct all its levels at once.

    The ``"independent"`` strategy fits one booster to each level (Gilbert, Browell and McMillan,
    *Leveraging turbine-level data for improved probabilistic wind power forecasting*, 2019).

    Every cut near either end of a feature is tried, so a rare but clear regime is learned, such
    as the shutdown in a storm.

    Quantiles never cross or leave the bounds. A smallest or largest target that occurs more
    than once, such as zero power, is a point mass: the quantiles at `levels` tie on it and never
    pass it. Beyond those levels the tails are exponential where that scored better in training.
    Only `bounds` hold them, so set those for power.
    Features may be categorical or NaN. In a column that had no NaN in training, NaN stands for
    its median.

    Parameters
    ----------
    levels : array-like, optional
        The levels to forecast: by default 0.01, 0.02 ... 0.99, or 0.05, 0.1 ... 0.95 for the
        independent strategy.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.
    strategy : {"joint", "independent"}, default="joint"
    n_estimators : int, default=150
        Trees in each booster: that of a fold, or that of a level.
    learning_rate : float, default=0.1
    num_leaves : int, default=20
    max_depth : int, optional
    min_child_samples : int, optional
        The fewest rows in a leaf. By default it grows with the data, from 2 to 30, and a
        clear regime at the end of a feature needs only 8.
    subsample : float, default=1.0
        The share of rows that each tree sees.
    colsample_bytree : float, optional
        The share of features that each tree sees. By default 0.3, but at least ten features.
    reg_lambda : float, default=0.0
        The L2 penalty on the leaves.
    extra_trees : bool, default=True
        Try one random threshold for each feature at a split, which gives smoother curves.
    level_params : dict, optional
        For the independent strategy, other values of the parameters from `n_estimators` to
        `extra_trees` at some levels, such as ``{0.05: {"num_leaves": 7}}``.
    n_refinements : int, default=30
        For the joint strategy, the rounds of correction, each of two trees. With 0 the
        distribution depends on the features only through the point forecast.
    cv : int or splitter, optional
        For the joint strategy, the folds. A number, 4 by default, cuts the rows into blocks in
        order of time, and gives the blocks to the folds in turn. Blocks grow with the history:
        with 18 months of hourly rows, each is a week long.
    random_state : int, RandomState or Generator, optional
        Makes the fit repeatable, for any number of threads.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    levels_ : ndarray of shape (n_levels,)
        In rising order.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the gain from all splits; for the joint strategy, its share of
        the variance of the point forecast, which leaves out any effect on the spread.
    tails_ : ndarray of shape (2,) or None
        The scales of the exponential tails below and above `levels_`; infinite where a straight
        tail scored better. See :meth:`skprob.distributions.Quantiles.fit_tails`. The
        independent strategy has straight tails, and None here.
    categories_ : dict
        The labels of each categorical column, by its position.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    skprob.operation.WindFarmForecaster : These trees, with features and daily updates.
    QuantileNetwork, AnalogEnsemble : Other methods with the same interface.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob import QuantileGBT
    >>> rng = np.random.default_rng(0)
    >>> wind = rng.uniform(0, 16, (2000, 1))
    >>> power = np.clip((wind[:, 0] + rng.normal(size=2000) - 3) / 10, 0, 1)
    >>> model = QuantileGBT(bounds=(0, 1), random_state=0).fit(wind, power)
    >>> model.predict_dist([[1], [8], [15.5]]).quantile([0.15, 0.5, 0.85]).round(1)
    array([[0. , 0. , 0. ],
           [0.4, 0.5, 0.6],
           [1. , 1. , 1. ]])
    """

    _regimes: Sequence[EdgeRegime] = ()  # Format 1 has none.
    tails_: NDArray | None = None  # Nor has it these.

    def __init__(
        self,
        *,
        levels: ArrayLike | None = None,
        bounds: Bounds = None,
        strategy: str = "joint",
        n_estimators: int = 150,
        learning_rate: float = 0.1,
        num_leaves: int = 20,
        max_depth: int | None = None,
        min_child_samples: int | None = None,
        subsample: float = 1.0,
        colsample_bytree: float | None = None,
        reg_lambda: float = 0.0,
        extra_trees: bool = True,
        level_params: Mapping[float, Mapping[str, Any]] | None = None,
        n_refinements: int = 30,
        cv: Any = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.levels = levels
        self.bounds = bounds
        self.strategy = strategy
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.num_leaves = num_leaves
        self.max_depth = max_depth
        self.min_child_samples = min_child_samples
        self.subsample = subsample
        self.colsample_bytree = colsample_bytree
        self.reg_lambda = reg_lambda
        self.extra_trees = extra_trees
        self.level_params = level_params
        self.n_refinements = n_refinements
        self.cv = cv
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Grow the trees. The scale of `sample_weight` does not matter."""
        self._fit(as_table(X), y, sample_weight)
        return self

    def fit_out_of_fold(self, X: Any, y: ArrayLike, sample_weight: Any = None) -> OutOfFold | None:
        """Fit, and forecast every row without its fold; see `ForecasterMixin`."""
        # A user's folds may shuffle.
        in_blocks = self.cv is None or isinstance(self.cv, Integral)
        if self.strategy != "joint" or not in_blocks:
            return None
        table = as_table(X)
        target = check_target(y, table, multi_output=True, sample_weight=sample_weight)
        if target.shape[1] > 1:
            return None
        weights = weights_or_ones(sample_weight, table) * ~np.isnan(target[:, 0])
        if not weights.any():
            return None
        rows, unseen = self._fit(table, target[:, 0], weights, hand_over=True)
        values = np.empty((len(table), len(self.levels_)))
        values[rows] = unseen
        if len(rows) < len(table):
            with held_warnings():
                values[weights == 0] = self.predict_dist(take_rows(table, weights == 0)).values
        return OutOfFold(np.arange(len(table)), self._distribution(values, table), [])

    def _fit(
        self, table: Table, y: ArrayLike, sample_weight: ArrayLike | None, hand_over: bool = False
    ) -> tuple[NDArray, NDArray | None]:
        """Gives the rows that were learned, and if asked their out-of-fold quantiles."""
        check_choice(self.strategy, "strategy", ["joint", "independent"])
        check_scalar(self.n_refinements, "n_refinements", Integral, min_val=0)
        joint = self.strategy == "joint"
        if joint and self.level_params:
            raise ValueError("level_params needs a booster a level: set strategy='independent'.")
        default_levels = PERCENTILES if joint else PERCENTILES[4::5]
        levels = np.sort(check_levels(default_levels if self.levels is None else self.levels))

        weights = weights_or_ones(sample_weight, table)
        features = check_features(self, table, reset=True, allow_nan=True, weights=weights)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        rows = _canonical_order(table, features, target, weights)
        rows = rows[weights[rows] > 0]
        check_enough_rows(len(rows), 2, "QuantileGBT")
        weights = weights[rows] / weights[rows].mean()
        columns = np.ascontiguousarray(features.T).take(rows, axis=1)
        training = Training(columns.T, target[rows], weights, list(self.categories_))

        support = find_support(training.y, self.bounds)
        rng = check_rng(self.random_state)
        settings = {name: getattr(self, name) for name in TREE_PARAMETERS}
        self._model: JointQuantiles | IndependentQuantiles
        unseen, hours = None, row_hours(table)[rows]
        if joint:
            params = tree_settings(settings, *training.X.shape)
            folds = self._folds(table, target, rows)
            self._model = JointQuantiles(support, levels, params, self.n_refinements)
            known = self._model.fit_point(training, folds, rng, self.verbose)
            seed = int(rng.integers(2**62))
            self._model.fit_spread(known, np.arange(len(rows)), seed)
            if hand_over:
                unseen = self._model.unseen_quantiles(known, folds, seed)
            forecast = partial(self._model.first_means, known)
            seen, outer = ~np.isnan(known.point), levels[outermost(len(levels))]
            ends = self._model.first_guess.quantiles(known.point[seen], outer)
            self.tails_ = learn_tails(ends, outer, self.bounds, training.y[seen], weights[seen])
        else:
            by_level = settings_by_level(settings, self.level_params, levels)
            each = [tree_settings(settings, *training.X.shape) for settings in by_level]
            self._model = IndependentQuantiles(training, support, levels, each, rng, self.verbose)
            forecast = partial(self._model.means, training.X)
            self.tails_ = None  # Its errors in training are too small to learn tails from.
        self._regimes = []
        if joint or stand_for_mean(levels):
            past = PastRows(training.X, training.y, weights, hours, forecast)
            self._regimes = find_regimes(past, training.categorical)
        if unseen is not None:
            unseen = with_regimes(self._regimes, training.X, levels, unseen, hours)
        # These are NaN for the columns in which the trees have seen NaN.
        self._stand_ins = training.bins.medians
        self.levels_ = levels
        self.feature_importances_ = self._model.gains / (self._model.gains.sum() or 1)
        return rows, unseen

    def predict_dist(self, X: Any) -> Quantiles:
        """The forecast distribution of each row of `X`."""
        check_is_fitted(self, "levels_")
        features = check_features(self, X, reset=False, allow_nan=True)
        check_memory((len(features), len(self.levels_)), "Forecast a slice of rows at a time.")
        values = map_row_chunks(
            lambda rows: self._model.quantiles(self._filled(features[rows])),
            len(features),
            features.shape[1] + len(self.levels_),
        )
        return self._distribution(with_regimes(self._regimes, features, self.levels_, values), X)

    def explain(self, X: Any) -> pd.DataFrame:
        """How much each feature adds to each row's point forecast, in the unit of `y`.

        Along a row's path through a tree, each split's change of the forecast is credited to its
        feature (Saabas's method). The little that the spread adds to the mean is shared out by
        the size of these contributions. Features that say the same, such as the wind at
        neighbouring hours, share their credit: add up their columns to see the whole.

        Returns
        -------
        DataFrame of shape (n, n_features + 1)
            On the index of `X`. The last column, ``"baseline"``, is the forecast for ordinary
            features. Each row adds up to that of `predict`.

        See Also
        --------
        skprob.plotting.plot_contributions : Draws the result.
        """
        mean = self.predict_dist(X).mean()
        with held_warnings():
            features = check_features(self, X, reset=False, allow_nan=True)
        parts = self._model.contributions(self._filled(features))
        shares = np.abs(parts)
        for regime, rows in rows_by_regime(self._regimes, features):
            shares[rows] = np.arange(shares.shape[1]) == regime.feature
        shares[:, -1] = ~shares[:, :-1].any(axis=1)
        parts += shares * ((mean - parts.sum(axis=1)) / shares.sum(axis=1))[:, None]
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(features.shape[1])])
        return pd.DataFrame(parts, index=row_index(X), columns=[*names, "baseline"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _filled(self, features: NDArray) -> NDArray:
        return np.asfortranarray(np.where(np.isnan(features), self._stand_ins, features))

    def _distribution(self, values: NDArray, X: Any) -> Quantiles:
        return Quantiles(values, self.levels_, self.bounds, tails=self.tails_, index=row_index(X))

    def _folds(self, table: Table, target: NDArray, rows: NDArray) -> list[tuple[NDArray, NDArray]]:
        """Each fold's training and test rows, as positions among `rows`."""
        if self.cv is None or isinstance(self.cv, Integral):
            n_folds = check_scalar(4 if self.cv is None else self.cv, "cv", Integral, min_val=2)
            times = row_times(table)
            n_steps = len(rows) if times is None else times[rows].nunique()
            splitter = BlockKFold(n_folds, block_size=round(1.5 * n_steps**0.5))
            return list(splitter.split(take_rows(table, rows)))
        folds = [
            (np.flatnonzero(np.isin(rows, train)), np.flatnonzero(np.isin(rows, test)))
            for train, test in list_folds(self.cv, table, target)
        ]
        if not all(len(train) and len(test) for train, test in folds):
            raise ValueError("A fold of cv has no rows with a weight above zero. Use fewer folds.")
        return folds


def _canonical_order(table: Table, *columns: NDArray) -> NDArray:
    """The rows by time, and those of one time by all their `columns`, however they were given."""
    times = row_times(table)
    if times is None or times.is_unique:
        return time_order(table)
    keys = np.column_stack([pd.factorize(times, sort=True)[0], *columns])
    # The first few features mostly settle it, and sorting by all of them is slow.
    order = np.lexsort(keys[:, :4].T[::-1])
    is_settled = (np.abs(np.diff(keys[order, :4], axis=0)) > 0).any(axis=1).all()
    return order if is_settled else np.lexsort(keys.T[::-1])
