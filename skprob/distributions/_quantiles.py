"""A distribution given by its quantiles."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.tables import row_index
from skprob._data.validation import (
    Bounds,
    FloatArray,
    as_floats,
    check_bounds,
    check_finite,
    check_levels,
    check_memory,
    clip_to_bounds,
    weights_or_ones,
    widest_bounds,
)
from skprob._kernels.polylines import crps, interpolate, interpolate_shared, mean, search, variance
from skprob.distributions._base import Distribution, same_in_all_rows, scaled_bounds, times
from skprob.distributions._tails import TAIL_SHARES, best_scale, tail_values


class Quantiles(Distribution):
    """A distribution given by its quantiles, with straight lines between them.

    Equal quantiles are a point mass, and crossing ones are sorted. Beyond the outermost levels
    the CDF runs straight to the bounds. At an end with no bound it carries on with the slope
    of its outermost segment until it reaches 0 or 1. Give the levels 0 and 1 to set the ends
    of each row yourself, or `tails` for exponential ones. Every result, the CRPS included, is
    exact for this CDF.

    Parameters
    ----------
    values : array-like of shape (n, k)
        The quantiles of each row; ``(k,)`` for a single row.
    levels : array-like of shape (k,)
        Their levels, from 0 to 1, in any order.
    bounds : tuple of (float or None), optional
        The limits of the quantity. Values are clipped to them; values further out than the
        bounds are apart raise an error, as they point to another unit.
    tails : pair of float, optional
        The scales of exponential tails below the first level and above the last, in the unit of
        the values, as from :meth:`fit_tails`. Each is truncated at its bound, and drawn as a
        polyline with ten more knots. An infinite scale leaves that tail straight.
    index : pandas.Index, optional
        Labels of the rows; by default those of `values`.

    Attributes
    ----------
    values : ndarray of shape (n, k)
    levels : ndarray of shape (k,)
        Both in rising order.

    See Also
    --------
    Samples : For members or draws.
    skprob.io.read_quantiles : Reads them from a file.

    Examples
    --------
    >>> from skprob.distributions import Quantiles
    >>> forecast = Quantiles([[0.0, 0.2, 0.6]], [0.1, 0.5, 0.9], bounds=(0, 1))
    >>> forecast.quantile([0.3, 0.95])
    array([[0.1, 0.8]])
    >>> forecast.point_mass(0)
    array([0.1])
    """

    _per_row = ("_knots",)
    # How many knots lie between the outermost quantiles and the ends, below and above.
    _tail_knots = (0, 0)

    def __init__(
        self,
        values: ArrayLike,
        levels: ArrayLike,
        bounds: Bounds = None,
        *,
        tails: ArrayLike | None = None,
        index: pd.Index | None = None,
    ) -> None:
        self.levels = np.sort(check_levels(levels, ends=True))
        self.bounds = check_bounds(bounds)
        given = np.atleast_2d(as_floats(values, "values"))
        if given.ndim != 2 or given.shape[1] != self.levels.size:
            raise ValueError(
                f"values has shape {given.shape}, but {self.levels.size} levels need shape "
                f"(n_rows, {self.levels.size})."
            )
        if tails is not None:
            below, above = self.levels[0] > 0, self.levels[-1] < 1
            self._tail_knots = (int(below) * TAIL_SHARES.size, int(above) * TAIL_SHARES.size)
        shape = (len(given), self._knot_levels.size)
        check_memory(shape, "Use fewer levels, or forecast a slice of rows at a time.")
        self._knots = np.empty(shape)
        inner = self.values
        inner[:] = given
        inner.sort(axis=1)
        if len(given) and not (
            np.isfinite(inner[:, [0, -1]]).all()
            and self.bounds[0] <= inner[:, 0].min()
            and inner[:, -1].max() <= self.bounds[1]
        ):
            check_finite(inner, "values")
            inner[:] = clip_to_bounds(inner, self.bounds, "values", tolerance=1)
        self._knots[:, 0] = _end_knot(inner, self.levels, self.bounds[0])
        self._knots[:, -1] = _end_knot(inner[:, ::-1], 1 - self.levels[::-1], self.bounds[1])
        if tails is not None:
            self._draw_tails(_check_tails(tails))
        self._set_index(row_index(values) if index is None and np.ndim(values) == 2 else index)

    @property
    def values(self) -> FloatArray:
        """The quantiles at `levels`."""
        return self._knots[:, 1 + self._tail_knots[0] : -1 - self._tail_knots[1]]

    def fit_tails(self, y: ArrayLike, sample_weight: ArrayLike | None = None) -> FloatArray:
        """The scales of the exponential tails that suit these forecasts, for `tails`.

        Each has the least pinball loss between the outermost level and 0.001 or 0.999. It is
        infinite where a straight tail scores better, or fewer than eight values lie in the tail.

        Parameters
        ----------
        y : array-like of shape (n,)
            What was measured. The forecaster should not have seen it.
        sample_weight : array-like of shape (n,), optional

        Returns
        -------
        ndarray of shape (2,)
            The scale below and the scale above.

        Examples
        --------
        >>> import numpy as np
        >>> from skprob.distributions import Quantiles
        >>> y = np.random.default_rng(0).laplace(50, 2, 5000)
        >>> values, levels = np.tile([46.8, 50, 53.2], (5000, 1)), [0.1, 0.5, 0.9]
        >>> straight = Quantiles(values, levels, bounds=(0, 100))
        >>> curved = Quantiles(values, levels, bounds=(0, 100), tails=straight.fit_tails(y))
        >>> print(straight.quantile(0.99)[0].round(), curved.quantile(0.99)[0].round())
        95.0 58.0
        """
        observed, weights = self._observed(y), weights_or_ones(sample_weight, len(self))
        scales = []
        for sign, values, beyond, bound in self._sides():
            start, end = sign * values[:, 0], sign * _end_knot(values, beyond, bound)
            end = np.broadcast_to(end, len(self))
            scales.append(best_scale(start, end, sign * bound, beyond[0], sign * observed, weights))
        return np.array(scales)

    def _sides(self) -> list[tuple[int, FloatArray, FloatArray, float]]:
        """For each end: its sign, the values and tail probabilities from there on, its bound."""
        return [
            (-1, self.values, self.levels, self.bounds[0]),
            (1, self.values[:, ::-1], 1 - self.levels[::-1], self.bounds[1]),
        ]

    def _draw_tails(self, scales: FloatArray) -> None:
        shares = np.append(TAIL_SHARES, 0)
        for (sign, values, beyond, bound), scale in zip(self._sides(), scales, strict=True):
            if beyond[0]:
                outward = self._knots[:, ::sign][:, -shares.size :]
                start, end = sign * values[:, 0], sign * outward[:, -1]
                outward[:] = sign * tail_values(start, end, sign * bound, scale, shares) + 0.0

    def knots(self) -> tuple[FloatArray, FloatArray]:
        return self._knots, np.broadcast_to(self._knot_levels, self._knots.shape)

    @property
    def _knot_levels(self) -> FloatArray:
        below = self.levels[0] * TAIL_SHARES[: self._tail_knots[0]][::-1]
        above = 1 - (1 - self.levels[-1]) * TAIL_SHARES[: self._tail_knots[1]]
        return np.concatenate([[0], below, self.levels, above, [1]])

    @property
    def _row_size(self) -> int:
        return self._knots.shape[1]

    @property
    def _is_piecewise_linear(self) -> bool:
        return True

    def _ppf(self, u: FloatArray) -> FloatArray:
        x, p = self.knots()
        if same_in_all_rows(u):
            return interpolate_shared(p[0], x, u[0])
        return interpolate(p, x, u, strict=True)

    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        return interpolate(*self.knots(), y, strict)

    def _pdf(self, y: FloatArray) -> FloatArray:
        x = self._knots
        widths = np.diff(x, axis=1)
        slopes = np.zeros((len(x), x.shape[1] + 1))
        with np.errstate(over="ignore"):
            np.divide(np.diff(self._knot_levels), widths, out=slopes[:, 1:-1], where=widths > 0)
        # The top of the support belongs to the segment below it.
        segment = np.where(y == x[:, -1:], search(x, y, strict=True), search(x, y, strict=False))
        return np.take_along_axis(slopes, segment, axis=1)

    def _mean(self) -> FloatArray:
        return mean(self._knots, self._knot_levels)

    def _variance(self) -> FloatArray:
        return variance(self._knots, self._knot_levels)

    def _scaled(self, factor: FloatArray) -> Self:
        result = self._take(slice(None))
        result._knots = times(self._knots, factor[:, np.newaxis])
        result.bounds = scaled_bounds(self.bounds, factor)
        return result

    def _crps(self, y: FloatArray) -> FloatArray:
        return crps(*self.knots(), y)

    def _summary(self) -> dict[str, Any]:
        return {"levels": self.levels.size, **super()._summary()}

    @classmethod
    def _join(cls, parts: Sequence[Self]) -> Self:
        if len({(p.bounds, p._tail_knots, p.levels.tobytes()) for p in parts}) == 1:
            return super()._join(parts)
        # Every part is still exact on the union of the levels, once its ends are among them.
        levels = np.unique(np.concatenate([part._knot_levels for part in parts]))
        values = np.concatenate([part.quantile(levels) for part in parts])
        return cls(values, levels, widest_bounds(parts))


def _check_tails(tails: ArrayLike) -> FloatArray:
    scales = as_floats(tails, "tails")
    if scales.shape != (2,) or not (scales > 0).all():
        raise ValueError(
            f"tails must be two positive scales, below and above; got {tails!r}. Give infinity "
            "for a straight tail."
        )
    return scales


def _end_knot(values: FloatArray, levels: FloatArray, bound: float) -> FloatArray | float:
    """Where the CDF ends, for values and tail probabilities ordered from that end inwards."""
    if levels[0] == 0:
        return values[:, 0]
    if np.isfinite(bound):
        return bound
    if levels.size == 1:
        return values[:, 0]
    return values[:, 0] - (values[:, 1] - values[:, 0]) * (levels[0] / (levels[1] - levels[0]))
