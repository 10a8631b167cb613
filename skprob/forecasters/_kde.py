"""Conditional kernel density estimation."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from skprob._data.tables import Column, row_index
from skprob._data.time import Duration
from skprob._data.validation import (
    Bounds,
    FloatArray,
    check_bounds,
    check_choice,
    check_memory,
    find_support,
)
from skprob._neighbors import Neighbors
from skprob.distributions import Density
from skprob.forecasters._history import HistoryForecaster, check_count
from skprob.forecasters._smoothing import N_POINTS, BetaSmoother, GaussianSmoother

_FACTORS = (0.35, 0.6, 1.0, 1.6)


class KDEForecaster(HistoryForecaster):
    r"""Forecasts a smooth density from the power that was measured in similar past weather.

    .. math:: p(y \mid x) = \sum_j w_j(x) \, K_h(y, y_j)

    The weights :math:`w_j` are Epanechnikov's kernel of the distance that
    :class:`AnalogEnsemble` uses, and reach over `n_neighbors` rows, so no matrix of all new
    by all past rows is ever built.

    A measurement on a bound is a point mass and is not smoothed. So is a smallest or largest
    target that occurs more than once; no probability then lies beyond it. Each row's density is
    tabulated at 128 points, and :math:`h` is at least one step of that grid. A share of 1e-5
    is spread over the whole range, which keeps the logarithmic score finite.

    Parameters
    ----------
    kernel : {"gaussian", "beta"}, default="gaussian"
        Gaussian kernels are truncated at the bounds. Beta kernels need both bounds, have their
        mode on the measurement and narrow towards the bounds.
    bandwidth : "rule", "crps" or float, default="rule"
        The standard deviation :math:`h` of the target's kernel; for beta kernels, about that at
        mid-range. It is Silverman's rule on each row's neighbours, the multiple of that with
        the lowest CRPS on left-out rows, or a number in the unit of the target.
    n_neighbors : int, "crps" or "rule", default="crps"
        The bandwidth for the features, as a number of rows: given, the one up to 200 with the
        lowest CRPS on left-out rows, or the square root of the number of rows.
    feature_weights, circular, lead_time, lead_window
        As in :class:`AnalogEnsemble`.
    bounds : tuple of (float or None), optional
        The limits of the target, ``(0, capacity)`` for power.

    Attributes
    ----------
    n_neighbors_ : int
    bandwidth_factor_ : float
        The multiple of Silverman's rule; 1 unless `bandwidth` is ``"crps"``.
    feature_weights_ : ndarray of shape (n_features,)
        The largest is 1.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    AnalogEnsemble : The same measurements, not smoothed.

    References
    ----------
    Gensler (2019), *Wind power ensemble forecasting*, 5.6.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob import KDEForecaster
    >>> rng = np.random.default_rng(0)
    >>> wind = rng.uniform(0, 16, (2000, 1))
    >>> power = np.clip((wind[:, 0] + rng.normal(size=2000) - 3) / 10, 0, 1)
    >>> forecast = KDEForecaster(bounds=(0, 1)).fit(wind, power).predict_dist([[3], [8]])
    >>> forecast.point_mass(0).round(1), forecast.pdf(0.5).round()
    (array([0.5, 0. ]), array([0., 3.]))
    """

    def __init__(
        self,
        *,
        kernel: str = "gaussian",
        bandwidth: str | float = "rule",
        n_neighbors: int | str = "crps",
        feature_weights: Any = "crps",
        circular: Mapping[Column, float] | None = None,
        lead_time: Column | None = None,
        lead_window: Duration = 0,
        bounds: Bounds = None,
    ) -> None:
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.n_neighbors = n_neighbors
        self.feature_weights = feature_weights
        self.circular = circular
        self.lead_time = lead_time
        self.lead_window = lead_window
        self.bounds = bounds

    def predict_dist(self, X: Any) -> Density:
        """The density of each row of `X`."""
        features, leads = self._queries(X)
        check_memory((len(features), N_POINTS, 4), "Forecast a slice of rows at a time.")
        values, densities = np.empty((2, len(features), N_POINTS))
        masses = np.empty((len(features), 2))
        smoother = self._smoother()
        for rows, found in self._similar(features, leads):
            parts = self._smooth(smoother, found, self.bandwidth_factor_)
            values[rows], densities[rows], masses[rows] = parts
        return Density(values, densities, masses, self.bounds, index=row_index(X))

    def _smoother(self) -> GaussianSmoother:
        history = self._targets[self._search.weights > 0]
        lower, upper = support = find_support(history, self.bounds)
        if self.kernel == "beta":
            return BetaSmoother(support, support)
        margin = np.ptp(history) + (0 if isinstance(self.bandwidth, str) else 5 * self.bandwidth)
        ends = max(history.min() - margin, lower), min(history.max() + margin, upper)
        return GaussianSmoother(support, ends)

    def _smooth(
        self, smoother: GaussianSmoother, found: Neighbors, factor: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        fixed = None if isinstance(self.bandwidth, str) else float(self.bandwidth)
        shares = self._shares(found, by_distance=True)
        return smoother.smooth(found.take(self._targets), shares, factor, fixed)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_count(self.n_neighbors, "n_neighbors")
        check_choice(self.kernel, "kernel", ["gaussian", "beta"])
        if self.kernel == "beta" and not np.isfinite(check_bounds(self.bounds)).all():
            raise ValueError(
                f"kernel='beta' needs both bounds, such as (0, capacity); got {self.bounds}."
            )
        width = self.bandwidth
        if not (
            0 < float(width) < np.inf if isinstance(width, Real) else width in ("rule", "crps")
        ):
            raise ValueError(f"bandwidth must be 'rule', 'crps' or positive; got {width!r}.")

    @property
    def _count(self) -> int:
        return self.n_neighbors_

    def _chooses_count(self) -> bool:
        return self.n_neighbors == "crps"

    def _tune(self) -> None:
        self.n_neighbors_ = self._choose_count(self.n_neighbors, by_distance=True)
        self.bandwidth_factor_ = 1.0
        if self.bandwidth != "crps":
            return
        scores, smoother = np.zeros(len(_FACTORS)), self._smoother()
        for rows, found in self._left_out(self._search.tuning_rows(), self.n_neighbors_):
            for place, factor in enumerate(_FACTORS):
                forecast = Density(*self._smooth(smoother, found, factor))
                scores[place] += forecast.crps(self._targets[rows]) @ self._search.weights[rows]
        self.bandwidth_factor_ = _FACTORS[scores.argmin()]
