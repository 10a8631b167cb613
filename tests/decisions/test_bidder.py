"""Bids against brute force, and what is learned from simulated prices."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.exceptions import NotFittedError

from skprob import ForecastWarning
from skprob.decisions import Bidder, optimal_bid
from skprob.distributions import Normal, Quantiles, Samples, Scenarios
from tests.distributions.forms import FORMS, clipped

HOURS = pd.date_range("2025-01-01", periods=24 * 120, freq="h", tz="Europe/Berlin")
TOMORROW = pd.date_range("2025-05-02", periods=24, freq="h", tz="Europe/Berlin")
# The median is 20, and the mean 30.
SKEWED = Quantiles([[0.0, 20, 80]] * 24, [0, 0.5, 1], (0, 80)).with_index(TOMORROW)


def single(spread, times=HOURS):
    """Prices at which a unit of surplus loses `spread`."""
    return pd.DataFrame({"day_ahead": 50.0, "imbalance": 50.0 - spread}, times)


def dual(shortfall_cost, surplus_cost, times=HOURS):
    prices = {"day_ahead": 50.0, "shortfall": 50.0 + shortfall_cost, "surplus": 50.0 - surplus_cost}
    return pd.DataFrame(prices, times)


def noise(scale, seed=0):
    """Spreads with no mean, half of whose variance is common to a day."""
    rng = np.random.default_rng(seed)
    return scale * (rng.normal(size=len(HOURS)) + rng.normal(size=120).repeat(24)) / np.sqrt(2)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=15)
@given(
    data=st.data(),
    costs=st.sampled_from([(30, 10), (2, 9), (5, 0), (-4, 4), (6, -6), (-3, 12), (0, 0)]),
    effect=st.sampled_from([0, 3, 40]),
    deviation=st.sampled_from([0.1, 5]),
    aversion=st.sampled_from([0, 0, 1.5]),
)
def test_no_bid_on_a_grid_earns_more(form, data, costs, effect, deviation, aversion):
    known = clipped(data.draw(FORMS[form]), 0, 0.75)  # point masses at zero and at capacity
    settlement, prices = ("dual", dual(*costs, HOURS[:48]))
    if sum(costs) == 0:
        settlement, prices = "single", single(costs[1], HOURS[:48])
    bidder = Bidder(
        settlement, price_effect=effect, max_deviation=deviation, risk_aversion=aversion
    )
    forecast = known.forecast.with_index(TOMORROW[:1])
    bid = bidder.fit(prices).bid(forecast, upper=0.75).item()

    outcomes = np.linspace(0, 0.75, 1501)
    chances = np.diff(known.cdf(outcomes), prepend=0)
    median = forecast.median().item()
    least, most = max(median - deviation, 0), min(median + deviation, 0.75)
    bids = np.append(bid, np.linspace(least, most, 76))[:, np.newaxis]
    excess = outcomes - bids
    price = np.where(excess < 0, 50 + costs[0], 50 - costs[1]) - effect * excess
    charge = aversion * np.abs(costs).mean() * np.abs(excess)
    earned = (50 * bids + excess * price - charge) @ chances
    assert least <= bid <= most
    assert earned[0] >= earned.max() - 2e-3


def test_dual_prices_give_the_quantile_of_optimal_bid():
    bid = Bidder("dual").fit(dual(30, 10)).bid(SKEWED)
    assert_allclose(bid, optimal_bid(SKEWED, shortfall_cost=30, surplus_cost=10))
    assert bid.index.equals(TOMORROW)


def test_costs_that_are_mostly_zero_are_learned_by_their_mean():
    rng = np.random.default_rng(0)
    is_short, size = rng.random(len(HOURS)) < 0.4, rng.uniform(0, 2, len(HOURS))
    costs = Bidder("dual").fit(dual(40 * size * is_short, 10 * size * ~is_short)).costs_
    assert_allclose(costs.mean(), [16, 6], rtol=0.1)


@pytest.mark.parametrize("aversion", [0, 2])
@pytest.mark.parametrize(("settlement", "prices"), [("single", single(20)), ("dual", dual(-5, 20))])
def test_the_default_never_speculates(settlement, prices, aversion):
    assert_array_equal(Bidder(settlement, risk_aversion=aversion).fit(prices).bid(SKEWED), 20)


def test_the_limits_of_the_bid_prevail():
    bidder = Bidder("single", max_deviation=5).fit(single(20))
    assert_array_equal(bidder.bid(SKEWED), 25)
    assert_array_equal(bidder.bid(SKEWED, upper=np.arange(24)), np.arange(24))
    assert_array_equal(bidder.bid(SKEWED, lower=40), 40)
    assert_array_equal(bidder.set_params(max_deviation=np.inf).bid(SKEWED), 80)
    with pytest.raises(ValueError, match="lower is above upper in 24"):
        bidder.bid(SKEWED, lower=5, upper=4)


def test_the_spread_goes_by_the_clock_of_the_prices():
    spread = np.where(HOURS.hour == 18, 20.0, 0)
    bidder = Bidder("single", price_effect=0.5).fit(single(spread + noise(3)))
    bid = bidder.bid(SKEWED.with_index(TOMORROW.tz_convert("UTC")))
    assert_allclose(bid, 30 + 20 * (TOMORROW.hour == 18), atol=1)


def test_quarter_hours_have_their_own_spread_and_an_hour_their_mean():
    quarters = pd.date_range(HOURS[0], periods=96 * 10, freq="15min")
    bidder = Bidder("single", price_effect=0.5).fit(single(quarters.minute / 5, quarters))
    assert_allclose(bidder.bid(SKEWED[:4].with_index(quarters[:4])), [30, 33, 36, 39])
    assert_allclose(bidder.bid(SKEWED), 34.5)
    assert_allclose(bidder.bid(SKEWED[:1], period="1h"), 34.5)


def test_noise_moves_few_bids():
    moved = [
        Bidder("single", max_deviation=10).fit(single(noise(50, seed))).bid(SKEWED) != 20
        for seed in range(20)
    ]
    assert np.mean(moved) < 0.06
    one_day = single(noise(50))[:24]
    assert_allclose(Bidder("single", price_effect=0.1).fit(one_day).bid(SKEWED), 30)


def test_spikes_and_negative_prices_hardly_move_the_bid():
    prices = single(10 + noise(10))
    calm = Bidder("single", price_effect=0.5).fit(prices).bid(SKEWED)
    spiky = prices - 200
    spiky.iloc[18 :: 24 * 30, 1] = 15_000
    assert_allclose(Bidder("single", price_effect=0.5).fit(spiky).bid(SKEWED), calm, atol=1)
    assert_allclose(calm, 40, atol=2)


def test_what_is_learned_does_not_depend_on_the_batches():
    prices = single(noise(20))[:240]
    wrong = prices[100:150] + 7
    bidder = Bidder("single").partial_fit(prices[200:]).partial_fit(wrong)
    bidder.partial_fit(prices[:200].assign(imbalance=np.nan).tz_convert("UTC"))
    bidder.partial_fit(prices[:200].assign(day_ahead=np.nan)[::-1]).partial_fit(prices[:0])
    bidder.partial_fit(prices[-30:])
    assert_frame_equal(bidder.prices_, Bidder("single").fit(prices).prices_, check_freq=False)
    assert bidder.learned_until_ == prices.index[-1]


def test_later_prices_and_a_stray_stamp_leave_the_bid_alone():
    prices, bidder = single(10 + noise(10)), Bidder("single", price_effect=0.5)
    early = bidder.fit(prices[:1000]).bid(SKEWED)
    assert_series_equal(bidder.fit(prices).bid(SKEWED, known_until=HOURS[1000]), early)
    stray = single(10, pd.DatetimeIndex(["2099-01-01"], tz="UTC"))
    assert_allclose(bidder.fit(prices[:1000]).partial_fit(stray).bid(SKEWED), early, atol=0.2)


def test_a_portfolio_bids_the_quantile_of_its_total():
    values = np.random.default_rng(0).random((24, 101, 2))
    bidder = Bidder("dual").fit(dual(30, 10))
    expected = bidder.bid(Samples(values.sum(axis=2), index=TOMORROW))
    assert_allclose(bidder.bid(Scenarios(values, ["a", "b"], index=TOMORROW)), expected)
    names = [(farm, hour) for hour in range(24) for farm in "ab"]
    paths = Scenarios(values.swapaxes(0, 1).reshape(1, 101, 48), names, index=TOMORROW[:1])
    assert_allclose(bidder.bid(paths)[TOMORROW], expected)


def test_settlement_by_hand():
    times, produced = HOURS[:2], np.array([8.0, 13])
    earned = Bidder("dual", price_effect=1).settle(produced, 10, dual(30, 10, times))
    assert earned.to_dict() == {times[0]: 500 - 2 * (80 + 2), times[1]: 500 + 3 * (40 - 3)}
    bid = pd.Series([10.0, 20], times)
    earned = Bidder("single").settle(pd.Series(produced, times)[::-1], bid, single(70))
    assert_allclose(earned, [500 + 2 * 20, 1000 + 7 * 20])


@pytest.mark.parametrize("n_hours", [3, 48])
def test_a_missing_price_settles_nothing(n_hours):
    bid = pd.Series(10.0, pd.date_range(HOURS[0], periods=2 * n_hours, freq="30min"))
    prices = single(5, bid.index)
    prices.iloc[4, 1] = np.nan
    with pytest.warns(ForecastWarning, match=f"2 of {len(bid)} periods are not settled"):
        earned = Bidder("single").settle(bid, bid, prices.drop(bid.index[1]))
    assert np.flatnonzero(earned.isna()).tolist() == [1, 4]


def test_prices_that_change_their_step_are_averaged_or_held():
    quarters = pd.date_range(HOURS[24], periods=96, freq="15min")
    prices = pd.concat([single(4, HOURS[:24]), single(quarters.minute / 5, quarters)])
    hourly = Bidder("single").settle(pd.Series(1.0, HOURS[:48]), 0, prices)
    assert_allclose(hourly, [46] * 24 + [45.5] * 24)
    produced = pd.Series(1.0, quarters - pd.Timedelta("1h"))[:8]
    assert_allclose(Bidder("single").settle(produced, 0, prices), [46] * 4 + [50, 47, 44, 41])


def test_doubtful_prices_are_named():
    with pytest.warns(ForecastWarning, match="columns swapped"):
        Bidder("dual").fit(dual(-10, -30))
    with pytest.warns(ForecastWarning, match="24 periods have several different prices"):
        Bidder("single").fit(pd.concat([single(1), single(2)[:24]]))


@pytest.mark.parametrize(
    ("bidder", "prices", "message"),
    [
        (Bidder("both"), single(1), "settlement must be one of"),
        (Bidder("single", price_effect=-1), single(1), "price_effect must be"),
        (Bidder("single"), dual(3, 4), "Use settlement='dual'"),
        (Bidder("dual"), single(1), "Use settlement='single'"),
        (Bidder("single"), single(1).reset_index(drop=True), "start of each period"),
        (Bidder("single"), single(1).assign(day_ahead="£5"), "must hold numbers"),
        (Bidder("single"), single(1).tz_convert(None), "only one has a time zone"),
    ],
)
def test_bad_input_is_refused(bidder, prices, message):
    with pytest.raises(ValueError, match=message):
        bidder.fit(prices).bid(SKEWED)


def test_a_bid_needs_prices_times_and_periods_that_match():
    with pytest.raises(NotFittedError):
        Bidder("single").bid(SKEWED)
    with pytest.raises(ValueError, match="needs the time of each period"):
        Bidder("single").fit(single(1)).bid(Normal(5, 1))
    produced = pd.Series(1.0, pd.date_range(HOURS[0], periods=8, freq="15min"))
    with pytest.raises(ValueError, match="every 15 minutes, and bid every 60"):
        Bidder("single").settle(produced, produced[::4], single(1))
