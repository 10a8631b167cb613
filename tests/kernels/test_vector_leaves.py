import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skprob._kernels.vector_leaves import N_LEVELS, add_leaves, project_descents, sum_descents

N_LEAVES = 4
cases = given(st.integers(0, 20), st.integers(0, 99).map(np.random.default_rng))


def problem(n_rows, rng):
    """Whole numbers, so that targets often tie with quantiles; then the weighted descents."""
    target = rng.integers(4, size=n_rows).astype(float)
    quantiles = rng.integers(4, size=(n_rows, N_LEVELS)).astype(float)
    levels, weights = rng.uniform(size=N_LEVELS), rng.uniform(size=n_rows)
    descents = weights[:, None] * (levels - (target[:, None] <= quantiles))
    return target, quantiles, levels, weights, descents


@cases
def test_project_descents(n_rows, rng):
    target, quantiles, levels, weights, descents = problem(n_rows, rng)
    out = np.empty((2, n_rows))
    project_descents(target, quantiles, levels, weights, out)
    assert_allclose(out, [descents.sum(axis=1), descents @ (levels - 0.5)], atol=1e-12)


@cases
def test_sum_descents(n_rows, rng):
    *arguments, weights, descents = problem(n_rows, rng)
    leaves = rng.integers(N_LEAVES, size=n_rows, dtype=np.intc)
    sums, sizes = np.zeros((N_LEAVES, N_LEVELS)), np.zeros(N_LEAVES)
    sum_descents(*arguments, weights, leaves, sums, sizes)
    assert_allclose(sums, np.eye(N_LEAVES)[leaves].T @ descents, atol=1e-12)
    assert_allclose(sizes, np.bincount(leaves, weights, N_LEAVES))


@cases
def test_add_leaves(n_rows, rng):
    leaves = rng.integers(N_LEAVES, size=n_rows, dtype=np.intc)
    vectors, quantiles = rng.normal(size=(N_LEAVES, N_LEVELS)), np.ones((n_rows, N_LEVELS))
    add_leaves(leaves, vectors, quantiles)
    assert_allclose(quantiles, 1 + vectors[leaves], atol=1e-12)
