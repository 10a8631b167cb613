"""What the Gaussian and Student copulas share: a correlation matrix over sites and leads."""

from collections.abc import Callable
from functools import reduce
from numbers import Real

import numpy as np
from scipy.special import ndtri

from skprob._data.validation import FloatArray, check_choice, check_memory
from skprob._numerics.correlation import (
    exponential,
    fit_length_scale,
    pair_correlations,
    pair_sums,
    positive_definite,
    principal_factor,
    shrink,
    uniform_correlation,
)
from skprob.copulas._base import Copula
from skprob.copulas._layout import Layout

# An observation outside its forecast's range has a PIT of 0 or 1, and an infinite score.
_LEAST_TAIL = 1e-4


def normal_scores(uniforms: FloatArray) -> FloatArray:
    """The standard normal quantiles of uniforms, kept finite."""
    return ndtri(np.clip(uniforms, _LEAST_TAIL, 1 - _LEAST_TAIL))


class EllipticalCopula(Copula):
    """A copula set by one correlation matrix for each axis of the outputs."""

    correlation: str | tuple[str, str]
    regularization: float | str

    @property
    def correlation_(self) -> FloatArray:
        """The correlation matrix of all outputs."""
        check_memory((self.n_features_in_,) * 2, "Use the factors in correlations_.")
        first, *others = self.correlations_.values()
        return np.asarray(np.kron(first, others[0])) if others else first

    @property
    def length_scale_(self) -> float:
        """The fitted scale in km or hours, where the outputs are only sites or only leads."""
        if len(self.labels_) > 1 or not self.length_scales_:
            raise AttributeError("There is no single length scale; see length_scales_.")
        return next(iter(self.length_scales_.values()))

    def _set_layout(self, layout: Layout) -> None:
        self.labels_ = {name: axis.labels for name, axis in layout.items()}
        self.distances_ = {
            name: axis.distances for name, axis in layout.items() if axis.distances is not None
        }

    def _kinds(self) -> dict[str, str]:
        """The model of each axis."""
        given = self.correlation
        pair = tuple(given) if isinstance(given, tuple | list) and len(given) == 2 else (given,) * 2
        kinds = dict(zip(("sites", "leads"), pair, strict=True))
        for name, kind in kinds.items():
            check_choice(kind, "correlation", ["empirical", "exponential"])
            size = len(self.labels_.get(name, ()))
            if kind == "exponential" and size > 1 and name not in self.distances_:
                raise ValueError(
                    "correlation='exponential' needs distances. Give sites with latitude and "
                    "longitude, or label the outputs by lead time in numbers. For lead times at "
                    "sites with no place, use correlation=('empirical', 'exponential')."
                )
        return kinds

    def _share(self) -> float | None:
        share = self.regularization
        if isinstance(share, str) and share == "auto":
            return None
        if not (isinstance(share, Real) and 0 <= float(share) <= 1):
            raise ValueError(f"regularization must be 'auto' or from 0 to 1; got {share!r}.")
        return float(share)

    def _sums(self, scores: FloatArray, weights: FloatArray) -> dict[str, FloatArray]:
        """The pair sums along each axis, pooled over the other."""
        grid = scores.reshape(len(scores), *map(len, self.labels_.values()))
        sums = {}
        for position, (name, labels) in enumerate(self.labels_.items(), start=1):
            pooled = np.moveaxis(grid, position, -1).reshape(-1, len(labels))
            sums[name] = pair_sums(pooled, np.repeat(weights, scores.shape[1] // len(labels)))
        return sums

    def _fit_correlations(
        self, sums: dict[str, FloatArray], adjust: Callable[[FloatArray], FloatArray] = np.asarray
    ) -> None:
        kinds, share = self._kinds(), self._share()
        self.correlations_: dict[str, FloatArray] = {}
        self.sample_correlations_: dict[str, FloatArray] = {}
        self.length_scales_: dict[str, float] = {}
        for name, axis_sums in sums.items():
            sample, counts = pair_correlations(axis_sums)
            sample = self.sample_correlations_[name] = adjust(sample)
            if name in self.distances_:
                scale = fit_length_scale(sample, counts, self.distances_[name])
                self.length_scales_[name] = scale
                matrix = exponential(self.distances_[name], scale)
            else:
                matrix = uniform_correlation(sample, counts)
            if kinds[name] == "empirical":
                matrix = shrink(sample, counts, matrix, share)
            self.correlations_[name] = positive_definite(matrix)

    def _correlated_normals(self, sources: FloatArray) -> FloatArray:
        factors = [principal_factor(matrix) for matrix in self.correlations_.values()]
        variances = reduce(np.kron, [(factor**2).sum(axis=0) for factor in factors])
        # The first sources are the most evenly spread, so they drive the largest components.
        normals = np.empty_like(sources)
        normals[:, np.argsort(-variances, kind="stable")] = ndtri(sources)
        grid = normals.reshape(len(sources), *map(len, factors))
        for factor in factors:
            grid = np.tensordot(grid, factor, axes=(1, 1))
        return grid.reshape(sources.shape)
