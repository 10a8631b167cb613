"""The kernels of the distributions against their formulas in NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from skprob._kernels import pinball, polyline, samples

values = st.integers(-4, 4).map(float) | st.floats(-5, 5, width=16)
tables = arrays(float, st.tuples(st.integers(1, 4), st.integers(2, 9)), elements=values)


@given(tables, values, st.booleans(), st.booleans())
def test_sample_crps(members, y, fair, weighted):
    members = np.sort(members)
    n, m = members.shape
    w = np.arange(1.0, m + 1) if weighted else np.ones(m)
    w /= w.sum()
    pairs = np.abs(members[:, :, None] - members[:, None]) @ w @ w
    expected = np.abs(members - y) @ w - pairs / (2 * (1 - fair * w @ w))
    scores = np.empty(n)
    if weighted:
        samples.weighted_crps(members, np.tile(w, (n, 1)), np.full(n, y), fair, scores)
    else:
        samples.crps(members, np.full(n, y), fair, scores)
    assert_allclose(scores, expected, atol=1e-12)


@given(tables, values)
def test_pinball(quantiles, y):
    levels = np.linspace(0.05, 0.9, quantiles.shape[1])
    losses = np.empty(len(quantiles))
    pinball.mean_loss(quantiles, levels, np.full(len(quantiles), y), losses)
    assert_allclose(losses, ((y - quantiles) * (levels - (y < quantiles))).mean(axis=1))


@given(tables, values, st.booleans())
def test_search(knots, point, strict):
    counts = np.empty((len(knots), 1), dtype=np.intp)
    polyline.search(np.sort(knots), np.full(counts.shape, point), strict, counts)
    assert_array_equal(counts[:, 0], (knots < point if strict else knots <= point).sum(axis=1))


@given(tables, values)
def test_interpolate(steps, point):
    x = np.cumsum(np.abs(steps) + 0.1, axis=1) - 5
    p = np.broadcast_to(np.linspace(0, 1, x.shape[1]) ** 2, x.shape)
    heights = np.empty((len(x), 1))
    polyline.interpolate(x, p, np.full(heights.shape, point), False, heights)
    assert_allclose(heights[:, 0], [np.interp(point, row, p[0]) for row in x], atol=1e-12)
