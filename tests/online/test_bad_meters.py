"""Bad meters, spikes and misspelt farms, in fit and in updates. The farms are simulated."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

from skprob import ForecastWarning, QuantileGBT, WindFarmForecaster
from skprob.datasets import make_wind_farms

pytestmark = pytest.mark.filterwarnings("error::skprob.ForecastWarning")
START, BAD = 40 * 24, slice(42 * 24 + 5, 45 * 24 + 5)
X, Y = make_wind_farms(n_days=49, capacity=50, return_X_y=True, random_state=0)
X, Y = X[["u100", "v100"]], Y.round(3)
FAULTS = {
    "frozen": np.full(72, 21.734),
    "frozen at one value, or flickers": 44.317 + 0.001 * (np.arange(72) % 2),
    "flickers between two": np.tile([12.41, 30.08], 36),
    "straight line": np.linspace(Y.iloc[BAD.start - 1], Y.iloc[BAD.stop], 74)[1:-1].round(3),
    "such as -999 is a spike": np.full(72, -999.0),
}


def farm(capacity=50, **options):
    bounds = (0, None if capacity is None else 1)
    trees = QuantileGBT(bounds=bounds, n_estimators=8, learning_rate=0.4, n_refinements=0, cv=2)
    return WindFarmForecaster(trees.set_params(random_state=0), capacity=capacity, **options)


def spoiled(values, rows=BAD):
    y = Y.copy()
    y.iloc[rows] = values
    return y


@pytest.fixture(scope="module")
def fitted():
    return farm().fit(X[:START], Y[:START])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_meter_is_named_and_left_out_until_it_is_corrected(fitted, fault):
    y, daily = spoiled(FAULTS[fault]), deepcopy(fitted)
    with pytest.warns(ForecastWarning, match=f"72 measurements .*{fault}"):
        at_once = deepcopy(fitted).partial_fit(X, y)
    with pytest.warns(ForecastWarning, match=fault):
        for stop in range(START + 72, len(X) + 1, 36):
            daily.partial_fit(X[:stop], y[:stop])
    np.testing.assert_allclose(daily.predict(X[-24:]), at_once.predict(X[-24:]), atol=1e-9)
    without = deepcopy(fitted).partial_fit(X, spoiled(np.nan))
    np.testing.assert_allclose(at_once.predict(X[-24:]), without.predict(X[-24:]), atol=0.1)
    clean = deepcopy(fitted).partial_fit(X, Y).predict(X[-24:])
    np.testing.assert_allclose(daily.partial_fit(X, Y).predict(X[-24:]), clean, atol=1e-9)


@pytest.mark.parametrize(("capacity", "values"), [(50, 21.734), (50, 58), (None, 9999)])
def test_a_history_is_learned_without_its_bad_rows(capacity, values):
    with pytest.warns(ForecastWarning, match="Left out 72 measurements"):
        model = farm(capacity).fit(X, spoiled(values))
    without = farm(capacity).fit(X, spoiled(np.nan))
    np.testing.assert_array_equal(model.predict(X[-24:]), without.predict(X[-24:]))


@pytest.mark.parametrize("ceiling", [30, 27.318, 0])
def test_a_cap_or_a_stop_is_no_fault(fitted, ceiling):
    model = deepcopy(fitted).partial_fit(X[START:], Y[START:].clip(upper=ceiling))
    assert model.learned_until_ == X.index[-1]


def test_zeros_that_pad_the_day_wait_for_the_next(fitted):
    speed = np.hypot(X["u100"], X["v100"])
    ends = np.flatnonzero((X.index.hour == 23) & (speed.rolling(13).min() > 8))
    stop = ends[ends > START + 12][0] + 1
    y = spoiled(0, slice(stop - 12, stop))
    model = deepcopy(fitted).partial_fit(X[:stop], y[:stop])
    assert model.learned_until_ == X.index[stop - 13]
    stopped = deepcopy(fitted).partial_fit(X, y).predict(X[-24:])
    np.testing.assert_array_equal(model.partial_fit(X, y).predict(X[-24:]), stopped)


def test_another_unit_is_still_refused(fitted):
    with pytest.raises(ValueError, match="far outside bounds"):
        farm(capacity=40).fit(X, Y)
    with pytest.raises(ValueError, match="far outside bounds"):
        deepcopy(fitted).partial_fit(X[START:], 1000 * Y[START:])


def long_table(rows, **farms):
    table = pd.concat(X[rows].assign(site=name) for name in farms)
    return table, np.concatenate([y[rows] for y in farms.values()])


@pytest.fixture(scope="module")
def pooled():
    return farm(site="site").fit(*long_table(slice(20 * 24), north=Y, south=0.9 * Y, west=Y))


def test_one_farm_in_another_unit_does_not_stop_the_others(pooled):
    day = slice(20 * 24, 22 * 24)
    with pytest.warns(ForecastWarning, match="measurements of 'north' .* check their unit"):
        model = deepcopy(pooled).partial_fit(*long_table(day, north=1000 * Y, south=Y / 2))
    alone, coming = deepcopy(pooled).partial_fit(*long_table(day, south=Y / 2)), X[-24:]
    np.testing.assert_allclose(*(m.predict(coming.assign(site="south")) for m in (model, alone)))


def test_a_misspelt_farm_names_the_nearest(pooled):
    day = slice(20 * 24, 21 * 24)
    with pytest.warns(ForecastWarning, match="'Nroth', in 24 rows.* If 'north' is meant"):
        deepcopy(pooled).partial_fit(*long_table(day, Nroth=Y, south=Y))
    with pytest.warns(ForecastWarning, match="If 'south' is meant"):
        pooled.predict(X[day].assign(site="South "))
    deepcopy(pooled).partial_fit(*long_table(day, north=Y, north2=Y, northe=Y, harbour=Y))


def test_a_new_farm_is_tracked_from_its_first_day(pooled):
    first, y = 20 * 24, spoiled(Y[24 * 24 :] / 2, slice(24 * 24, None))
    at_once, in_parts = deepcopy(pooled), deepcopy(pooled)
    at_once.partial_fit(*long_table(slice(first, None), harbour=y))
    for start in range(first, len(X), 250):
        in_parts.partial_fit(*long_table(slice(start, start + 250), harbour=y))
    assert at_once.changes_.loc["harbour"].index[0] == X.index[first].floor("D")
    gale = X[-24:].assign(u100=14 + np.sin(range(24)) / 2, v100=0.0, site="harbour")
    np.testing.assert_allclose(in_parts.predict(gale), at_once.predict(gale), atol=1e-6)
    untracked = 50 * at_once.model_.estimator_.estimator_.predict(gale, quantiles=0.9).mean()
    assert abs(at_once.predict(gale, quantiles=0.9).mean() - 25) < 0.7 * (untracked - 25)
