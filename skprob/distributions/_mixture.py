"""Mixtures of distributions, and the distances that their CRPS is made of."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.validation import (
    DENSE_LEVELS,
    FloatArray,
    check_memory,
    check_same_order,
    widest_bounds,
)
from skprob._kernels import polyline
from skprob._kernels.polylines import add, crps, interpolate
from skprob._runtime.parallel import map_row_chunks
from skprob.distributions._base import Distribution, row_weights
from skprob.distributions._normal import Normal
from skprob.distributions._normal_mixture import as_normal_mixture
from skprob.distributions._rows import concat
from skprob.distributions._samples import Samples

_NEWTON_STEPS = 3


class Mixture(Distribution):
    """A weighted mixture of distributions of any form.

    Its CRPS is the weighted mean of the components' less ``w @ cramer_distances @ w / 2``.
    It is exact if all components are `Quantiles` or `Samples`, or all are `Normal` with the same
    bounds and not truncated; otherwise it is within 1e-4 of the mixture's standard deviation.

    Parameters
    ----------
    components : sequence of Distribution
        Each with the same ``n`` rows.
    weights : array-like of shape (m,) or (n, m), optional
        The weight of each component, in any scale; equal by default.
    index : pandas.Index, optional
        Labels of the rows; by default those of the first component.

    Attributes
    ----------
    components : tuple of Distribution
    weights : ndarray of shape (n, m)
        Each row sums to 1.

    See Also
    --------
    skprob.ensemble.PCSGE : Learns the weights of a combination.

    Examples
    --------
    >>> from skprob.distributions import Mixture, Normal
    >>> Mixture([Normal(0, 1), Normal(4, 1)], [3, 1]).mean()
    array([1.])
    """

    _per_row = ("weights",)

    def __init__(
        self,
        components: Iterable[Distribution],
        weights: ArrayLike | None = None,
        *,
        index: pd.Index | None = None,
    ) -> None:
        self.components = _check_components(components)
        if isinstance(weights, pd.DataFrame):
            check_same_order(weights, self.components[0].index, "weights")
        shape = (len(self.components[0]), len(self.components))
        self.weights = row_weights(np.ones(shape[1]) if weights is None else weights, shape)
        self.bounds = widest_bounds(self.components)
        self._set_index(self.components[0].index if index is None else index)

    def knots(self) -> tuple[FloatArray, FloatArray]:
        return self._merge([component.knots() for component in self.components])

    def _merge(self, lines: list[tuple[FloatArray, FloatArray]]) -> tuple[FloatArray, FloatArray]:
        """The mixture of a polyline for each component."""
        weights = self.weights.T[:, :, np.newaxis]
        lines = [(x, p * weight) for (x, p), weight in zip(lines, weights, strict=True)]
        while len(lines) > 1:  # from the front to the back, so that sizes stay balanced
            lines = [*lines[2:], add(lines[0], lines[1])]
        x, p = lines[0]
        return x, p / p[:, -1:]

    def _blend(
        self, value_of: Callable[[Distribution], FloatArray], skip: type | tuple[()] = ()
    ) -> FloatArray:
        """The weighted sum of a result of each component; weight 0 silences even infinity."""
        total: Any = 0.0
        for component, weight in zip(self.components, self.weights.T, strict=True):
            if not isinstance(component, skip):
                total = total + np.where(weight > 0, value_of(component).T, 0) * weight
        return total.T

    @property
    def _row_size(self) -> int:
        # Half the polylines' size: smaller chunks spend their time in Python.
        return _knot_count(self.components) // 2

    @property
    def _is_piecewise_linear(self) -> bool:
        return all(component._is_piecewise_linear for component in self.components)

    def _in_chunks(self, work: Callable[[Self, slice], FloatArray], width: int = 1) -> FloatArray:
        if as_normal_mixture(self.components, self.weights) is None:
            return super()._in_chunks(work, width)
        # With no polylines to hold, far more rows fit in a chunk.
        row_size = max(4 * len(self.components), width)
        return map_row_chunks(lambda rows: work(self._take(rows), rows), len(self), row_size)

    def _ppf(self, u: FloatArray) -> FloatArray:
        if normals := as_normal_mixture(self.components, self.weights):
            return normals.ppf(u)
        x, p = self.knots()
        values = interpolate(p, x, np.maximum(u, np.finfo(float).tiny), strict=True)
        if self._is_piecewise_linear:
            return values
        values = self._refine(values, u)
        for level, absent, outermost in ((0, np.inf, np.min), (1, -np.inf, np.max)):
            if (u == level).any():
                ends = np.hstack(
                    [c._ppf(np.full((len(self), 1), float(level))) for c in self.components]
                )
                end = outermost(np.where(self.weights > 0, ends, absent), axis=1, keepdims=True)
                values = np.where(u == level, end, values)
        return values

    def _refine(self, values: FloatArray, u: FloatArray) -> FloatArray:
        """Newton steps from the polyline's quantiles, each kept only where it helps."""

        def miss(y: FloatArray) -> FloatArray:
            return np.clip(u, self._cdf(y, True), self._cdf(y, False)) - u

        error = miss(values)
        for _ in range(_NEWTON_STEPS):
            if not (np.abs(error) > 1e-13).any():
                break
            density = self._pdf(values)
            step = np.divide(error, density, out=np.zeros_like(error), where=density > 1e-200)
            moved = np.clip(values - step, *self.bounds)
            new_error = miss(moved)
            better = np.abs(new_error) < np.abs(error)
            values, error = np.where(better, moved, values), np.where(better, new_error, error)
        return values

    def _cdf(self, y: FloatArray, strict: bool) -> FloatArray:
        # Summed in the same order as the blend, so that the CDF ends at exactly 1.
        total = sum(self.weights.T[:, :, np.newaxis])
        return self._blend(lambda component: component._cdf(y, strict)) / total

    def _pdf(self, y: FloatArray) -> FloatArray:
        if all(isinstance(component, Samples) for component in self.components):
            return self.components[0]._pdf(y)
        return self._blend(lambda component: component._pdf(y), skip=Samples)

    def _mean(self) -> FloatArray:
        return self._blend(lambda component: component._mean())

    def _variance(self) -> FloatArray:
        mean = self._mean()
        return self._blend(
            lambda component: component._variance() + (component._mean() - mean) ** 2
        )

    def _crps(self, y: FloatArray) -> FloatArray:
        if normals := as_normal_mixture(self.components, self.weights):
            return normals.crps(y)
        lines = [component.knots() for component in self.components]
        scores = crps(*self._merge(lines), y)
        # What is left of the polylines' error is that of the distances between them.
        for component, line, weight in zip(self.components, lines, self.weights.T, strict=True):
            if not component._is_piecewise_linear:
                scores += weight * (component._crps(y) - crps(*line, y))
        return scores

    def _scaled(self, factor: FloatArray) -> Self:
        return self._with_components([part._scaled(factor) for part in self.components])

    def _clipped(self, lower: FloatArray, upper: FloatArray) -> Self:
        return self._with_components([part._clipped(lower, upper) for part in self.components])

    def _with_components(self, components: Sequence[Distribution]) -> Self:
        result = copy(self)
        result.components, result.bounds = tuple(components), widest_bounds(components)
        return result

    def _summary(self) -> dict[str, Any]:
        return {"components": len(self.components), **super()._summary()}

    def _take(self, rows: Any) -> Self:
        part = super()._take(rows)
        part.components = tuple(component._take(rows) for component in self.components)
        return part

    @classmethod
    def _join(cls, parts: Sequence[Self]) -> Self:
        counts = sorted({len(part.components) for part in parts})
        if len(counts) > 1:
            raise ValueError(
                f"Cannot join mixtures with different numbers of components: {counts}."
            )
        components = map(concat, zip(*(part.components for part in parts), strict=True))
        return cls(components, np.concatenate([part.weights for part in parts]))


def cramer_distances(forecasts: Iterable[Distribution]) -> FloatArray:
    """The integral of the squared difference of the CDFs, for each row and pair of forecasts.

    Parameters
    ----------
    forecasts : sequence of Distribution
        ``m`` forecasts with the same ``n`` rows.

    Returns
    -------
    ndarray of shape (n, m, m)
        In the unit of the quantity. Exact if all forecasts are `Quantiles` or `Samples`, or all
        are unbounded `Normal`; otherwise within about 1e-4 of their spread.

    Examples
    --------
    >>> from skprob.distributions import Samples, cramer_distances
    >>> cramer_distances([Samples([[1.0]]), Samples([[4.0]])])[0]
    array([[0., 3.],
           [3., 0.]])
    """
    members = _check_components(forecasts)
    n_rows = len(members[0])
    check_memory((n_rows, len(members), len(members)), "Pass a slice of rows at a time.")
    return map_row_chunks(
        lambda rows: _distances([member._take(rows) for member in members]),
        n_rows,
        _knot_count(members) // 4,
    )


def _distances(members: Sequence[Distribution]) -> FloatArray:
    distances = np.zeros((len(members), len(members), len(members[0])))
    normals = [m for m in members if isinstance(m, Normal) and np.isinf(m.bounds).all()]
    lines = [] if len(normals) == len(members) else [member.knots() for member in members]
    for i, j in combinations(range(len(members)), 2):
        if lines:
            polyline.distance(*lines[i], *lines[j], distances[i, j])
        else:
            distances[i, j] = _normal_distance(normals[i], normals[j])
        distances[j, i] = distances[i, j]
    return np.ascontiguousarray(distances.transpose(2, 0, 1))


def _normal_distance(first: Normal, second: Normal) -> FloatArray:
    """E|X - Y| less half of E|X - X'| and of E|Y - Y'|, where X - Y is normal too."""
    scale = np.hypot(first._sigma, second._sigma)
    mean_gap = Normal(first.loc, scale)._crps(second.loc) + scale / np.sqrt(np.pi)
    return np.maximum(mean_gap - (first._sigma + second._sigma) / np.sqrt(np.pi), 0)


def _knot_count(members: Sequence[Distribution]) -> int:
    return sum(
        max(member._row_size, 0 if member._is_piecewise_linear else DENSE_LEVELS.size)
        for member in members
    )


def _check_components(components: Iterable[Distribution]) -> tuple[Distribution, ...]:
    members = () if isinstance(components, Distribution) else tuple(components)
    if not members or not all(isinstance(member, Distribution) for member in members):
        raise TypeError("Expected a list of one or more Distribution objects.")
    lengths = [len(member) for member in members]
    if len(set(lengths)) > 1:
        raise ValueError(f"The distributions must have the same number of rows; got {lengths}.")
    index = next((member.index for member in members if member.index is not None), None)
    for member in members:
        check_same_order(member, index, "A distribution")
    return members
