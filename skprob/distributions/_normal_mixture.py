"""Quantiles and the CRPS of a mixture whose components are normal, with the same limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skprob._data.validation import FloatArray
from skprob._kernels import normal_mixture
from skprob._numerics.quadrature import gauss_rule
from skprob.distributions._base import Distribution, same_in_all_rows

_NODES_IN_PANEL = 10


class NormalMixture(NamedTuple):
    """The components' parameters, ``(n, m)``, and each row's limits."""

    loc: FloatArray
    scale: FloatArray
    weights: FloatArray
    lower: FloatArray
    upper: FloatArray

    def ppf(self, u: FloatArray) -> FloatArray:
        """The quantiles at `u`, ``(n, k)``."""
        given = u[:1] if same_in_all_rows(u) else u
        order = np.argsort(given, axis=1)
        rising = np.take_along_axis(given, order, axis=1)
        values = np.empty(u.shape)
        levels, scores = np.broadcast_to(rising, u.shape), np.broadcast_to(ndtri(rising), u.shape)
        normal_mixture.quantiles(*self, levels, scores, values)
        np.put_along_axis(values, order, np.maximum.accumulate(values, axis=1), axis=1)
        return values

    def crps(self, y: FloatArray) -> FloatArray:
        """Each row's score."""
        scores = np.empty(len(y))
        normal_mixture.crps(*self, y, *gauss_rule(_NODES_IN_PANEL), scores)
        return scores


def as_normal_mixture(
    components: Sequence[Distribution], weights: FloatArray
) -> NormalMixture | None:
    """The mixture in this form, or None if it has other components."""
    normals = []
    for component in components:
        if (normal := component._as_censored_normal()) is None:
            return None
        normals.append(normal)
    loc, scale, lower, upper = (np.column_stack(arrays) for arrays in zip(*normals, strict=True))
    if (lower != lower[:, :1]).any() or (upper != upper[:, :1]).any():
        return None
    return NormalMixture(loc, scale, np.ascontiguousarray(weights), lower[:, 0], upper[:, 0])
