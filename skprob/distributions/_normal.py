"""The normal distribution, plain, censored or truncated."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import truncnorm

from skprob._data.tables import row_index
from skprob._data.validation import Bounds, FloatArray, check_bounds
from skprob.distributions._base import Distribution, per_row_parameters, same_in_all_rows, times
from skprob.distributions._extreme_normal import ExtremeCensored, ExtremeTruncated, is_extreme
from skprob.distributions._extremes import unless_extreme

_ROOT_TWO = np.sqrt(2)
_ROOT_PI = np.sqrt(np.pi)
# Stands for an infinite normal score: its square is finite, and its density is 0.
_FAR = 1e100
# The normal tail beyond this score is 0 in double precision.
_TAIL = 40.0


class _Scale(np.ndarray):
    """``Normal.scale``: the array of that parameter, which can be called as the method too."""

    _method: Callable[[ArrayLike], Distribution]

    def __call__(self, factor: ArrayLike) -> Distribution:
        return self._method(factor)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)


class Normal(Distribution):
    """A normal distribution, censored or truncated at the bounds.

    Censoring puts the probability beyond a bound on the bound, as a wind farm does at zero and
    at capacity. Truncation spreads it over the inside. The CRPS is in closed form for both.

    Parameters
    ----------
    loc, scale : float or array-like of shape (n,)
        Mean and standard deviation before the bounds act. A scale of 0 is a point mass.
    bounds : tuple of (float or None), optional
        The limits of the quantity.
    truncated : bool, default=False
        Truncate at the bounds instead of censoring.
    index : pandas.Index, optional
        Labels of the rows; by default those of `loc`.

    Attributes
    ----------
    loc, scale : ndarray of shape (n,)
        ``scale(factor)`` is also the method :meth:`Distribution.scale`.

    See Also
    --------
    Beta : Another shape, with no mass on the bounds.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> Normal(0.0, 0.2, bounds=(0, 1)).point_mass(0)
    array([0.5])
    """

    _per_row = ("loc", "_sigma")
    _shared = ("bounds", "truncated")

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        bounds: Bounds = None,
        *,
        truncated: bool = False,
        index: pd.Index | None = None,
    ) -> None:
        self.loc, self._sigma = per_row_parameters(loc=loc, scale=scale)
        if (self._sigma < 0).any():
            raise ValueError("scale is a standard deviation and must not be negative.")
        self.bounds = check_bounds(bounds)
        self.truncated = bool(truncated)
        self._set_index(row_index(loc) if index is None else index)

    @property
    def scale(self) -> Any:
        """Each row's standard deviation before the bounds act; call it to scale the forecast."""
        both = self._sigma.view(_Scale)
        both._method = super().scale
        return both

    @scale.setter
    def scale(self, values: ArrayLike) -> None:
        self._sigma = per_row_parameters(loc=self.loc, scale=values)[1]

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        state["_sigma"] = state.pop("scale")

    def _scaled(self, factor: FloatArray) -> Distribution:
        if np.isfinite(self.bounds).any():
            return super()._scaled(factor)
        return Normal(times(self.loc, factor), self._sigma * factor, truncated=self.truncated)

    def _support(self) -> tuple[FloatArray, FloatArray]:
        lower, upper = (np.where(self._spread, end, self._mode)[:, 0] for end in self.bounds)
        return lower, upper

    def _as_censored_normal(self) -> tuple[FloatArray, ...] | None:
        return None if self.truncated else (self.loc, self._sigma, *super()._support())

    @property
    def _extreme(self) -> np.ndarray:
        return is_extreme(self.loc, self._sigma, self.bounds, self.truncated)

    def _stand_in(self) -> ExtremeCensored:
        form = ExtremeTruncated if self.truncated else ExtremeCensored
        return form(self.loc, self._sigma, self.bounds)

    # The helpers work on columns, (n, 1). Rows of scale 0 are computed with scale 1, then replaced.

    @property
    def _spread(self) -> np.ndarray:
        return self._sigma[:, np.newaxis] > 0

    @property
    def _unit(self) -> FloatArray:
        return np.where(self._spread, self._sigma[:, np.newaxis], 1.0)

    @property
    def _mode(self) -> FloatArray:
        return np.clip(self.loc[:, np.newaxis], *self.bounds)

    def _score(self, y: FloatArray | float) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.clip((y - self.loc[:, np.newaxis]) / self._unit, -_FAR, _FAR)

    def _ends(self) -> tuple[FloatArray, FloatArray]:
        return self._score(self.bounds[0]), self._score(self.bounds[1])

    def _unscore(self, z: FloatArray | float) -> FloatArray:
        y = np.clip(self.loc[:, np.newaxis] + self._unit * z, *self.bounds)
        return np.where(self._spread, y, self._mode)

    def _standard_cdf(self, z: FloatArray) -> FloatArray:
        if not self.truncated:
            return ndtr(z)
        lower, upper = self._ends()
        return np.exp(_log_mass(lower, np.clip(z, lower, upper)) - _log_mass(lower, upper))

    def _standard_pdf(self, z: FloatArray) -> FloatArray:
        log_mass = _log_mass(*self._ends()) if self.truncated else 0
        return np.exp(-(z**2) / 2 - log_mass) / (_ROOT_TWO * _ROOT_PI)

    @unless_extreme
    def _ppf(self, u: FloatArray) -> FloatArray:
        if not self.truncated:
            return self._unscore(ndtri(u[:1] if same_in_all_rows(u) else u))
        z = truncnorm.ppf(u, *self._ends())
        return self._unscore(np.where(np.abs(z) >= _FAR, np.copysign(np.inf, z), z))

    @unless_extreme
    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        passed = np.greater if strict else np.greater_equal
        p = np.where(self._spread, self._standard_cdf(self._score(y)), passed(y, self._mode))
        return np.where(passed(y, self.bounds[1]), 1.0, p * passed(y, self.bounds[0]))

    @unless_extreme
    def _pdf(self, y: FloatArray) -> FloatArray:
        inside = np.clip(y, *self.bounds)
        density = self._standard_pdf(self._score(inside)) / self._unit
        return np.where(self._spread & (y == inside), density, 0.0)

    def _standard_moments(self) -> tuple[FloatArray, FloatArray]:
        lower, upper = self._ends()
        if not self.truncated:
            lower, upper = np.clip([lower, upper], -_TAIL, _TAIL)
        at_lower, at_upper = self._standard_pdf(lower), self._standard_pdf(upper)
        first = at_lower - at_upper
        second = 1 + lower * at_lower - upper * at_upper
        if not self.truncated:
            first += lower * ndtr(lower) + upper * ndtr(-upper)
            second += (lower**2 - 1) * ndtr(lower) + (upper**2 - 1) * ndtr(-upper)
        return first, second

    @unless_extreme
    def _mean(self) -> FloatArray:
        return self._unscore(self._standard_moments()[0])[:, 0]

    @unless_extreme
    def _variance(self) -> FloatArray:
        first, second = self._standard_moments()
        return self._sigma**2 * (second - first**2)[:, 0]

    @unless_extreme
    def _crps(self, y: FloatArray) -> FloatArray:
        observed = y[:, np.newaxis]
        lower, upper = self._ends()
        if self.truncated:
            inside = np.clip(observed, self._unscore(-_TAIL), self._unscore(_TAIL))
            z = self._score(inside)
            pairs = _log_mass(_ROOT_TWO * lower, _ROOT_TWO * upper) - 2 * _log_mass(lower, upper)
            standard = z * (2 * self._standard_cdf(z) - 1) + 2 * self._standard_pdf(z)
            standard -= np.exp(pairs) / _ROOT_PI
        else:
            lower, upper = np.clip([lower, upper], -_TAIL, _TAIL)
            inside = np.clip(observed, self._unscore(lower), self._unscore(upper))
            z = np.clip(self._score(inside), lower, upper)
            standard = _squared_cdf_area(z) - _squared_cdf_area(lower)
            standard += _squared_cdf_area(-z) - _squared_cdf_area(-upper)
        scores = np.abs(observed - inside) + self._unit * standard
        return np.where(self._spread, scores, np.abs(observed - self._mode))[:, 0]

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | ({"truncated": True} if self.truncated else {})


def _squared_cdf_area(z: FloatArray) -> FloatArray:
    """The integral of the squared standard normal CDF up to `z`."""
    cdf = ndtr(z)
    twice_pdf = _ROOT_TWO / _ROOT_PI * np.exp(-(z**2) / 2)
    return z * cdf**2 + twice_pdf * cdf - ndtr(_ROOT_TWO * z) / _ROOT_PI


def _log_mass(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """The log of the standard normal probability between two scores, exact far into a tail."""
    mirror = lower > 0
    low, high = log_ndtr(np.where(mirror, -upper, lower)), log_ndtr(np.where(mirror, -lower, upper))
    with np.errstate(divide="ignore"):
        return high + np.log(-np.expm1(np.minimum(low - high, 0)))
