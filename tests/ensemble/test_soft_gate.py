import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skprob.ensemble import soft_gate

errors = st.lists(st.just(0.0) | st.floats(1e-100, 1e100), min_size=1, max_size=8).map(np.array)
etas = st.floats(0, 50) | st.sampled_from([1e6, 1e308, np.inf])


@pytest.mark.parametrize(
    ("eta", "weights"),
    [
        (0, [0.25, 0.25, 0.25, 0.25]),
        (1, [0.37, 0.25, 0.20, 0.18]),
        (2, [0.51, 0.23, 0.14, 0.12]),
        (4, [0.75, 0.15, 0.06, 0.04]),
        (6, [0.89, 0.08, 0.02, 0.01]),
    ],
)
def test_table_4_1_of_the_thesis(eta, weights):
    assert soft_gate([0.2, 0.3, 0.38, 0.42], eta).round(2).tolist() == weights


@pytest.mark.parametrize(
    ("eta", "weights"),
    [(0, [0.33] * 3), (1, [0.54, 0.25, 0.21]), (5, [0.97, 0.02, 0.01]), (10, [1, 0, 0])],
)
def test_table_4_11_of_the_thesis(eta, weights):
    assert soft_gate([0.5, 1.1, 1.3], eta).round(2).tolist() == weights


@given(errors, etas)
def test_weights_sum_to_one_and_fall_as_the_error_rises(errors, eta):
    weights = soft_gate(np.sort(errors), eta)
    assert weights.sum() == pytest.approx(1)
    assert weights.min() >= 0
    assert (np.diff(weights) <= 0).all()


@given(errors, st.floats(0, 50), st.floats(1e-30, 1e30))
def test_the_unit_does_not_matter(errors, eta, unit):
    np.testing.assert_allclose(soft_gate(errors * unit, eta), soft_gate(errors, eta), atol=1e-9)


@given(errors)
def test_weights_are_equal_at_eta_zero(errors):
    np.testing.assert_allclose(soft_gate(errors, 0), 1 / len(errors))


def test_perfect_and_absent_models():
    errors = [[0, 0, 1e-200], [np.nan, 3, 1], [np.inf, 2, 2]]
    np.testing.assert_allclose(
        soft_gate(errors, 1), [[0.5, 0.5, 0], [0, 0.25, 0.75], [0, 0.5, 0.5]]
    )
    np.testing.assert_array_equal(soft_gate(errors[1], np.inf), [0, 0, 1])


@pytest.mark.parametrize(
    ("errors", "eta", "message"),
    [
        ([1, -1], 1, "zero or more for each"),
        (1, 1, "for each model"),
        ([], 1, "no finite value"),
        ([[1, 2], [np.nan, np.nan]], 1, "1 rows"),
        ([1, 2], -1, "eta must be"),
        ([1, 2], np.nan, "eta must be"),
    ],
)
def test_bad_input(errors, eta, message):
    with pytest.raises(ValueError, match=message):
        soft_gate(errors, eta)
