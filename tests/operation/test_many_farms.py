"""The dependence of many farms, and portfolios whose farms come and go."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skprob import ForecastWarning, ParametricForecaster, PooledForecaster, PortfolioForecaster
from skprob.operation._dependence import Dependence, Errors
from skprob.operation._factors import ErrorSample

ON_WIND = make_pipeline(make_column_transformer(("passthrough", ["wind"])), LinearRegression())
LINEAR = ParametricForecaster(ON_WIND, heteroscedastic=False, cv=2)
N_FARMS, N_TIMES = 200, 600


@pytest.fixture(scope="module")
def field():
    """Farms on a line, whose errors are 0.8 exp(-distance / 2 degrees) alike."""
    names = [f"farm{number:03}" for number in range(N_FARMS)]
    places = pd.DataFrame({"latitude": np.linspace(45, 55, N_FARMS), "longitude": 9.0}, names)
    apart = np.abs(np.subtract.outer(*[places["latitude"].to_numpy()] * 2))
    truth = 0.8 * np.exp(-apart / 2) + 0.2 * np.eye(N_FARMS)
    scores = np.linalg.cholesky(truth) @ np.random.default_rng(0).normal(size=(N_FARMS, N_TIMES))
    return places, truth, scores


def from_groups(places, scores):
    groups = [
        ErrorSample(places.index[rows].tolist(), np.arange(N_TIMES), scores[rows].astype("f4"))
        for rows in np.array_split(np.arange(len(scores)), 4)
    ]
    return Dependence.joined([Errors(group, np.eye(6)[3]) for group in groups], places)


def spread_of_sum(dependence, names):
    levels = list(dependence.levels_at_once(list(names), 1000, np.random.default_rng(0)))
    return stats.norm.ppf(levels).sum(axis=0).std()


@pytest.mark.parametrize("farms", [slice(None), slice(45, 55), slice(None, None, 50)])
def test_factors_give_the_spread_of_any_sum(field, farms):
    places, truth, scores = field
    dependence, names = from_groups(places, scores), places.index[farms]
    expected = np.sqrt(truth[farms, farms].sum())
    assert spread_of_sum(dependence, names) == pytest.approx(expected, rel=0.07)
    paths = dependence.levels(list(names), np.array([0.0, 4]), 1000, np.random.default_rng(0))
    sums = stats.norm.ppf(list(paths)).sum(axis=1)
    assert sums.std() == pytest.approx(expected, rel=0.08)
    assert np.corrcoef(sums)[0, 1] == pytest.approx(np.exp(-1), abs=0.08)


@pytest.mark.parametrize("n_known", [0, 60])
def test_young_farms_take_after_their_neighbours(field, n_known):
    places, truth, scores = field
    scores = scores.copy()
    scores[::2, : N_TIMES - n_known] = np.nan
    dependence = from_groups(places, scores)
    found = dependence.between(places.index.tolist())
    assert np.abs(found - truth).mean() < 0.05
    assert spread_of_sum(dependence, places.index) == pytest.approx(np.sqrt(truth.sum()), rel=0.07)


def test_a_total_follows_the_dependence_of_its_uncertain_hours():
    rng, names = np.random.default_rng(0), [f"farm{number}" for number in range(40)]
    is_steep = np.arange(1200) % 2 == 0
    shared = np.where(is_steep, 0.3, 0.15)
    scores = np.sqrt(shared) * rng.normal(size=1200)
    scores = scores + np.sqrt(1 - shared) * rng.normal(size=(40, 1200))
    widths = np.tile(np.where(is_steep, 1, 0.05), (40, 1))
    sample = ErrorSample(names, np.arange(1200), scores.astype("f4"), widths.astype("f4"))
    dependence = Dependence.joined([Errors(sample, np.eye(6)[3])], None)
    assert spread_of_sum(dependence, names) == pytest.approx(np.sqrt(40 + 1560 * 0.3), rel=0.06)


def long_table(names, errors):
    times = pd.date_range("2024-01-01", periods=errors.shape[1], freq="7h")
    X = pd.DataFrame({"time": times.repeat(len(names)), "site": list(names) * len(times)})
    X["wind"] = np.random.default_rng(1).uniform(4, 12, len(times)).repeat(len(names))
    return X, X["wind"] + errors.T.ravel()


def test_the_total_of_many_farms_matches_its_closed_form(field):
    places, truth, scores = field
    X, y = long_table(places.index[:70], scores[:70])
    pooled = PooledForecaster(LINEAR, site="site", min_history=None)
    model = PortfolioForecaster(pooled, sites=places[:70], random_state=0).fit(X, y)
    assert model._dependence.loadings is not None
    total = model.predict_total(X[-70:])
    assert total.std()[0] == pytest.approx(np.sqrt(truth[:70, :70].sum()), rel=0.08)
    assert np.abs(model.correlation_ - truth[:70, :70]).to_numpy().mean() < 0.05


@pytest.fixture(scope="module")
def few(field):
    places, truth, scores = field
    farms = [0, 1, 2, 197, 198, 199, 3]
    X, y = long_table(places.index[farms], scores[farms])
    is_new = X["site"] == "farm003"
    model = PortfolioForecaster(LINEAR, sites=places.iloc[farms[:-1]], random_state=0)
    return model.fit(X[~is_new], y[~is_new]), X, y, is_new, truth[np.ix_(farms, farms)]


def test_a_farm_is_added_and_retired_while_the_others_stay(field, few):
    fitted, X, y, is_new, truth = few
    model, hour = pickle.loads(pickle.dumps(fitted)), X[-7:]
    model.add_farms(X[is_new], y[is_new], sites=field[0][3:4])
    assert "farm003" in model.farms_
    np.testing.assert_array_equal(model.predict(hour)[:-1], fitted.predict(hour[:-1]))
    assert model.predict_total(hour).std()[0] == pytest.approx(np.sqrt(truth.sum()), rel=0.08)
    assert model.correlation_.loc["farm003", "farm002"] > 0.6
    assert model.correlation_.loc["farm003", "farm199"] < 0.15
    with pytest.raises(ValueError, match="'farm003' already"):
        model.add_farms(X[is_new], y[is_new])

    model.retire_farms("farm003")
    expected = fitted.predict_total(hour[:-1]).values
    for rows in (hour, hour[:-1]):
        np.testing.assert_allclose(model.predict_total(rows).values, expected, atol=1e-6)
    with pytest.raises(ValueError, match="no farm 'farm03'"):
        model.retire_farms("farm03")
    with pytest.raises(ValueError, match="every farm"):
        model.retire_farms(model.farms_)
    assert "farm003" in model.add_farms(hour[-1:]).farms_


def test_the_total_stands_in_for_a_missing_farm(few):
    model, X, _, is_new, _ = few
    day = X[~is_new][-18:]
    lacking, whole = day[day["site"] != "farm001"][1:], model.predict_total(day)
    with pytest.warns(ForecastWarning, match=r"'farm000'.*'farm001'.*stands in .*up to 3\d %"):
        total = model.predict_total(lacking, stand_in=True)
    np.testing.assert_allclose(total.mean(), whole.mean(), rtol=0.02)
    np.testing.assert_allclose(total.std(), whole.std(), rtol=0.1)
