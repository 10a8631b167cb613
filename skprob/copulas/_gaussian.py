"""The Gaussian copula."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from skprob._data.tables import Table
from skprob._data.time import Duration, decay_factor, row_hours
from skprob._data.validation import FloatArray
from skprob._online.learned_rows import KeptRows, LearnedRows
from skprob._online.policy import first_open_hour
from skprob._online.turns import in_turn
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

    _learned: LearnedRows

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

    @in_turn
    def partial_fit(
        self,
        U: Any,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        sites: Any = None,
        leads: ArrayLike | None = None,
    ) -> Self:
        """Add rows, with the result of one `fit` on all rows so far.

        The parameters are those of `fit`; `sites` and `leads` count in the first call only.
        Rows go :doc:`by their timestamp </bad-measurements>`, if they have one.
        """
        if not hasattr(self, "sums_"):
            return self.fit(U, y, sample_weight, sites=sites, leads=leads)
        table, uniforms, weights = self._check_uniforms(U, sample_weight, reset=False)
        news = self._learned.news(table, uniforms, weights)
        if news.any():
            # A new row of no weight still ages those before it.
            is_idle = (news.hours > self._learned.clock) & (news.hours <= news.learned.clock)
            news = news._replace(is_new=news.is_new | (is_idle & (weights == 0)))
            values = np.column_stack([weights, normal_scores(uniforms)])[news.counts]
            rows, first = self._open.merged(news, values)
            self._add(rows, first, news.learned.clock, self.sums_)
        self._learned = news.learned
        return self

    def _fit(self, uniforms: FloatArray, weights: FloatArray, layout: Layout) -> None:
        """Start afresh. The rows follow in `_add`, which needs their times."""
        self._set_layout(layout)

    def _fit_table(
        self, table: Table, uniforms: FloatArray, weights: FloatArray, layout: Layout
    ) -> None:
        self._fit(uniforms, weights, layout)
        self._learned, counts = LearnedRows.of_history(table, uniforms, weights)
        values = np.column_stack([weights, normal_scores(uniforms)])
        rows = KeptRows(row_hours(table), np.arange(len(table)), values)
        rows = rows.take(
            (counts | (weights == 0))[rows.numbers] & (rows.hours <= self._learned.clock)
        )
        self._add(rows, 0, self._learned.clock, {})

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if "sums_" in state:
            state["_learned"], state["_last_hour"] = LearnedRows(), -1.0

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if "sums_" in state:
            state["_learned"].clock = state.pop("_last_hour")
            values = np.empty((0, 1 + state["n_features_in_"]))
            state["_open"] = KeptRows(np.empty(0), np.empty(0, np.intp), values)

    def _add(self, rows: KeptRows, first: int, now: float, earlier: dict[str, FloatArray]) -> None:
        """Add the `rows` from place `first` on to the sums, for the open ones from there on."""
        factor, by_time = decay_factor(self.forgetting_factor, self.half_life), self.half_life

        def sums_of(part: KeptRows, n_later: int) -> dict[str, FloatArray]:
            ages = np.arange(len(part))[::-1] + n_later if by_time is None else now - part.hours
            return self._sums(part.values[:, 1:], part.values[:, 0] * factor**ages)

        sums = sums_of(rows.take(slice(first, None)), 0)
        if earlier:
            n_more = len(rows) - len(self._open)
            decay = factor ** (n_more if by_time is None else now - self._learned.clock)
            replaced = self._open.take(slice(first, None))
            gone = sums_of(replaced, n_more) if len(replaced) else dict.fromkeys(earlier, 0.0)
            for name, old in earlier.items():
                # The last of the sums is over squared weights.
                sums[name] += old * decay ** np.array([1, 1, 1, 2]).reshape(4, 1, 1) - gone[name]
        self._fit_correlations(sums)
        self.sums_: dict[str, FloatArray] = sums
        self._open: KeptRows = rows.take(
            (rows.hours >= first_open_hour(now)) & bool(self._learned.timed)
        )

    def _couple(self, sources: FloatArray) -> FloatArray:
        return ndtr(self._correlated_normals(sources))
