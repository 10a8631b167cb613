import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skprob.distributions import Normal, Quantiles, Scenarios, concat, transform

PAIRS = [("a", 1), ("a", 2), ("b", 1), ("b", 2)]


def test_absent_outputs_count_for_nothing():
    values = [[[-5, -4, -1], [-5, -5, -5]], [[-5, -4, 0], [-5, -5, 0]]]
    forecast = Scenarios(values, present=[[1, 1, 1], [1, 1, 0]])
    forecast = concat([forecast[:1], forecast[1:]])
    np.testing.assert_array_equal(forecast.total().values, [[-10, -15], [-9, -10]])
    np.testing.assert_array_equal(forecast.maximum().values, [[-1, -5], [-4, -5]])
    np.testing.assert_array_equal(forecast.ramp_probability(2), [0.5, 0])
    np.testing.assert_array_equal(forecast.select([2]).mean(), [[-3], [np.nan]])
    for table in (forecast.quantile(0.5), forecast.crps(np.zeros((2, 3)))):
        np.testing.assert_array_equal(np.isnan(table), ~forecast.present)
    with pytest.raises(ValueError, match="must be 0"):
        Scenarios(values, present=[[1, 1, 0], [1, 1, 0]])


def test_sites_by_leads():
    forecast = Scenarios([[[1, 2, 10, 40]]], PAIRS)
    assert forecast.total("b").mean() == 50
    assert forecast.total(("b", 1)).mean() == 10
    assert forecast.total_by("lead").names == [1, 2]
    assert forecast.total_by("lead").values.tolist() == [[[11, 42]]]
    assert forecast.total_by("site").values.tolist() == [[[3, 50]]]
    assert forecast.ramp_probability(5, names="a") == 0
    assert forecast.ramp_probability(5, names="b") == 1
    with pytest.raises(ValueError, match="one site"):
        forecast.ramp_probability(5)
    with pytest.raises(ValueError, match="several leads"):
        forecast.marginal("a")
    with pytest.raises(ValueError, match="once each"):
        forecast.total(["a", ("a", 1)])


@given(
    arrays(float, (3, 4), elements=st.floats(0, 1)),
    st.lists(st.floats(0, 1) | st.sampled_from([0, 0.2, 0.5, 1]), min_size=1),
    st.sampled_from([[0, 0.2, 0.5, 1], [0.1, 0.2, 0.5, 0.9]]),
)
def test_levels_shared_by_all_rows_give_the_same_quantiles(values, asked, levels):
    for forecast in (Quantiles(values, levels, (0, 1)), Normal(*values.T[:2], bounds=(0, 1))):
        np.testing.assert_allclose(
            forecast.quantile(asked), forecast.ppf(np.tile(asked, (3, 1))), atol=1e-15
        )
    x, p = Quantiles(values, levels, (0, 1)).knots()
    expected = [np.interp(asked, p[0], row) for row in x]
    np.testing.assert_allclose(
        Quantiles(values, levels, (0, 1)).quantile(asked), expected, atol=1e-12
    )


def test_absent_outputs_stay_absent_when_transformed():
    forecast = Scenarios([[[1.0, 2.0, 0.0]]], present=[[True, True, False]])
    shifted = transform(forecast, lambda values: values + 10)
    np.testing.assert_array_equal(shifted.mean(), [[11, 12, np.nan]])
    assert shifted.total().mean() == 23
