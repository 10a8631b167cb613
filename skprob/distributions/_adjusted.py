"""What `scale` and `clip` give where a form cannot hold the result itself.

A chain of them is never deeper than ``Clipped(Scaled(form))``.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from skprob._data.validation import DENSE_LEVELS, FloatArray, widest_bounds
from skprob._kernels.polylines import GAUSS, crps, mean, variance
from skprob.distributions._base import (
    ADJUSTED_FORMS,
    Distribution,
    enclosing_bounds,
    scaled_bounds,
    times,
    with_ends,
)
from skprob.distributions._rows import concat


class _Adjusted(Distribution):
    """Another distribution, changed row by row so that it lies from `lower` to `upper`."""

    def __init__(self, source: Distribution, lower: FloatArray, upper: FloatArray) -> None:
        self.source, self.lower, self.upper, self.bounds = source, lower, upper, source.bounds

    @classmethod
    @abstractmethod
    def _unchanged(cls, source: Distribution) -> Self:
        """`source` in this form."""

    @property
    def _limits(self) -> tuple[FloatArray, FloatArray]:
        return self.lower[:, np.newaxis], self.upper[:, np.newaxis]

    @property
    def _row_size(self) -> int:
        return self.source._row_size

    @property
    def _is_piecewise_linear(self) -> bool:
        return self.source._is_piecewise_linear

    def _support(self) -> tuple[FloatArray, FloatArray]:
        return self.lower, self.upper

    def _summary(self) -> dict[str, Any]:
        return {"source": type(self.source).__name__, **super()._summary()}

    def _take(self, rows: Any) -> Self:
        part = super()._take(rows)
        part.source = self.source._take(rows)
        return part

    @classmethod
    def _join(cls, parts: Sequence[Self]) -> Self:
        alike = [part if isinstance(part, cls) else cls._unchanged(part) for part in parts]
        joined = super()._join(alike)
        joined.source = concat(part.source for part in alike)
        joined.bounds = widest_bounds(alike)
        return joined


class Scaled(_Adjusted):
    """A distribution times a factor for each row.

    Dividing by the factor rounds, and would miss a point mass. So the ends of each row are kept
    as products, and the forms that can have a mass between their ends scale themselves.
    """

    _per_row = ("factor", "lower", "upper")
    _depth = 1

    def __init__(
        self, source: Distribution, factor: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> None:
        super().__init__(source, lower, upper)
        self.factor = factor

    @classmethod
    def _unchanged(cls, source: Distribution) -> Self:
        return cls(source, np.ones(len(source)), *source._support())

    def _scaled(self, factor: FloatArray) -> Distribution:
        lower, upper = times(self.lower, factor), times(self.upper, factor)
        result = Scaled(self.source, self.factor * factor, lower, upper)
        result.bounds = scaled_bounds(self.bounds, factor)
        return result

    def _as_censored_normal(self) -> tuple[FloatArray, ...] | None:
        if (normal := self.source._as_censored_normal()) is None:
            return None
        return normal[0] * self.factor, normal[1] * self.factor, self.lower, self.upper

    @property
    def _divisor(self) -> FloatArray:
        return np.where(self.factor > 0, self.factor, 1)[:, np.newaxis]

    def _forth(self, x: FloatArray) -> FloatArray:
        lower, upper = self._limits
        least, most = (end[:, np.newaxis] for end in self.source._support())
        inside = np.clip(times(x, self.factor[:, np.newaxis]), lower, upper)
        return np.where(x <= least, lower, np.where(x >= most, upper, inside))

    def _back(self, y: FloatArray) -> FloatArray:
        lower, upper = self._limits
        least, most = (end[:, np.newaxis] for end in self.source._support())
        with np.errstate(over="ignore"):
            inside = np.clip(y / self._divisor, least, most)
        return np.where(y <= lower, least, np.where(y >= upper, most, inside))

    def knots(self) -> tuple[FloatArray, FloatArray]:
        x, p = self.source.knots()
        return self._forth(x), p

    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._forth(self.source._ppf(u))

    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        return with_ends(self.source._cdf(self._back(y), strict), y, *self._limits, strict=strict)

    def _pdf(self, y: FloatArray) -> FloatArray:
        lower, upper = self._limits
        inside = (lower <= y) & (y <= upper) & (lower < upper)
        return np.where(inside, self.source._pdf(self._back(y)) / self._divisor, 0.0)

    def _mean(self) -> FloatArray:
        return self._forth(self.source._mean()[:, np.newaxis])[:, 0]

    def _variance(self) -> FloatArray:
        return self.factor**2 * self.source._variance()

    def _crps(self, y: FloatArray) -> FloatArray:
        inside = np.clip(y, self.lower, self.upper)
        unscaled = self.source._crps(self._back(inside[:, np.newaxis])[:, 0])
        return self.factor * unscaled + np.abs(y - inside)


class Clipped(_Adjusted):
    """A distribution whose probability beyond each row's limits lies on them."""

    _per_row = ("lower", "upper")
    _depth = 2

    @classmethod
    def _unchanged(cls, source: Distribution) -> Self:
        return cls(source, *source._support())

    def _scaled(self, factor: FloatArray) -> Distribution:
        lower, upper = times(self.lower, factor), times(self.upper, factor)
        result = Clipped(self.source._scaled(factor), lower, upper)
        result.bounds = scaled_bounds(self.bounds, factor)
        return result

    def _clipped(self, lower: FloatArray, upper: FloatArray) -> Distribution:
        result = Clipped(self.source, *(np.clip(end, lower, upper) for end in self._support()))
        result.bounds = enclosing_bounds(*(np.clip(end, lower, upper) for end in self.bounds))
        return result

    def _as_censored_normal(self) -> tuple[FloatArray, ...] | None:
        if (normal := self.source._as_censored_normal()) is None:
            return None
        return normal[0], normal[1], self.lower, self.upper

    def knots(self) -> tuple[FloatArray, FloatArray]:
        (x, p), (lower, upper) = self.source.knots(), self._limits
        foot, top = self.source._cdf(lower, False), self.source._cdf(upper, True)
        p = np.clip(np.where(x < lower, 0, np.where(x > upper, 1, p)), foot, top)
        ends = ((0, 0), (1, 1))
        x = np.clip(x, lower, upper)
        return np.pad(x, ends, "edge"), np.pad(p, ends, constant_values=(0, 1))

    def _ppf(self, u: FloatArray) -> FloatArray:
        return np.clip(self.source._ppf(u), *self._limits)

    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        return with_ends(self.source._cdf(y, strict), y, *self._limits, strict=strict)

    def _pdf(self, y: FloatArray) -> FloatArray:
        lower, upper = self._limits
        return np.where((lower <= y) & (y <= upper) & (lower < upper), self.source._pdf(y), 0.0)

    def _mean(self) -> FloatArray:
        if self._is_piecewise_linear:
            return mean(*self.knots())
        # The median, plus the area above the CDF on its right, less that below it on its left.
        median = self._ppf(np.full((len(self), 1), 0.5))[:, 0]
        return self._where_cut(
            self.source._mean(), median, lambda offset, miss: -miss, start=median
        )

    def _variance(self) -> FloatArray:
        if self._is_piecewise_linear:
            return variance(*self.knots())
        return self._where_cut(
            self.source._variance(), self._mean(), lambda offset, miss: -2 * offset * miss
        )

    def _crps(self, y: FloatArray) -> FloatArray:
        if self._is_piecewise_linear:
            return crps(*self.knots(), y)
        return self._where_cut(self.source._crps(y), y, lambda offset, miss: miss**2)

    def _where_cut(
        self,
        uncut: FloatArray,
        step: FloatArray,
        integrand: Callable[[FloatArray, FloatArray], FloatArray],
        start: FloatArray | float = 0.0,
    ) -> FloatArray:
        """`uncut`, but in rows that a limit cuts, `start` plus an integral over all values t.

        The integrand takes ``t - step`` and ``F(t) - [t >= step]``. Gauss's rule between the
        knots is exact for a `Density`, and good to about 1e-10 of the spread of a smooth form.
        """
        least, most = self.source._support()
        rows = np.flatnonzero((self.lower != least) | (self.upper != most))

        def integrate(part: Clipped, chunk: slice) -> FloatArray:
            at = step[rows[chunk], np.newaxis]
            edges = np.sort(np.hstack([part.knots()[0], at]), axis=1)
            left, width = edges[:, :-1], np.diff(edges, axis=1)
            total = np.zeros(len(part))
            for share, weight in GAUSS:
                t = left + share * width
                heights = integrand(t - at, part._cdf(t, False) - (left >= at))
                total += weight * (width * heights).sum(axis=1)
            return total

        result = uncut.copy()
        integrals = self._take(rows)._in_chunks(integrate, DENSE_LEVELS.size)
        result[rows] = np.broadcast_to(start, len(self))[rows] + integrals
        return result


ADJUSTED_FORMS.update(scaled=Scaled, clipped=Clipped)
