import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skprob._kernels.vector_leaves import add_leaves, project_descents, sum_descents

N_LEAVES = 4
cases = given(st.integers(0, 20), st.integers(1, 6), st.integers(0, 99).map(np.random.default_rng))


def problem(n_rows, n_levels, rng):
    """Whole numbers, so that targets often tie with quantiles; then the pinball's descents."""
    target = rng.integers(4, size=n_rows).astype(float)
    quantiles = rng.integers(4, size=(n_rows, n_levels)).astype(float)
    levels = rng.uniform(size=n_levels)
    return target, quantiles, levels, levels - (target[:, None] <= quantiles)


@cases
def test_project_descents(n_rows, n_levels, rng):
    *arguments, descents = problem(n_rows, n_levels, rng)
    directions, out = rng.normal(size=(2, n_levels)), np.empty((n_rows, 2))
    project_descents(*arguments, directions, out)
    assert_allclose(out, descents @ directions.T, atol=1e-12)


@cases
def test_sum_descents(n_rows, n_levels, rng):
    *arguments, descents = problem(n_rows, n_levels, rng)
    weights, leaves = rng.uniform(size=n_rows), rng.integers(N_LEAVES, size=n_rows, dtype=np.intc)
    out = np.zeros((N_LEAVES, n_levels))
    sum_descents(*arguments, weights, leaves, out)
    assert_allclose(out, (weights * np.eye(N_LEAVES)[leaves].T) @ descents, atol=1e-12)


@cases
def test_add_leaves(n_rows, n_levels, rng):
    leaves = rng.integers(N_LEAVES, size=(n_rows, 3), dtype=np.intc)
    vectors, quantiles = rng.normal(size=(3, N_LEAVES, n_levels)), np.ones((n_rows, n_levels))
    add_leaves(leaves, vectors, quantiles)
    assert_allclose(quantiles, 1 + vectors[np.arange(3), leaves].sum(axis=1), atol=1e-12)
