"""The quantile regression neural network."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from skprob._data.tables import as_table, check_features, one_hot, row_index
from skprob._data.time import row_hours, time_order
from skprob._data.validation import (
    Bounds,
    FloatArray,
    Seed,
    check_choice,
    check_levels,
    check_memory,
    check_rng,
    check_target,
    find_support,
    weights_or_ones,
)
from skprob._runtime.parallel import map_row_chunks
from skprob.base import ForecasterMixin
from skprob.distributions import Quantiles
from skprob.forecasters._network_training import CensoredPinball, Trainer
from skprob.forecasters._regimes import (
    EdgeRegime,
    PastRows,
    find_regimes,
    stand_for_mean,
    with_regimes,
)
from skprob.forecasters._tails import learn_tails

_LEVELS = np.concatenate([[0.01, 0.025], np.arange(1, 20) / 20, [0.975, 0.99]])


class QuantileNetwork(ForecasterMixin, BaseEstimator):
    r"""Forecasts quantiles with a neural network of one hidden layer.

    With standardised features and target, L-BFGS minimises

    .. math:: \sum_i \frac{1}{K} \sum_k \rho_{\tau_k}(y_i - q_k(x_i))
              + \lambda \left(\|W_1\|^2 + \|W_2\|^2 / K\right),

    where :math:`\rho` is the pinball loss with a rounded corner. The outputs :math:`q_k` are
    censored at the bounds, and at a smallest or largest target that occurs more than once, so
    they tie on a point mass such as zero power. Crossing quantiles are sorted. In a rare but clear
    regime at the end of a feature, such as a storm, they come from the past rows there instead.

    Parameters
    ----------
    levels : array-like, optional
        By default 0.01, 0.025, 0.05, 0.1 ... 0.95, 0.975, 0.99.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.
    n_hidden : int, optional
        Rectified linear units in the hidden layer: by default 32, or 300 with `random_hidden`.
    random_hidden : bool, default=False
        Leave the hidden weights as they were drawn and train only the outputs: an extreme
        learning machine (ELMQR).
    regularization : float, default=0.05
        The weight decay :math:`\lambda`, as a multiple of the square root of the number of
        values in `X`: more rows and more features both give more chance patterns to resist.
    max_iter : int, default=150
        The most steps of L-BFGS. Stopping there is normal, and is a further guard against
        overfitting.
    random_state : int, RandomState or Generator, optional
        Draws the first hidden weights.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    levels_ : ndarray of shape (n_levels,)
        In rising order.
    coefs_, intercepts_ : list of two ndarrays
        The hidden layer's and the outputs', in the units of `X` (with categories one-hot
        encoded) and of `y`.
    n_iter_ : int
    tails_ : ndarray of shape (2,)
        The scales of the exponential tails below and above `levels_`; infinite where a straight
        tail scored better. See :meth:`skprob.distributions.Quantiles.fit_tails`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    QuantileGBT : The usual first choice.

    References
    ----------
    Cannon (2011), *Quantile regression neural networks*, as used by Henze et al. (2020).
    Gensler (2019), *Wind power ensemble forecasting*, 5.6.4 and 7.3.1.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob import QuantileNetwork
    >>> rng = np.random.default_rng(0)
    >>> wind = rng.uniform(0, 16, (2000, 1))
    >>> power = np.clip((wind[:, 0] + rng.normal(size=2000) - 3) / 10, 0, 1)
    >>> model = QuantileNetwork(bounds=(0, 1), random_state=0).fit(wind, power)
    >>> model.predict([[1], [8]], quantiles=[0.15, 0.5, 0.85]).round(1)
    array([[0. , 0. , 0. ],
           [0.4, 0.5, 0.6]])
    """

    categories_: dict[int, list[Any]]
    coefs_: list[FloatArray]
    intercepts_: list[FloatArray]
    levels_: FloatArray
    _support: tuple[float, float]
    _regimes: Sequence[EdgeRegime] = ()  # Format 1 has none.
    tails_: FloatArray | None = None  # Nor has it these.

    def __init__(
        self,
        *,
        levels: ArrayLike | None = None,
        bounds: Bounds = None,
        n_hidden: int | None = None,
        random_hidden: bool = False,
        regularization: float = 0.05,
        max_iter: int = 150,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.levels = levels
        self.bounds = bounds
        self.n_hidden = n_hidden
        self.random_hidden = random_hidden
        self.regularization = regularization
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Train the network. The scale of `sample_weight` does not matter."""
        check_choice(self.random_hidden, "random_hidden", [True, False])
        n_hidden = (300 if self.random_hidden else 32) if self.n_hidden is None else self.n_hidden
        check_scalar(n_hidden, "n_hidden", Integral, min_val=1)
        check_scalar(self.max_iter, "max_iter", Integral, min_val=1)
        if not (isinstance(self.regularization, Real) and 0 <= self.regularization < np.inf):
            raise ValueError(f"regularization must be 0 or more; got {self.regularization!r}.")
        levels = np.sort(check_levels(_LEVELS if self.levels is None else self.levels))
        table = as_table(X)
        features, source = one_hot(check_features(self, table, reset=True), self.categories_)
        target = check_target(y, table, self.bounds, sample_weight=sample_weight)
        weights = weights_or_ones(sample_weight, table)
        columns = features, target, weights, row_hours(table)
        order = time_order(table)
        features, target, weights, hours = (a[order[weights[order] > 0]] for a in columns)
        check_memory((len(target), n_hidden), "Use fewer hidden units or fewer rows.")

        centre, varies = features.mean(axis=0), np.ptp(features, axis=0) > 0
        scale = np.where(varies, features.std(axis=0), np.inf)
        y_centre, y_scale = target.mean(), target.std() if np.ptp(target) else 1.0
        self._support = find_support(target, self.bounds)
        lower, upper = ((end - y_centre) / y_scale for end in self._support)
        loss = CensoredPinball((target - y_centre) / y_scale, weights, levels, lower, upper)
        hidden = check_rng(self.random_state).normal(size=(features.shape[1] + 1, n_hidden))
        hidden[:-1] /= np.sqrt(max(1, varies.sum()))
        decay = self.regularization * np.sqrt(len(target) * max(1, varies.sum()))
        trainer = Trainer(loss, decay, self.max_iter, self.verbose)
        train = trainer.output_layer if self.random_hidden else trainer.both_layers
        hidden, output = train((features - centre) / scale, hidden)

        first = hidden[:-1] / scale[:, np.newaxis]
        self.coefs_ = [first, output[:-1] * y_scale]
        self.intercepts_ = [hidden[-1] - centre @ first, output[-1] * y_scale + y_centre]
        self.levels_, self.n_iter_ = levels, trainer.n_iter
        fitted = map_row_chunks(lambda rows: self._forward(features[rows]), len(target), n_hidden)
        self.tails_ = learn_tails(fitted, levels, self.bounds, target, weights)
        self._regimes = []
        if stand_for_mean(levels):
            past = PastRows(
                features, target, weights, hours, lambda rows: self._forward(features[rows]).mean(1)
            )
            labels = np.flatnonzero(np.isin(source, [*self.categories_]))
            self._regimes = find_regimes(past, labels.tolist())
        return self

    def predict_dist(self, X: Any) -> Quantiles:
        """The quantiles of each row of `X` at `levels_`."""
        check_is_fitted(self, "coefs_")
        features = one_hot(check_features(self, X, reset=False), self.categories_)[0]
        values = map_row_chunks(
            lambda rows: self._forward(features[rows]), len(features), len(self.coefs_[1])
        )
        values = with_regimes(self._regimes, features, self.levels_, values)
        return Quantiles(values, self.levels_, self.bounds, tails=self.tails_, index=row_index(X))

    def _forward(self, features: FloatArray) -> FloatArray:
        units = np.maximum(features @ self.coefs_[0] + self.intercepts_[0], 0)
        return (units @ self.coefs_[1] + self.intercepts_[1]).clip(*self._support)
