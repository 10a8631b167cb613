import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from skprob.decisions import optimal_bid, reserve, revenue
from skprob.distributions import Normal, Quantiles, Scenarios

RNG = np.random.default_rng(0)
N = 50_000
FORECAST = Normal(RNG.uniform(-0.1, 1.1, N), 0.2, bounds=(0, 1))
Y = FORECAST.sample(random_state=1)[:, 0]


@pytest.mark.parametrize(
    ("shortfall", "surplus"), [(30, 10), (2, 18), RNG.exponential(10, size=(2, N))]
)
def test_the_optimal_bid_earns_at_least_as_much_as_any_other_quantile(shortfall, surplus):
    costs = {"shortfall_cost": shortfall, "surplus_cost": surplus}
    others = [*FORECAST.quantile(np.arange(21) / 20).T, FORECAST.mean()]
    best = revenue(Y, optimal_bid(FORECAST, **costs), price=50, **costs).mean()
    assert all(best >= revenue(Y, bid, price=50, **costs).mean() for bid in others)


def test_bids_at_the_limits_of_the_costs():
    uniform = Quantiles([[0.0, 8.0]] * 4, [0, 1])
    bids = optimal_bid(uniform, shortfall_cost=[3, 0, 1, 0], surplus_cost=[1, 1, 0, 0])
    assert_allclose(bids, [2, 8, 0, 4])


def test_revenue_by_hand():
    earned = revenue([8, 12, 10], 10, price=[50, 40, -5], shortfall_cost=30, surplus_cost=-2)
    assert_allclose(earned, [400 - 60, 480 + 4, -50])


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_the_reserve_falls_short_as_often_as_the_risk(direction, sign):
    forecast = Normal(FORECAST.loc, 0.2)
    deficit = sign * (forecast.mean() - forecast.sample(random_state=2)[:, 0])
    held = reserve(forecast, 0.02, direction=direction)
    assert_allclose(held, 0.2 * norm.isf(0.02))
    assert np.mean(deficit > held) == pytest.approx(0.02, abs=0.002)


def test_the_reserve_for_a_schedule():
    uniform = Quantiles([[0.0, 10.0]] * 3, [0, 1])
    assert_allclose(reserve(uniform, [0.1, 0.1, 0], schedule=[6, 0.5, 6]), [5, 0, 6])


def test_bad_input():
    forecast = Normal([1, 2], 1, index=pd.Index(["a", "b"]))
    for cost, message in [
        (-1, "negative cost"),
        (0, "Give the forecaster bounds"),
        ([1, np.nan], "NaN"),
        ([1, 2, 3], r"\(3,\).*\(2,\)"),
        (pd.Series([1, 2], ["b", "a"]), "another order"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimal_bid(forecast, shortfall_cost=cost, surplus_cost=1)
    with pytest.raises(TypeError, match="total"):
        reserve(Scenarios(np.ones((1, 2, 2))), 0.1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        reserve(forecast, 5)
    y = pd.Series([1.0, 2.0], pd.date_range("2024", periods=2))
    for price, message in [(y[::-1], "another order"), (y.shift(freq="D"), "other times")]:
        with pytest.raises(ValueError, match=message):
            revenue(y, 1, price=price, shortfall_cost=1, surplus_cost=1)
