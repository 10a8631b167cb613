"""The Gaussian copula."""

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from skprob._validation import FloatArray
from skprob.copulas._elliptical import EllipticalCopula, normal_scores
from skprob.copulas._layout import Layout


class GaussianCopula(EllipticalCopula):
    r"""Dependence through the correlation of the normal scores :math:`\Phi^{-1}(u)`.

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
    ) -> None:
        self.correlation = correlation
        self.regularization = regularization
        self.forgetting_factor = forgetting_factor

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
        """
        if not hasattr(self, "sums_"):
            return self.fit(U, y, sample_weight, sites=sites, leads=leads)
        uniforms, weights = self._check_uniforms(U, sample_weight, reset=False)
        self._update(uniforms, weights, self.sums_)
        return self

    def _fit(self, uniforms: FloatArray, weights: FloatArray, layout: Layout) -> None:
        self._set_layout(layout)
        self._update(uniforms, weights, {})

    def _update(
        self, uniforms: FloatArray, weights: FloatArray, earlier: dict[str, FloatArray]
    ) -> None:
        factor = self.forgetting_factor
        if not (isinstance(factor, Real) and 0 < factor <= 1):
            raise ValueError(f"forgetting_factor must be above 0 and at most 1; got {factor!r}.")
        decay = float(factor) ** np.arange(len(uniforms), -1, -1)
        sums = self._sums(normal_scores(uniforms), weights * decay[1:])
        for name, old in earlier.items():
            # The last of the sums is over squared weights.
            sums[name] += old * decay[0] ** np.array([1, 1, 1, 2]).reshape(4, 1, 1)
        self._fit_correlations(sums)
        self.sums_: dict[str, FloatArray] = sums

    def _couple(self, sources: FloatArray) -> FloatArray:
        return ndtr(self._correlated_normals(sources))
