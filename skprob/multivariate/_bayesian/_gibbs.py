"""Gibbs samplers for the regression on wind speed, and for the second-stage copula."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.blas import dtbsv
from scipy.special import ndtr, ndtri

from skprob._data.validation import FloatArray
from skprob._kernels import banded
from skprob.multivariate._bayesian._banded import (
    draw_g_wishart,
    precision_band,
    scatter_band,
    times_band,
)

PRIOR_DEGREES = 3


class LatentPaths:
    """Gaussian paths, of which some values are missing or known only to lie beyond a limit.

    `limits` is NaN where a value is missing. `side` is 1 where the value lies below its limit,
    -1 where it lies above, and 0 where it is the limit.
    """

    def __init__(self, limits: FloatArray, side: FloatArray, start: FloatArray, width: int) -> None:
        missing = np.isnan(limits)
        self.values = np.ascontiguousarray(np.where(missing, start, limits))
        hidden = missing | (side != 0)
        limits, side = np.where(missing, np.inf, limits), np.where(missing, 1, side)
        # Leads further apart than the band are independent given the rest: draw them together.
        self._groups = []
        for phase in range(width + 1):
            cells = np.flatnonzero(hidden & (np.arange(limits.shape[1]) % (width + 1) == phase))
            if cells.size:
                rows, leads = np.divmod(cells, limits.shape[1])
                self._groups.append((cells, rows, leads, limits.take(cells), side.take(cells)))

    def redraw(self, mean: FloatArray, band: FloatArray, rng: np.random.Generator) -> None:
        """Draw each hidden value from its truncated normal, given its neighbours."""
        scales = band[0] ** -0.5
        for cells, rows, leads, limit, side in self._groups:
            centre = np.empty(len(cells))
            banded.conditional_means(self.values, mean, band, rows, leads, centre)
            step = side * scales[leads]
            score = (limit - centre) / step
            # Most first tries land beyond the limit, and cost less than inverting the CDF.
            drawn = rng.standard_normal(len(cells))
            failed = np.flatnonzero(drawn > score)
            score = score[failed]
            # So far out that the tail underflows, the value is at its limit.
            level = np.maximum(ndtr(score) * rng.random(len(failed)), 1e-300)
            drawn[failed] = np.minimum(ndtri(level), score)
            self.values.ravel()[cells] = centre + step * drawn


class _Coefficients:
    """The normal distribution of equation 8. Ordered lead by lead, its precision is banded."""

    def __init__(self, terms: FloatArray, weights: FloatArray, width: int) -> None:
        n_terms, _, n_leads = terms.shape
        self.weighted_terms = terms * weights[:, np.newaxis]
        blocks = np.zeros((width + 1, n_leads, n_terms, n_terms))
        for lag in range(width + 1):
            blocks[lag, : n_leads - lag] = np.einsum(
                "int,jnt->tij", self.weighted_terms[:, :, lag:], terms[:, :, : n_leads - lag]
            )
        lags, leads, row, column = np.indices(blocks.shape)
        diagonal = lags * n_terms + row - column
        lower = diagonal >= 0
        place = diagonal[lower], (leads * n_terms + column)[lower]
        # Each entry of the band is a sum of products of terms, times one of the errors' band.
        self.gram = np.zeros(((width + 1) * n_terms, n_leads * n_terms))
        self.sources = np.zeros(self.gram.shape, dtype=np.intp)
        self.gram[place], self.sources[place] = blocks[lower], (lags * n_leads + leads)[lower]

    def draw(
        self,
        paths: FloatArray,
        error_band: FloatArray,
        prior_band: FloatArray,
        inflation: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """A draw of shape ``(n_terms, n_leads)``."""
        precision = self.gram * error_band.take(self.sources)
        prior = (prior_band[:, :, np.newaxis] * inflation).reshape(len(prior_band), -1)
        precision[:: len(inflation)][: len(prior)] += prior
        factor = cholesky_banded(precision, lower=True, check_finite=False)
        pull = np.einsum("int,nt->ti", self.weighted_terms, times_band(paths, error_band)).ravel()
        white = dtbsv(len(factor) - 1, factor, pull, lower=1) + rng.standard_normal(len(pull))
        drawn = dtbsv(len(factor) - 1, factor, white, lower=1, trans=1)
        return drawn.reshape(-1, len(inflation)).T


def regression_chain(
    terms: FloatArray,
    limits: FloatArray,
    side: FloatArray,
    weights: FloatArray,
    start: FloatArray,
    structure: str,
    width: int,
    rng: np.random.Generator,
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield coefficients and the root of the errors' precision, without end (equations 8 to 10).

    `terms` has shape ``(n_terms, n_rows, n_leads)``, and `start` has a coefficient for each term.
    """
    terms = np.ascontiguousarray(terms)
    n_terms, _, n_leads = terms.shape
    error_width = width if structure == "full" else 0
    prior_width = 0 if structure == "independent" else width
    conditional = _Coefficients(terms, weights, prior_width)
    coefficients = np.repeat(start[:, np.newaxis], n_leads, axis=1)
    mean = np.einsum("int,it->nt", terms, coefficients)
    paths = LatentPaths(limits, side, mean, error_width)
    inflation = 1 / (1 + start**2)
    error_band = np.zeros((prior_width + 1, n_leads))
    degrees = PRIOR_DEGREES + weights.sum()
    while True:
        errors = scatter_band(paths.values - mean, weights, error_width)
        prior = scatter_band(coefficients, inflation, prior_width)
        if structure == "full":
            root = draw_g_wishart(degrees + n_terms, errors + prior, rng)
            prior_band = error_band = precision_band(root)
        else:
            root = draw_g_wishart(degrees, errors, rng)
            error_band[:1] = precision_band(root)
            prior_band = precision_band(draw_g_wishart(PRIOR_DEGREES + n_terms, prior, rng))
        roughness = (coefficients * times_band(coefficients, prior_band)).sum(axis=1)
        inflation = rng.gamma(n_leads / 2 + 1, 2 / (1 + roughness))
        coefficients = conditional.draw(paths.values, error_band, prior_band, inflation, rng)
        mean = np.einsum("int,it->nt", terms, coefficients)
        paths.redraw(mean, error_band, rng)
        yield coefficients, root


def copula_chain(
    scores: FloatArray, side: FloatArray, weights: FloatArray, width: int, rng: np.random.Generator
) -> Iterator[FloatArray]:
    """Yield the root of the normal scores' precision, without end (equation 11)."""
    mean = np.zeros(scores.shape)
    paths = LatentPaths(scores, side, mean, width)
    while True:
        scatter = scatter_band(paths.values, weights, width)
        root = draw_g_wishart(PRIOR_DEGREES + weights.sum(), scatter, rng)
        paths.redraw(mean, precision_band(root), rng)
        yield root


def split_r_hat(draws: FloatArray) -> FloatArray:
    """Gelman and Rubin's statistic over the two halves of a chain, for each quantity."""
    half = len(draws) // 2
    halves = draws[: 2 * half].reshape(2, half, -1)
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    return np.sqrt((half - 1) / half + halves.mean(axis=1).var(axis=0, ddof=1) / within)
