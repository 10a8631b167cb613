"""Banded precision matrices over lead times, and exact draws from their G-Wishart distribution.

A symmetric *band* has shape ``(width + 1, n_leads)``, with ``band[k, t] = A[t + k, t]`` as in
LAPACK. A *root* has shape ``(..., n_leads, width + 1)``: row ``t`` holds the columns ``t - width``
to ``t`` of the lower triangular ``R`` with precision ``K = R.T @ R``.
"""

import numpy as np

from skprob._data.validation import FloatArray
from skprob._kernels import banded


def scatter_band(rows: FloatArray, weights: FloatArray, width: int) -> FloatArray:
    """The band of the weighted sum of the rows' outer products."""
    band = np.zeros((width + 1, rows.shape[1]))
    banded.add_scatter(np.ascontiguousarray(rows), weights, band)
    return band


def times_band(rows: FloatArray, band: FloatArray) -> FloatArray:
    """``rows @ A`` for the symmetric matrix with this band."""
    product = np.empty(rows.shape)
    banded.multiply(np.ascontiguousarray(rows), band, product)
    return product


def precision_band(roots: FloatArray) -> FloatArray:
    """The band of ``R.T @ R``; for several roots, the sum."""
    *_, n_leads, size = roots.shape
    band = np.zeros((size, n_leads))
    banded.add_precisions(roots.reshape(-1, n_leads, size), band)
    return band


def mean_precision(roots: FloatArray) -> FloatArray:
    """The mean of the roots' precisions, as a full matrix."""
    return times_band(np.eye(roots.shape[1]), precision_band(roots) / len(roots))


def draw_g_wishart(degrees: float, scatter: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The root of a draw with density ``|K|^(degrees / 2 - 1) exp(-tr(K (I + scatter)) / 2)``.

    A band is a decomposable graph, so the regressions of each lead on those before it are
    independent, and each is the last row of a Wishart matrix's Bartlett factor on its clique.
    """
    size, n_leads = scatter.shape
    root = rng.standard_normal((n_leads, size))
    root[:, -1] = np.sqrt(rng.chisquare(degrees + size - 1, n_leads))
    for lead in range(size - 1):  # The first leads have fewer before them.
        root[lead, : size - 1 - lead] = 0
        root[lead, -1] = np.sqrt(rng.chisquare(degrees + lead))
    banded.solve_cliques(scatter, np.empty((size, size)), root)
    return root


def correlate(roots: FloatArray, noise: FloatArray) -> FloatArray:
    """Turn white noise ``(..., n_draws, n_leads)`` into paths with each draw's precision."""
    paths = np.empty_like(noise)
    for lead in range(noise.shape[-1]):
        value = noise[..., lead].copy()
        for back in range(1, min(lead + 1, roots.shape[-1])):
            value -= roots[:, lead, -1 - back] * paths[..., lead - back]
        paths[..., lead] = value / roots[:, lead, -1]
    return paths


def marginal_scales(roots: FloatArray) -> FloatArray:
    """The standard deviation at each lead of each draw, ``(n_draws, n_leads)``."""
    n_draws, n_leads, size = roots.shape
    variances = np.empty((n_draws, n_leads))
    recent = np.zeros((n_draws, size, size))  # the covariance of the last `size` leads
    for lead in range(n_leads):
        recent = np.roll(recent, -1, axis=(1, 2))
        slopes = -roots[:, lead, :-1] / roots[:, lead, -1:]
        shared = np.einsum("di,dij->dj", slopes, recent[:, :-1, :-1])
        variances[:, lead] = (shared * slopes).sum(axis=1) + roots[:, lead, -1] ** -2
        recent[:, -1, :-1] = recent[:, :-1, -1] = shared
        recent[:, -1, -1] = variances[:, lead]
    return np.sqrt(variances)
