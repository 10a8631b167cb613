"""A distribution given by its density."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.validation import (
    DENSE_LEVELS,
    Bounds,
    FloatArray,
    as_floats,
    check_bounds,
    check_finite,
    widest_bounds,
)
from skprob._kernels.polylines import GAUSS, search
from skprob.distributions._base import Distribution, row_by_row, with_ends


class Density(Distribution):
    """A density that runs straight between given points, with a point mass at either end.

    Every result, the CRPS included, is exact for this density.

    Parameters
    ----------
    values : array-like of shape (n, m)
        Each row's points, never falling; ``(m,)`` if the rows share them.
    densities : array-like of shape (n, m)
        The density at each point, in any scale; ``(m,)`` for a single row.
    masses : array-like of shape (2,) or (n, 2), default=(0, 0)
        The probabilities of exactly the first and the last point. The density has the rest.
    bounds : tuple of (float or None), optional
        The limits of the quantity.
    index : pandas.Index, optional
        Labels of the rows.

    Attributes
    ----------
    values, densities : ndarray of shape (n, m)
    masses : ndarray of shape (n, 2)

    See Also
    --------
    Quantiles : For quantiles at stated levels.

    Examples
    --------
    >>> from skprob.distributions import Density
    >>> forecast = Density([0, 1], [2, 0], masses=(0.2, 0))
    >>> forecast.pdf(0.5), forecast.cdf(0.5)
    (array([0.8]), array([0.8]))
    """

    _per_row = ("values", "densities", "masses")

    def __init__(
        self,
        values: ArrayLike,
        densities: ArrayLike,
        masses: ArrayLike = (0, 0),
        bounds: Bounds = None,
        *,
        index: pd.Index | None = None,
    ) -> None:
        self.bounds = check_bounds(bounds)
        heights = np.atleast_2d(as_floats(densities, "densities"))
        if heights.ndim != 2 or heights.shape[1] < 2:
            raise ValueError(f"densities needs two or more points a row; got {heights.shape}.")
        self.values = row_by_row(values, "values", heights.shape).copy()
        self.masses = row_by_row(masses, "masses", (len(heights), 2)).copy()
        for name, array in ("densities", heights), ("values", self.values), ("masses", self.masses):
            check_finite(array, name)
        widths, rest = np.diff(self.values, axis=1), 1 - self.masses.sum(axis=1)
        if (widths < 0).any() or (self.values != self.values.clip(*self.bounds)).any():
            raise ValueError("values must not fall along a row, and must lie within the bounds.")
        if (heights < 0).any() or (self.masses < 0).any() or (rest < -1e-9).any():
            raise ValueError("densities and masses must not be negative, nor masses sum over 1.")
        areas = np.einsum("ij,ij->i", widths, heights[:, 1:] + heights[:, :-1]) / 2
        if ((areas == 0) & (rest > 1e-9)).any():
            raise ValueError("A row whose masses sum to less than 1 needs a positive density.")
        self.densities = heights * (rest.clip(0) / np.where(areas > 0, areas, 1))[:, np.newaxis]
        self._set_index(index)

    def knots(self) -> tuple[FloatArray, FloatArray]:
        start, end, low, high, foot = (part[..., np.newaxis] for part in self._segments())
        n_parts = -(-DENSE_LEVELS.size // start.shape[1])
        share = np.arange(n_parts + 1)[1:] / n_parts
        shape = (len(self), start.shape[1] * n_parts)
        x = np.minimum(start + (end - start) * share, end).reshape(shape)
        p = _climb(foot, end - start, low, high, share).reshape(shape)
        first, last = self.values[:, :1], self.values[:, -1:]
        p = np.hstack([np.zeros_like(first), self.masses[:, :1], p, np.ones_like(last)])
        return np.hstack([first, first, x, last]), np.maximum.accumulate(p, axis=1).clip(0, 1)

    @property
    def _row_size(self) -> int:
        return 2 * self.values.shape[1]

    def _support(self) -> tuple[FloatArray, FloatArray]:
        return self.values[:, 0], self.values[:, -1]

    def _segments(self) -> list[FloatArray]:
        """Each segment's two ends, the density at them, and the CDF at its start."""
        x, f = self.values, self.densities
        areas = np.diff(x, axis=1) * (f[:, 1:] + f[:, :-1]) / 2
        foot = np.hstack([self.masses[:, :1], areas[:, :-1]]).cumsum(axis=1)
        return [x[:, :-1], x[:, 1:], f[:, :-1], f[:, 1:], foot]

    def _at_points(self, y: FloatArray) -> tuple[np.ndarray, list[FloatArray]]:
        """The segment of each `y`, and the arguments of `_climb` there."""
        segment = search(self.values[:, 1:-1], y, strict=False)
        start, end, low, high, foot = (np.take_along_axis(a, segment, 1) for a in self._segments())
        share = (y.clip(start, end) - start) / np.where(end > start, end - start, 1)
        return segment, [foot, end - start, low, high, share]

    def _ppf(self, u: FloatArray) -> FloatArray:
        segments = self._segments()
        segment = search(segments[-1][:, 1:], u, strict=True)
        start, end, low, high, foot = (np.take_along_axis(a, segment, 1) for a in segments)
        low, high, rest = low * (end - start), high * (end - start), (u - foot).clip(0)
        # The root of the quadratic, in the form that stays accurate on a flat segment.
        divisor = low + np.sqrt((low**2 + 2 * (high - low) * rest).clip(0))
        share = np.divide(2 * rest, divisor, out=(rest > 0) * 1.0, where=divisor > 0)
        inside = np.minimum(start + (end - start) * share, end)
        return np.where((u > 1 - self.masses[:, 1:]) | (u == 1), self.values[:, -1:], inside)

    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        inside = _climb(*self._at_points(y)[1]).clip(0, 1)
        return with_ends(inside, y, self.values[:, :1], self.values[:, -1:], strict=strict)

    def _pdf(self, y: FloatArray) -> FloatArray:
        *_, low, high, share = self._at_points(y)[1]
        return (low + (high - low) * share) * (y == y.clip(self.values[:, :1], self.values[:, -1:]))

    def _mean(self) -> FloatArray:
        start, end, low, high, foot = self._segments()
        return end[:, -1] - _area_under_cdf(foot, end - start, low, high, 1.0).sum(axis=1)

    def _variance(self) -> FloatArray:
        start, end, low, high, _ = self._segments()
        mean, width = self._mean()[:, np.newaxis], end - start
        spread = sum(
            weight * (start + width * share - mean) ** 2 * (low + (high - low) * share)
            for share, weight in GAUSS
        )
        at_ends = self.masses * (self.values[:, [0, -1]] - mean) ** 2
        return (spread * width).sum(axis=1) + at_ends.sum(axis=1)

    def _crps(self, y: FloatArray) -> FloatArray:
        # The integral of (F - H)² is that of F² everywhere and of 1 - 2 F above y.
        start, end, low, high, foot = self._segments()
        width, inside = end - start, y.clip(start[:, 0], end[:, -1])
        squares = sum(weight * _climb(foot, width, low, high, at) ** 2 for at, weight in GAUSS)
        segment, there = self._at_points(inside[:, np.newaxis])
        areas = _area_under_cdf(foot, width, low, high, 1.0)
        above = (areas * (np.arange(areas.shape[1]) >= segment)).sum(axis=1)
        above -= _area_under_cdf(*there)[:, 0]
        return (squares * width).sum(axis=1) + end[:, -1] - inside - 2 * above + np.abs(y - inside)

    def _summary(self) -> dict[str, Any]:
        return {"points": self.values.shape[1], **super()._summary()}

    @classmethod
    def _join(cls, parts: Sequence[Self]) -> Self:
        width = max(part.values.shape[1] for part in parts)

        def stack(arrays: list[FloatArray]) -> FloatArray:
            return np.vstack([np.pad(a, ((0, 0), (width - a.shape[1], 0)), "edge") for a in arrays])

        return cls(
            stack([part.values for part in parts]),
            stack([part.densities for part in parts]),
            np.vstack([part.masses for part in parts]),
            widest_bounds(parts),
        )


def _climb(foot: Any, width: Any, low: Any, high: Any, share: Any) -> FloatArray:
    """The CDF a `share` of the way along a segment."""
    return foot + width * share * (low + (high - low) * share / 2)


def _area_under_cdf(foot: Any, width: Any, low: Any, high: Any, share: Any) -> FloatArray:
    """The integral of `_climb` from the segment's start."""
    return width * share * (foot + width * share * (low / 2 + (high - low) * share / 6))
