"""Normal distributions whose closed forms are lost to rounding.

Those are the ones far wider than their bounds, and the ones truncated far out in a tail. Between
two ends their CDF is so smooth that quadrature is exact. All arrays have a row for each of them.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from skprob._data.validation import FloatArray
from skprob._numerics.quadrature import gauss_rule

_NARROW, _FAR_OUT = 0.05, 20.0  # In standard deviations.
_NEGLIGIBLE = 40.0  # The fall in the log density at which a tail is cut.
_NEWTON_STEPS, _N_NODES = 8, 32


def is_extreme(
    loc: FloatArray, scale: FloatArray, bounds: tuple[float, float], truncated: bool
) -> np.ndarray:
    """Which rows need the classes below."""
    extreme = bounds[1] - bounds[0] < _NARROW * scale
    if truncated:
        extreme |= (np.abs(np.clip(loc, *bounds) - loc) / _FAR_OUT > scale) & (scale > 0)
    return extreme


def _integral(function: Callable, start: FloatArray, end: FloatArray) -> FloatArray:
    """Each row's integral, as a column."""
    nodes, weights = gauss_rule(_N_NODES)
    heights = function(start + (end - start) * nodes)
    return (end - start) * (heights * weights).sum(axis=1, keepdims=True)


class ExtremeCensored:
    """A censored normal whose bounds are close together."""

    def __init__(self, loc: FloatArray, scale: FloatArray, bounds: tuple[float, float]) -> None:
        self.loc, self.scale, self.bounds = loc[:, np.newaxis], scale[:, np.newaxis], bounds
        self.start, self.end = (np.full(self.loc.shape, bound) for bound in bounds)

    def inner_cdf(self, y: FloatArray) -> FloatArray:
        """The CDF between the bounds."""
        return ndtr((y - self.loc) / self.scale)

    def _mean(self) -> FloatArray:
        return (self.start + _integral(lambda t: 1 - self.inner_cdf(t), self.start, self.end))[:, 0]

    def _variance(self) -> FloatArray:
        cdf, centre = self.inner_cdf, self._mean()[:, np.newaxis]
        below = _integral(lambda t: (centre - t) * cdf(t), self.start, centre)
        above = _integral(lambda t: (t - centre) * (1 - cdf(t)), centre, self.end)
        return 2 * (below + above)[:, 0]

    def _crps(self, y: FloatArray) -> FloatArray:
        cdf, inside = self.inner_cdf, np.clip(y[:, np.newaxis], self.start, self.end)
        below = _integral(lambda t: cdf(t) ** 2, self.start, inside)
        above = _integral(lambda t: (1 - cdf(t)) ** 2, inside, self.end)
        return (np.abs(y[:, np.newaxis] - inside) + below + above)[:, 0]


class ExtremeTruncated(ExtremeCensored):
    """A truncated normal that is nearly uniform or exponential.

    A share ``s`` of the way between its ends, its log density is ``-slope * s - bend * s**2``.
    """

    def __init__(self, loc: FloatArray, scale: FloatArray, bounds: tuple[float, float]) -> None:
        super().__init__(loc, scale, bounds)
        mode = np.clip(self.loc, *bounds)
        with np.errstate(all="ignore"):
            reach = _NEGLIGIBLE * self.scale * (self.scale / np.abs(mode - self.loc))
            self.start, self.end = np.clip([mode - reach, mode + reach], *bounds)
            # Ends that rounding cannot tell apart are a point mass.
            self.spread = self.end > self.start
            self.width = np.where(self.spread, self.end - self.start, 1)
            in_scales = self.width / self.scale
            self.slope = np.where(self.spread, (self.start - self.loc) / self.scale * in_scales, 0)
            self.bend = np.where(self.spread, in_scales**2 / 2, 0)
        self.total = self._area(np.ones(mode.shape))

    def _height(self, share: FloatArray) -> FloatArray:
        return np.exp(-share * (self.slope + self.bend * share))

    def _area(self, share: FloatArray) -> FloatArray:
        rule = zip(*gauss_rule(_N_NODES), strict=True)
        return share * sum(weight * self._height(node * share) for node, weight in rule)

    def inner_cdf(self, y: FloatArray) -> FloatArray:
        share = (np.clip(y, self.start, self.end) - self.start) / self.width
        return np.minimum(self._area(share) / self.total, 1)

    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        passed = np.greater if strict else np.greater_equal
        return np.where(passed(y, self.end), 1.0, self.inner_cdf(y))

    def _pdf(self, y: FloatArray) -> FloatArray:
        inside = np.clip(y, *self.bounds)
        with np.errstate(all="ignore"):
            density = self._height((inside - self.start) / self.width) / self.total / self.width
        return np.where(self.spread & (y == inside) & ~np.isnan(density), density, 0.0)

    def _ppf(self, u: FloatArray) -> FloatArray:
        rate = self.slope + self.bend
        with np.errstate(all="ignore"):
            exponential = np.clip(-np.log1p(u * np.expm1(-rate)) / rate, 0, 1)
        share = np.where(np.abs(rate) > 1e-6, exponential, u)
        for _ in range(_NEWTON_STEPS):
            step = (self._area(share) - u * self.total) / self._height(share)
            share = np.clip(share - step, 0, 1)
        inside = np.minimum(self.start + self.width * share, self.end)
        return np.where(u == 0, self.bounds[0], np.where(u == 1, self.bounds[1], inside))
