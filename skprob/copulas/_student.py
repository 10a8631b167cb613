"""The Student copula."""

from collections.abc import Callable
from numbers import Real

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtri, gammaln, ndtr, ndtri, stdtr, stdtrit

from skprob._data.validation import FloatArray
from skprob.copulas._base import pseudo_observations
from skprob.copulas._elliptical import EllipticalCopula, normal_scores
from skprob.copulas._layout import Layout

_DF_RANGE = (2.0, 100.0)
_MOST_PAIRS = 50
_SCORE_GRID = np.linspace(-5, 5, 401)


class StudentCopula(EllipticalCopula):
    """The copula of a multivariate t distribution, in which extreme errors come together.

    The correlation is modelled as in :class:`GaussianCopula`, from the ranks of ``U``, and
    corrected for the amount by which normal scores understate it. The degrees of freedom
    maximise the likelihood of up to 50 pairs of outputs, so gaps do no harm.

    Parameters
    ----------
    correlation : {"empirical", "exponential"} or a pair of them, default="empirical"
    regularization : "auto" or float, default="auto"
        Both as in :class:`GaussianCopula`.
    df : float, optional
        The degrees of freedom, at least 1; by default fitted between 2 and 100. The fewer, the
        more the tails depend on each other.

    Attributes
    ----------
    df_ : float
    correlation_ : ndarray of shape (n_outputs, n_outputs)
        This and the other attributes are those of :class:`GaussianCopula`.

    See Also
    --------
    GaussianCopula : The default, which is quicker.

    Examples
    --------
    >>> from scipy.stats import multivariate_t, t
    >>> from skprob.copulas import StudentCopula
    >>> draws = multivariate_t(shape=[[1, 0.7], [0.7, 1]], df=3, seed=0).rvs(5000)
    >>> round(StudentCopula().fit(t.cdf(draws, 3)).df_)
    3
    """

    def __init__(
        self,
        correlation: str | tuple[str, str] = "empirical",
        *,
        regularization: float | str = "auto",
        df: float | None = None,
    ) -> None:
        self.correlation = correlation
        self.regularization = regularization
        self.df = df

    def _fit(self, uniforms: FloatArray, weights: FloatArray, layout: Layout) -> None:
        if self.df is not None and not (isinstance(self.df, Real) and 1 <= self.df < np.inf):
            raise ValueError(f"df must be None or a finite number from 1 up; got {self.df!r}.")
        self._set_layout(layout)
        scores = normal_scores(pseudo_observations(uniforms[weights > 0]))
        weights = weights[weights > 0]
        self.df_ = _fit_df(scores, weights) if self.df is None else float(self.df)
        self._fit_correlations(self._sums(scores, weights), _correction(self.df_))

    @property
    def _n_sources(self) -> int:
        return self.n_features_in_ + 1

    def _couple(self, sources: FloatArray) -> FloatArray:
        scale = np.sqrt(self.df_ / chdtri(self.df_, sources[:, :1]))
        return stdtr(self.df_, scale * self._correlated_normals(sources[:, 1:]))


def _correction(df: float) -> Callable[[FloatArray], FloatArray]:
    """The map from the correlation of normal scores to the copula's own."""
    # A bivariate t is a radius times (cos a, cos(a - b)), with a uniform and cos b the correlation.
    shares = (np.arange(200) + 0.5) / 200
    radius = np.sqrt(df * (shares ** (-2 / df) - 1))
    angle = (np.arange(64) + 0.5) * 2 * np.pi / 64
    scores = ndtri(stdtr(df, np.outer(radius, np.cos(angle))))
    turns = np.arange(32, -1, -1)
    products = np.array([np.mean(scores * np.roll(scores, turn, axis=1)) for turn in turns])
    of_scores, of_copula = products / products[-1], np.cos(turns * 2 * np.pi / 64)
    return lambda correlation: np.interp(correlation, of_scores, of_copula)


def _fit_df(scores: FloatArray, weights: FloatArray) -> float:
    first, second = np.triu_indices(scores.shape[1], 1)
    pairs = []
    for pair in np.linspace(0, first.size - 1, min(first.size, _MOST_PAIRS)).astype(int):
        both = scores[:, [first[pair], second[pair]]]
        known = ~np.isnan(both).any(axis=1)
        moments = (both[known].T * weights[known]) @ both[known]
        scale = np.sqrt(moments[0, 0] * moments[1, 1])
        # Duplicates and constants say nothing about the tails.
        if abs(moments[0, 1]) < 0.999 * scale:
            pairs.append((both[known].T, weights[known], moments[0, 1] / scale))
    if not pairs:
        return _DF_RANGE[1]

    def misfit(log_df: float) -> float:
        df = np.exp(log_df)
        correct, t_grid = _correction(df), stdtrit(df, ndtr(_SCORE_GRID))
        likelihoods = [
            weight @ _log_density(np.interp(both, _SCORE_GRID, t_grid), correct(correlation), df)
            for both, weight, correlation in pairs
        ]
        return -float(np.sum(likelihoods))

    return float(
        np.exp(minimize_scalar(misfit, bounds=np.log(_DF_RANGE), options={"xatol": 0.01}).x)
    )


def _log_density(t_scores: FloatArray, correlation: FloatArray, df: float) -> FloatArray:
    """The log density of the bivariate copula, at t scores of shape (2, n)."""
    a, b = t_scores
    constant = gammaln(df / 2 + 1) + gammaln(df / 2) - 2 * gammaln((df + 1) / 2)
    unexplained = 1 - correlation**2
    joint = np.log1p((a * a - 2 * correlation * a * b + b * b) / (df * unexplained))
    margins = np.log1p(t_scores**2 / df).sum(axis=0)
    return constant - (np.log(unexplained) + (df + 2) * joint - (df + 1) * margins) / 2
