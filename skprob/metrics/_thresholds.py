"""Scores of events and intervals, and their integrals over all thresholds."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import xlogy

from skprob._data.validation import DENSE_LEVELS, FloatArray, check_choice, check_share, row_values
from skprob._kernels.polylines import interpolate
from skprob.distributions import Distribution, Forecast, check_observed, shared_index
from skprob.metrics._averaging import score_marginals
from skprob.metrics._scores import pinball_loss

Curve: TypeAlias = Callable[[FloatArray], FloatArray]
# The loss at a threshold, as a function of the probability that was given to the side on which
# the observation fell, and an antiderivative of it.
Loss: TypeAlias = tuple[Curve, Curve]

_BRIER: Loss = (lambda p: (1 - p) ** 2, lambda p: p * (1 - p + p * p / 3))
_EMPHASIS: dict[str, Curve] = {
    "lower": lambda level: (1 - level) ** 2,
    "upper": lambda level: level**2,
    "center": lambda level: level * (1 - level),
    "tails": lambda level: (2 * level - 1) ** 2,
}
MIN_PROBABILITY = 1e-6


def brier_score(
    y_true: ArrayLike,
    forecast: Forecast,
    threshold: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The squared error of the probability of exceeding a threshold. Lower is better.

    .. math:: \mathrm{BS} = (1 - F(t) - 1\{y > t\})^2

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`crps`.
    threshold : float or array-like of shape (n,)
        The event is a value strictly above it, so 0 asks whether there is any power.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import brier_score
    >>> brier_score([3.0], Normal(1, 2), threshold=1)
    0.25
    """

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        at = row_values(threshold, "threshold", len(y), marginal.index)
        return (marginal.cdf(at) - (y <= at)) ** 2

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def interval_score(
    y_true: ArrayLike,
    forecast: Forecast,
    nominal: float = 0.8,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The width of the central interval, plus a penalty for a miss. Lower is better.

    .. math:: \mathrm{IS} = u - l + \frac{2}{1 - \text{nominal}} \, ((l - y)_+ + (y - u)_+)

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`crps`.
    nominal : float, default=0.8
        The probability that the interval holds.

    See Also
    --------
    coverage : How often the interval holds.

    Examples
    --------
    >>> from skprob.distributions import Quantiles
    >>> from skprob.metrics import interval_score
    >>> interval_score([4.0], Quantiles([[1.0, 3.0]], [0.25, 0.75]), 0.5)
    6.0
    """
    tail = (1 - check_share(nominal, "nominal")) / 2
    ends = [tail, 1 - tail]
    loss = pinball_loss(y_true, forecast, ends, sample_weight=sample_weight, per_row=per_row)
    return 2 * loss / tail


def threshold_weighted_crps(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The part of the CRPS that arises between two values (Gneiting and Ranjan 2011).

    .. math:: \int_{\text{lower}}^{\text{upper}} (F(t) - 1\{t \ge y\})^2 \, dt

    It is the proper way to judge high or low power alone: scoring only the hours in which it
    occurred rewards crying wolf. It is exact for `Quantiles` and `Samples`, and within 2e-4
    standard deviations for smooth forms.

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`crps`.
    lower, upper : float or array-like of shape (n,), optional
        An end that is left out is open.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import threshold_weighted_crps
    >>> round(threshold_weighted_crps([2.0], Samples([[1.0, 3.0]]), lower=2), 9)
    0.25
    """
    n_rows = len(check_observed(y_true, forecast))
    start, end = (
        np.full(n_rows, far)
        if value is None or np.array_equal(value, far)
        else row_values(value, name, n_rows, shared_index(y_true, forecast))
        for name, value, far in (("lower", lower, -np.inf), ("upper", upper, np.inf))
    )
    if (start > end).any():
        raise ValueError("lower must not be above upper.")

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        return _integrate(_BRIER, _BRIER, y, marginal, np.column_stack([start, end]))

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def quantile_weighted_crps(
    y_true: ArrayLike,
    forecast: Forecast,
    emphasis: str | Curve = "tails",
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The CRPS with more weight on some quantile levels (Gneiting and Ranjan 2011).

    .. math:: 2 \int_0^1 w(\tau) \, L_\tau(F^{-1}(\tau), y) \, d\tau

    :math:`L` is the pinball loss. The accuracy is that of :func:`threshold_weighted_crps`.

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`crps`.
    emphasis : {"tails", "center", "lower", "upper"} or callable, default="tails"
        The weight :math:`(2\tau - 1)^2`, :math:`\tau (1 - \tau)`, :math:`(1 - \tau)^2` or
        :math:`\tau^2`, or a function of an array of levels, which is read at 2,049 of them.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import quantile_weighted_crps
    >>> round(quantile_weighted_crps([1.0], Samples([[0.0]]), "upper"), 9)
    0.5
    """
    if not callable(emphasis):
        check_choice(emphasis, "emphasis (unless it is a function)", _EMPHASIS)
        emphasis = _EMPHASIS[emphasis]
    levels = np.linspace(0, 1, 2049)
    weights = np.broadcast_to(emphasis(levels), levels.shape)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("emphasis must give a finite weight of 0 or more at levels 0 to 1.")

    def side(weight: FloatArray) -> Loss:
        # The loss is the integral of 2 (1 - s) w(s) from p to 1. Splines are exact for cubics.
        rising = CubicSpline(levels, 2 * (1 - levels) * weight).antiderivative()
        area, total = rising.antiderivative(), rising(1)
        return lambda p: total - rising(p), lambda p: total * p - area(p)

    rule = partial(_integrate, side(weights[::-1]), side(weights))
    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def crign(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    min_probability: float = MIN_PROBABILITY,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The continuous ranked ignorance score, in the unit of `y_true`. Lower is better.

    .. math:: -\int_{-\infty}^{y} \ln(1 - F(t)) \, dt - \int_{y}^{\infty} \ln F(t) \, dt

    It punishes overconfidence harder than the CRPS (Gensler 2019, equation 6.13). It is exact
    for `Quantiles` and `Samples`, and within about 0.1 % for smooth forms.

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`crps`.
    min_probability : float, default=1e-6
        Smaller probabilities count as this one. Without it, a single observation beyond the
        outermost member of an ensemble would make the score infinite.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import crign
    >>> round(crign([2.0], Samples([[1.0, 3.0]])), 4)
    1.3863
    """
    floor = check_share(min_probability, "min_probability")

    def area(p: FloatArray) -> FloatArray:
        return np.maximum(p - floor, 0) - xlogy(p, np.maximum(p, floor))

    ignorance: Loss = (lambda p: -np.log(np.maximum(p, floor)), area)
    rule = partial(_integrate, ignorance, ignorance)
    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def _integrate(
    below: Loss,
    above: Loss,
    y: FloatArray,
    marginal: Distribution,
    window: FloatArray | None = None,
) -> FloatArray:
    """Integrate the losses at thresholds below and above `y`, within ``(n, 2)`` limits."""
    limits = np.broadcast_to([-np.inf, np.inf], (len(y), 2)) if window is None else window

    def score_chunk(part: Distribution, rows: slice) -> FloatArray:
        x, p = part.knots()
        observed = y[rows, np.newaxis]
        # The line is carried on to an observation outside the support.
        x = np.hstack([np.minimum(x[:, :1], observed), x, np.maximum(x[:, -1:], observed)])
        p = np.pad(p, ((0, 0), (1, 1)), "edge")
        start, end = np.split(np.clip(limits[rows], x[:, :1], x[:, -1:]), 2, axis=1)
        middle = np.clip(observed, start, end)
        left_x, left_p = _cut(x, p, start, middle)
        right_x, right_p = _cut(x, p, middle, end)
        return _area(below, left_x, 1 - left_p) + _area(above, right_x, right_p)

    width = 0 if marginal._is_piecewise_linear else DENSE_LEVELS.size
    return np.maximum(marginal._in_chunks(score_chunk, width), 0)


def _cut(
    x: FloatArray, p: FloatArray, start: FloatArray, end: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The part of each row's polyline between two points, with the other knots moved to them."""
    first, last = interpolate(x, p, start, strict=False), interpolate(x, p, end, strict=True)
    return np.clip(x, start, end), np.where(x < start, first, np.where(x > end, last, p))


def _area(loss: Loss, x: FloatArray, p: FloatArray) -> FloatArray:
    """The integral of a loss of the probability along each row's polyline."""
    height, antiderivative = loss
    rows, knots = np.nonzero(np.diff(x, axis=1))
    start, end = p[rows, knots], p[rows, knots + 1]
    means = height((start + end) / 2)
    # On a nearly flat segment the difference quotient cancels, and the midpoint is as good.
    steep = np.abs(end - start) > 1e-5 * np.maximum(start, end)
    start, end = start[steep], end[steep]
    means[steep] = (antiderivative(end) - antiderivative(start)) / (end - start)
    return np.bincount(rows, means * (x[rows, knots + 1] - x[rows, knots]), len(x)).astype(float)
