import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skprob import ForecastWarning, ParametricForecaster, PooledForecaster, PortfolioForecaster
from skprob.decisions import optimal_bid

TRUTH = np.array([[1, 0.8, 0.3], [0.8, 1, 0.5], [0.3, 0.5, 1]])
MEMORY = 0.8
ON_WIND = make_pipeline(make_column_transformer(("passthrough", ["wind"])), LinearRegression())
LINEAR = ParametricForecaster(ON_WIND, heteroscedastic=False, cv=2)


@pytest.fixture(scope="module")
def data():
    """Power is the wind plus a standard normal error, correlated over farms and hours."""
    rng = np.random.default_rng(0)
    times = pd.date_range(end="2024-10-27 23:00", periods=5000, freq="h", tz="Europe/Berlin")
    shocks = rng.multivariate_normal(np.zeros(3), TRUTH, len(times))
    errors = signal.lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], shocks, axis=0)
    X = pd.DataFrame({"time": times.repeat(3), "site": [1, 2, 10] * len(times)})
    X["wind"] = rng.uniform(0, 12, len(X))
    return X, X["wind"] + errors.ravel()


@pytest.fixture(scope="module")
def model(data):
    return PortfolioForecaster(LINEAR, random_state=0).fit(*data)


@pytest.fixture(scope="module")
def day(data):
    """The 25 hours of the autumn clock change, in no order."""
    return data[0][-75:].sample(frac=1, random_state=0)


def test_the_total_matches_its_closed_form(model, day):
    total, wind = model.predict_total(day), day.groupby("time")["wind"].sum()
    expected = stats.norm(wind.to_numpy()[:, None], np.sqrt(TRUTH.sum())).ppf([0.1, 0.5, 0.9])
    assert total.index.equals(wind.index)
    np.testing.assert_allclose(total.quantile([0.1, 0.5, 0.9]), expected, atol=0.3)


def test_a_days_energy_matches_its_closed_form(model, day):
    lags = np.abs(np.subtract.outer(np.arange(25), np.arange(25)))
    expected = np.sqrt(TRUTH.sum() * (MEMORY**lags).sum())
    assert model.predict_scenarios(day).total().std()[0] == pytest.approx(expected, rel=0.1)


def test_exported_scenarios_keep_each_rows_forecast(model, day):
    table = model.predict_scenarios(day).to_long()
    means = table.groupby(["time", "site"])["value"].mean()
    assert len(table) == 75 * 1000
    expected = pd.Series(model.predict(day), pd.MultiIndex.from_frame(day[["time", "site"]]))
    np.testing.assert_allclose(means[expected.index], expected, atol=0.01)


def test_a_bid_for_each_hour_of_the_total(model, day):
    path, total = model.predict_scenarios(day).total_by("lead"), model.predict_total(day)
    cost = pd.Series(np.linspace(5, 30, 25), total.index)
    bids = path.to_long(optimal_bid(path, shortfall_cost=cost[::-1], surplus_cost=10))
    assert bids["time"].tolist() == total.index.tolist()
    np.testing.assert_allclose(bids["value"], total.ppf(10 / (10 + cost)), atol=0.4)


def test_a_missing_farm_is_named_unless_it_is_left_out(model, day):
    with pytest.warns(ForecastWarning, match="At 1 of 25 times"):
        model.predict_total(day[1:])
    with pytest.warns(ForecastWarning, match=r"At 25 of 25 .*\['10'\]"):
        lacking = model.predict_total(day[day["site"] < 10])
    np.testing.assert_allclose(model.predict_total(day, [1, 2]).values, lacking.values)
    with pytest.raises(ValueError, match="more than once"):
        model.predict_total(pd.concat([day, day]))
    with pytest.raises(ValueError, match=r"no model of the farms \['4'\]"):
        model.predict_dist(day.assign(site=4))


def test_a_farm_whose_number_became_a_float_is_the_same_farm(model, day):
    np.testing.assert_array_equal(model.predict(day.astype({"site": float})), model.predict(day))


def test_overlapping_runs_are_kept_apart(data):
    X, y = data[0][:1500], data[1][:1500]
    runs = pd.concat(
        X.assign(issue_time=X["time"].dt.floor("D") - pd.Timedelta(days=n)) for n in (0, 1)
    )
    model = PortfolioForecaster(LINEAR, n_scenarios=5).fit(runs, np.tile(y, 2))
    table = model.predict_scenarios(runs).to_long()
    assert len(table.merge(runs)) == len(table) == 5 * len(runs)
    assert model.predict_total(runs).index.names == ["issue_time", "time"]


def test_one_farm_in_quarter_hours(data):
    X, y = (part[::3] for part in data)
    model = PortfolioForecaster(LINEAR, random_state=0).fit(X.drop(columns="site"), y)
    times = pd.date_range("2024-11-01", periods=9, freq="15min", tz="Europe/Berlin")
    paths = model.predict_scenarios(pd.DataFrame({"time": times, "wind": 5.0}))
    assert paths.to_long()["time"].unique().tolist() == times.tolist()
    assert np.corrcoef(paths.values[0].T)[0, [4, 8]] == pytest.approx([0.8, 0.64], abs=0.06)


def test_a_pooled_model_learns_once_and_takes_in_a_new_farm(data):
    X, y = data[0][:1800], data[1][:1800]
    model = PortfolioForecaster(PooledForecaster(LINEAR, site="site"), random_state=0)
    model.fit(X[:1500], y[:1500])
    before = model.predict(X[-9:])
    stored = pickle.dumps(model.partial_fit(X[1500:], y[1500:] + 2))
    again = np.append(y[1400:1500], y[1500:] + 2)
    assert pickle.dumps(model.partial_fit(X[1400:], again)) == stored
    assert model.learned_until_ == X["time"].max()
    assert (model.predict(X[-9:]) > before).all()
    paths = model.predict_scenarios(pd.concat([X[-3:], X[-1:].assign(site=7)]))
    new, old = (paths.marginal((site, 0)).values[0] for site in (7, 1))
    usual = model.correlation_.to_numpy()[np.triu_indices(3, 1)].mean()
    assert np.corrcoef(new, old)[0, 1] == pytest.approx(usual, abs=0.07)
