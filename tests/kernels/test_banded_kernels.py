"""The kernels of banded matrices against dense NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skprob._kernels import banded


@given(st.integers(1, 7), st.integers(0, 6), st.integers(0, 99))
def test_against_dense_matrices(n, width, seed):
    rng, width = np.random.default_rng(seed), min(width, n - 1)
    rows, weights, right = rng.normal(size=(4, n)), rng.random(4), rng.normal(size=(n, width + 1))
    matrix = np.triu(np.tril(rows.T * weights @ rows, width), -width)

    band, product, solved = np.zeros((width + 1, n)), np.empty((4, n)), right.copy()
    banded.add_scatter(rows, weights, band)
    banded.multiply(rows, band, product)
    banded.solve_cliques(band, np.empty((width + 1, width + 1)), solved)

    assert_allclose(product, rows @ matrix, atol=1e-12)
    for t in range(n):
        clique = slice(max(0, t - width), t + 1)
        factor = np.linalg.cholesky((np.eye(n) + matrix)[clique, clique])
        assert_allclose(factor.T @ solved[t, -len(factor) :], right[t, -len(factor) :], atol=1e-12)


@given(st.integers(1, 7), st.integers(0, 6), st.integers(0, 99))
def test_precisions_and_conditional_means(n, width, seed):
    rng, width = np.random.default_rng(seed), min(width, n - 1)
    roots, (x, mean) = rng.normal(size=(2, n, width + 1)), rng.normal(size=(2, 3, n))
    factors = [sum(np.diag(R[k:, -1 - k], -k) for k in range(width + 1)) for R in roots]
    matrix = sum(R.T @ R for R in factors)

    band, centres = np.zeros((width + 1, n)), np.empty(x.size)
    banded.add_precisions(roots, band)
    banded.conditional_means(x, mean, band, *np.divmod(np.arange(x.size), n), centres)

    for lag in range(width + 1):
        assert_allclose(band[lag, : n - lag], np.diag(matrix, -lag), atol=1e-12)
    assert_allclose(centres, (x - (x - mean) @ matrix / np.diag(matrix)).ravel(), atol=1e-9)
