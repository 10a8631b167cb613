"""The sorting network, with and without vector instructions, against NumPy."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from skprob._kernels import sorting
from skprob.distributions import Samples
from skprob.distributions._sorting import network

both_ways = pytest.mark.parametrize("portable", [False, True])
members = st.integers(-3, 3).map(float) | st.floats(-5, 5, width=32) | st.just(np.nan)
tables = arrays(float, st.tuples(st.integers(0, 9), st.integers(1, 21)), elements=members)


def sort(values, portable):
    ordered = np.empty(values.shape)
    sorting.sort(values, network(values.shape[1]), ordered, portable)
    return ordered


def by_definition(row, y, fair):
    row = row[~np.isnan(row)]
    if len(row) <= fair:
        return np.nan
    pairs = np.abs(row[:, None] - row).sum() / (len(row) * (len(row) - fair))
    return np.abs(row - y).mean() - pairs / 2


@both_ways
def test_every_size_is_sorted(portable):
    # A network that sorts all rows of zeros and ones sorts anything.
    cases = [np.array(list(product([0.0, 1.0], repeat=13)))]
    rng = np.random.default_rng(0)
    cases += [rng.normal(size=(7, m)) for m in [*range(1, 140), 1000, 2047]]
    for values in cases:
        assert_array_equal(sort(values, portable), np.sort(values))


@both_ways
@given(values=tables, fair=st.booleans())
def test_ties_and_absent_members(portable, values, fair):
    assert_array_equal(sort(values, portable), np.sort(values))
    y, scores = np.linspace(-2, 3, len(values)), np.empty(len(values))
    sorting.crps(values, network(values.shape[1]), y, fair, scores, portable)
    expected = [by_definition(row, at, fair) for row, at in zip(values, y, strict=True)]
    assert_allclose(scores, expected, atol=1e-12)


@pytest.mark.parametrize("m", range(4, 18))
def test_few_members_score_alike_both_ways(m):
    rng = np.random.default_rng(m)
    values, y, scores = rng.normal(size=(50, m)), rng.normal(size=50), np.empty((2, 50))
    values[41, 2] = np.nan
    for portable in 0, 1:
        sorting.crps(values, network(m), y, False, scores[portable], portable)
    assert_array_equal(*scores)
    assert_allclose(
        scores[0], [by_definition(*pair, False) for pair in zip(values, y, strict=True)]
    )


@both_ways
def test_a_value_that_is_not_finite_is_found_in_any_place(portable):
    assert sorting.all_finite(np.full(19, 1e308), portable)
    for place, value in product(range(19), [np.nan, np.inf, -np.inf]):
        assert not sorting.all_finite(np.where(np.arange(19) == place, value, 1.0), portable)


@pytest.mark.parametrize(
    ("shape", "order"), [((30_001, 11), "C"), ((9, 50), "F"), ((3, 2100), "C")]
)
def test_samples_of_any_size_and_layout(shape, order):
    rng = np.random.default_rng(0)
    values, y = np.asarray(rng.normal(size=shape), order=order), rng.normal(size=shape[0])
    forecast, levels = Samples(values), [0.013, 0.487, 0.901]
    assert_array_equal(
        forecast.quantile(levels), np.quantile(values, levels, axis=1, method="inverted_cdf").T
    )
    values[1, 3] = np.nan
    expected = [by_definition(values[row], y[row], False) for row in (0, 1, -1)]
    assert_allclose(Samples(values).crps(y)[[0, 1, -1]], expected, atol=1e-12)
