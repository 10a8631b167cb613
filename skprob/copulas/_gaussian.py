"""The Gaussian copula."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from skprob._data.tables import Table
from skprob._data.time import Duration, decay_factor, row_hours, time_order
from skprob._data.validation import FloatArray
from skprob._online.learned_rows import LearnedRows
from skprob.copulas._elliptical import EllipticalCopula, normal_scores
from skprob.copulas._layout import Layout


class GaussianCopula(EllipticalCopula):
    r"""Links sites or lead times by a correlation matrix; the default copula.

    The correlation is that of the normal scores :math:`\Phi^{-1}(u)`.

    Each pair of outputs is estimated from the rows where both are known, and the matrix is then
    made positive definite. Over both sites and leads the correlation is separable: that of
    the two sites times that of the two leads.

    Parameters
    ----------
    correlation : {"empirical", "exponential"} or a pair of them, default="empirical"
        "exponential" is :math:`\exp(-d / \eta)` in the distance or lag :math:`d`, fitted to the
        sample correlations by least squares, weighted by each pair's number of rows. A pair
        gives the model for the sites and then that for the leads.
    regularization : "auto" or float, default="auto"
        How far, from 0 to 1, an empirical correlation is moved to the exponential curve or,
        where distances are unknown, to the mean of all pairs. "auto" moves each pair by the
        share of its departure that is sampling noise.
    forgetting_factor : float, default=1.0
        Each new row multiplies the weight of all earlier ones by this, so the memory is about
        ``1 / (1 - forgetting_factor)`` rows. Below about 0.99 the matrix is mostly noise.
    half_life : duration, optional
        Forget by time instead, such as ``"90D"``: the age at which a row counts half. Rows
        without timestamps are an hour apart.

    Attributes
    ----------
    correlation_ : ndarray of shape (n_outputs, n_outputs)
    length_scale_ : float
        :math:`\eta` in km or hours, where there is one axis and its distances are known.
    correlations_, sample_correlations_ : dict of ndarray
        The fitted and the raw matrix of each axis, ``"sites"`` or ``"leads"``.
    labels_, distances_, length_scales_ : dict
        Each axis's labels and, if they are known, its distances and :math:`\eta`.
    sums_ : dict of ndarray
        The running sums that `partial_fit` adds to.

    See Also
    --------
    StudentCopula : For large errors that come together.
    skprob.multivariate.CopulaForecaster : Draws scenarios with a copula.

    References
    ----------
    Gilbert, Browell and McMillan, "Leveraging turbine-level data for improved probabilistic
    wind power forecasting", equations 8 to 13. Henze et al., "Probabilistic upscaling and
    aggregation of wind power forecasts", equations 6 and 7.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import ndtr
    >>> from skprob.copulas import GaussianCopula
    >>> scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 2000)
    >>> GaussianCopula().fit(ndtr(scores)).correlation_.round(1)
    array([[1. , 0.7],
           [0.7, 1. ]])
    """

    def __init__(
        self,
        correlation: str | tuple[str, str] = "empirical",
        *,
        regularization: float | str = "auto",
        forgetting_factor: float = 1.0,
        half_life: Duration | None = None,
    ) -> None:
        self.correlation = correlation
        self.regularization = regularization
        self.forgetting_factor = forgetting_factor
        self.half_life = half_life

    def partial_fit(
        self,
        U: Any,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        sites: Any = None,
        leads: ArrayLike | None = None,
    ) -> Self:
        """Add later rows, with the result of one `fit` on all rows so far.

        The parameters are those of `fit`; `sites` and `leads` count in the first call only.
        Rows with timestamps that were learned before are skipped with a warning.
        """
        if not hasattr(self, "sums_"):
            return self.fit(U, y, sample_weight, sites=sites, leads=leads)
        table, uniforms, weights = self._check_uniforms(U, sample_weight, reset=False)
        new = self._learned.to_learn(table, weights)
        if new.any():
            self._add(table, uniforms, weights * new, new | (weights == 0), self.sums_)
        return self

    def _fit(self, uniforms: FloatArray, weights: FloatArray, layout: Layout) -> None:
        """Start afresh. The rows follow in `_add`, which needs their times."""
        self._set_layout(layout)
        self._learned, self._last_hour = LearnedRows(), -1.0

    def _fit_table(
        self, table: Table, uniforms: FloatArray, weights: FloatArray, layout: Layout
    ) -> None:
        self._fit(uniforms, weights, layout)
        self._add(table, uniforms, weights, np.ones(len(table), dtype=bool), {})

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if "sums_" in state:
            state["_learned"], state["_last_hour"] = LearnedRows(), -1.0

    def _add(
        self,
        table: Table,
        uniforms: FloatArray,
        weights: FloatArray,
        chosen: np.ndarray,
        earlier: dict[str, FloatArray],
    ) -> None:
        order = time_order(table)
        rows = order[chosen[order]]
        hours = np.append(self._last_hour, row_hours(table, first=self._last_hour + 1)[rows])
        now = float(hours[1:].max() if not earlier else hours.max())
        ages = np.arange(len(rows), -1, -1) if self.half_life is None else (now - hours).clip(0)
        decay = decay_factor(self.forgetting_factor, self.half_life) ** ages
        sums = self._sums(normal_scores(uniforms[rows]), weights[rows] * decay[1:])
        for name, old in earlier.items():
            # The last of the sums is over squared weights.
            sums[name] += old * decay[0] ** np.array([1, 1, 1, 2]).reshape(4, 1, 1)
        self._fit_correlations(sums)
        self.sums_: dict[str, FloatArray] = sums
        self._learned, self._last_hour = self._learned.joined(table, weights > 0), now

    def _couple(self, sources: FloatArray) -> FloatArray:
        return ndtr(self._correlated_normals(sources))
