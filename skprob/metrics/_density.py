"""Scores of the density, and of the first two moments."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln

from skprob._data.validation import DENSE_LEVELS, FloatArray
from skprob.distributions import Beta, Distribution, Forecast
from skprob.metrics._averaging import score_marginals

_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def log_score(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The logarithmic or ignorance score, :math:`-\ln p(y)`. Lower is better.

    :math:`p` is the probability of `y` on a point mass or a bound, and the density elsewhere.
    So compare only forecasts that have the same bounds. The score is infinite for an
    observation that the forecast rules out (Gensler 2019, equation 6.12).

    Parameters
    ----------
    y_true, sample_weight, per_row
        As in :func:`crps`.
    forecast : Distribution
        Any form but `Samples`, which has no density.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import log_score
    >>> round(log_score([0.0], Normal(0, 1, bounds=(0, None))), 4)
    0.6931
    """

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        likelihood = _likelihood(y, marginal)
        if impossible := np.count_nonzero(likelihood == 0):
            warnings.warn(
                f"The forecast rules out {impossible} of {len(y)} observations, whose log score "
                "is infinite: they lie outside it, or on a bound where it has no point mass. "
                "crign and crps stay finite.",
                stacklevel=4,
            )
        with np.errstate(divide="ignore"):
            return -np.log(likelihood)

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def quadratic_score(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The quadratic score, :math:`\|p\|^2 - 2 p(y)`. Lower is better.

    :math:`\|p\|^2` is the integral of the squared density plus the squared point masses. The
    sign is opposite to that of Gensler 2019, Table 6.1. The parameters and :math:`p` are those
    of :func:`log_score`.

    Examples
    --------
    >>> from skprob.distributions import Quantiles
    >>> from skprob.metrics import quadratic_score
    >>> quadratic_score([1.0], Quantiles([[0.0, 2.0]], [0, 1]))
    -0.5
    """

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        return -2 * _likelihood(y, marginal) + _squared_norm(marginal)

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def spherical_score(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The spherical score, :math:`-p(y) / \|p\|`. Lower is better.

    The parameters and the symbols are those of :func:`quadratic_score`.

    Examples
    --------
    >>> from skprob.distributions import Quantiles
    >>> from skprob.metrics import spherical_score
    >>> spherical_score([1.0], Quantiles([[0.0, 4.0]], [0, 1]))
    -0.5
    """

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        return -_likelihood(y, marginal) / np.sqrt(_squared_norm(marginal))

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def dawid_sebastiani_score(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The score of the mean and the spread, :math:`(y - \mu)^2 / \sigma^2 + 2 \ln \sigma`.

    Lower is better (Gensler 2019, Table 6.1). The parameters are those of :func:`crps`.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import dawid_sebastiani_score
    >>> dawid_sebastiani_score([2.0], Normal(0, 1))
    4.0
    """

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        spread = marginal.std()
        if certain := np.count_nonzero(spread == 0):
            raise ValueError(
                f"The Dawid-Sebastiani score divides by the spread, and {certain} rows have "
                "none. Leave them out, or use the CRPS."
            )
        return ((y - marginal.mean()) / spread) ** 2 + 2 * np.log(spread)

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def _likelihood(y: FloatArray, marginal: Distribution) -> FloatArray:
    density, mass = marginal.pdf(y), marginal.point_mass(y)
    # Real values fall on a bound often, so a density there would be rewarded without limit.
    return np.where((mass > 0) | np.isin(y, marginal.bounds), mass, density)


def _squared_norm(marginal: Distribution) -> FloatArray:
    """The integral of the squared density, plus the sum of the squared point masses."""
    if isinstance(marginal, Beta):  # in closed form, as the density may have poles
        a, b, (lower, upper) = marginal.a, marginal.b, marginal.bounds
        if spiked := np.count_nonzero(np.minimum(a, b) <= 0.5):
            raise ValueError(
                f"{spiked} rows have a Beta shape of 0.5 or less, whose squared density has no "
                "finite integral. Use log_score or the CRPS."
            )
        return np.exp(betaln(2 * a - 1, 2 * b - 1) - 2 * betaln(a, b)) / (upper - lower)

    def norm(part: Distribution, _: slice) -> FloatArray:
        x = part.knots()[0]
        widths = np.diff(x, axis=1)
        first_of_equals = np.pad(widths > 0, ((0, 0), (1, 0)), constant_values=True)
        total = np.sum(part.point_mass(x) ** 2, axis=1, where=first_of_equals)
        for node in _GAUSS_NODES:
            at = x[:, :-1] + node * widths
            # A node that rounds onto a knot may sit on a pole.
            density = np.where((at > x[:, :-1]) & (at < x[:, 1:]), part.pdf(at), 0)
            total += np.sum(widths * density * density, axis=1) / 2
        return total

    return marginal._in_chunks(norm, 0 if marginal._is_piecewise_linear else DENSE_LEVELS.size)
