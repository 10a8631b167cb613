"""Correlation matrices from incomplete scores: estimating, smoothing and mending them."""

import numpy as np
from scipy.optimize import minimize_scalar

from skprob._numerics.arrays import FloatArray

_LEAST_EIGENVALUE = 1e-6


def pair_sums(scores: FloatArray, weights: FloatArray) -> FloatArray:
    """Over the rows where both i and j are known, the sums of w zi zj, w zi^2, w and w^2."""
    known = ~np.isnan(scores)
    column = weights[:, np.newaxis]
    if known.all():
        products = (scores * column).T @ scores
        sums = [products, np.diag(products)[:, np.newaxis], weights.sum(), weights @ weights]
        return np.stack(np.broadcast_arrays(*sums))
    filled, present = np.where(known, scores, 0), known.astype(float)
    return np.stack(
        [
            (filled * column).T @ filled,
            (filled**2 * column).T @ present,
            (present * column).T @ present,
            (present * column**2).T @ present,
        ]
    )


def pair_correlations(sums: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each pair's correlation, NaN if it has under two rows, and its effective number of rows."""
    products, squares, weight, squared_weight = sums
    scale = np.sqrt(squares) * np.sqrt(squares.T)
    correlation = np.divide(products, scale, out=np.zeros_like(scale), where=scale > 0)
    counts = np.divide(
        weight**2, squared_weight, out=np.zeros_like(scale), where=squared_weight > 0
    )
    # A single row gives exactly 1 or -1, whatever the dependence.
    correlation[counts < 1 + 1e-9] = np.nan
    np.fill_diagonal(correlation, 1)
    return np.clip(correlation, -1, 1), counts


def _known_pairs(correlation: FloatArray) -> np.ndarray:
    return np.triu(~np.isnan(correlation), 1)


def fit_length_scale(correlation: FloatArray, counts: FloatArray, distances: FloatArray) -> float:
    """The scale of ``exp(-distance / scale)``, by least squares weighted by each pair's rows."""
    pairs = _known_pairs(correlation) & (distances > 0)
    if not pairs.any():
        return 0.0
    observed, weights, apart = correlation[pairs], counts[pairs], distances[pairs]

    def misfit(log_scale: float) -> float:
        return float(weights @ (observed - np.exp(-apart / np.exp(log_scale))) ** 2)

    # The misfit is flat at both ends, so a search alone could settle there.
    grid = np.linspace(np.log(apart.min()) - 3, np.log(apart.max()) + 9, 40)
    best = grid[np.argmin([misfit(point) for point in grid])]
    step = grid[1] - grid[0]
    return float(np.exp(minimize_scalar(misfit, bounds=(best - step, best + step)).x))


def exponential(distances: FloatArray, length_scale: float) -> FloatArray:
    """``exp(-distance / length_scale)``, also for a scale of zero."""
    return np.exp(-distances / length_scale) if length_scale else (distances == 0).astype(float)


def uniform_correlation(correlation: FloatArray, counts: FloatArray) -> FloatArray:
    """The matrix in which every pair has the mean correlation."""
    pairs = _known_pairs(correlation)
    mean = np.average(correlation[pairs], weights=counts[pairs]) if pairs.any() else 0.0
    return np.where(np.eye(len(correlation)), 1.0, mean)


def shrink(
    correlation: FloatArray, counts: FloatArray, target: FloatArray, share: float | None
) -> FloatArray:
    """Move each pair a `share` of the way to the target; with None, as far as it is noise."""
    pairs = _known_pairs(correlation)
    if not pairs.any():
        return target
    departure = np.nan_to_num(correlation - target)
    if share is not None:
        return target + (1 - share) * departure
    # With few rows the estimate lies near 1 or -1 by chance, which must not pass for precision.
    rows = np.maximum(counts, 1)
    noise = (1 - np.nan_to_num(correlation) ** 2 * rows / (rows + 10)) ** 2 / rows
    signal = np.average((departure**2 - noise)[pairs], weights=counts[pairs] ** 2)
    return target + departure * signal / (signal + noise) if signal > 0 else target


def positive_definite(matrix: FloatArray) -> FloatArray:
    """A correlation matrix close to `matrix` with every eigenvalue above zero."""
    matrix = (matrix + matrix.T) / 2
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < _LEAST_EIGENVALUE:
        matrix = (vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ vectors.T
        scale = np.sqrt(np.diag(matrix))
        matrix = (matrix + matrix.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(matrix, 1)
    return matrix


def principal_factor(correlation: FloatArray) -> FloatArray:
    """F with ``F @ F.T == correlation``, whose columns are the principal components."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    # The sign of an eigenvector is the library's whim; a seed must give the same draws anywhere.
    signs = np.where(np.sqrt(np.arange(1, len(vectors) + 1)) @ vectors < 0, -1, 1)
    return vectors * signs * np.sqrt(np.maximum(eigenvalues, 0))
