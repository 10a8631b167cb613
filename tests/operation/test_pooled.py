import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skprob import ForecastWarning, ParametricForecaster, PooledForecaster, WindFeatures
from skprob.distributions import Normal
from skprob.metrics import coverage, crps_scorer
from skprob.model_selection import BlockKFold
from skprob.operation._site_effects import normal_scores

OFFSETS = dict(zip("abcdefgh", stats.norm.ppf((np.arange(8) + 0.5) / 8), strict=True))


def linear(**options):
    return ParametricForecaster(LinearRegression(), heteroscedastic=False, cv=2, **options)


def farm(name, offset, days, start="2024-01-01"):
    """Power is the wind, plus the farm's offset, plus standard normal noise."""
    rng = np.random.default_rng([ord(name[0]), days])
    times = pd.date_range(start, periods=days * 8, freq="3h", tz="UTC")
    wind = rng.uniform(0, 12, len(times))
    power = wind + offset + rng.normal(size=len(times))
    return pd.DataFrame({"farm": name, "wind": wind, "power": power}, times)


def split(*tables):
    table = pd.concat(tables)
    return table.drop(columns="power"), table["power"]


@pytest.fixture(scope="module")
def history():
    return split(*(farm(name, offset, 70) for name, offset in OFFSETS.items()))


@pytest.fixture(scope="module")
def model(history):
    return PooledForecaster(linear(), site="farm").fit(*history)


def twin(model):
    return pickle.loads(pickle.dumps(model))


def test_an_old_farm_gets_its_own_distribution(model):
    X, _ = split(farm("h", 0, 20))
    forecast = model.predict_dist(X)
    assert np.abs(forecast.mean() - X["wind"] - OFFSETS["h"]).mean() < 0.15
    assert forecast.std().mean() == pytest.approx(1, abs=0.12)
    assert list(model.estimators_) == list(OFFSETS)


def test_an_unmetered_farm_gets_the_spread_of_all_farms(model):
    X, _ = split(farm("new", 0, 20))
    forecast = model.predict_dist(X)
    assert np.abs(forecast.mean() - X["wind"]).mean() < 0.1
    assert 1.38 < forecast.std().mean() < 1.6


def test_a_new_farm_is_learned_as_its_history_grows(model):
    model, (X, y) = twin(model), split(farm("new", 1.5, 60, "2024-04-01"))
    errors, spreads = [], []
    for days in (3, 14, 60):
        forecast = model.partial_fit(X[: 8 * days], y[: 8 * days]).predict_dist(X)
        errors.append(np.abs(forecast.mean() - X["wind"] - 1.5).mean())
        spreads.append(forecast.std().mean())
    assert np.less(errors, [0.8, 0.4, 0.2]).all()  # 1.5 with no history
    assert spreads[0] > spreads[1] > spreads[2]
    assert model.history_["new"] == pytest.approx(60)
    assert model.learned_until_ == X.index.max()


def test_repeated_and_late_rows_end_in_the_same_model(model):
    X, y = split(farm("new", 1, 50, "2024-04-01"))
    orderly, muddled = twin(model).partial_fit(X, y), twin(model)
    for rows in (slice(0, 40), slice(0, 40), slice(80, None), slice(20, 100)):
        muddled.partial_fit(X[rows], y[rows])
    np.testing.assert_allclose(muddled.predict(X), orderly.predict(X), atol=1e-9)


def test_the_order_of_rows_and_the_place_of_the_site_do_not_matter(history, model):
    X, y = history
    order = np.random.default_rng(0).permutation(len(X))
    indexed = X.set_index("farm", append=True).swaplevel()
    other = PooledForecaster(linear(), site="farm").fit(indexed.iloc[order], y.to_numpy()[order])
    np.testing.assert_allclose(other.predict(indexed[::50]), model.predict(X[::50]), atol=1e-9)


def test_handed_over_forecasts_are_calibrated_for_a_young_farm(history):
    X, y = split(history[0].assign(power=history[1]), farm("young", -2, 20))
    unseen = PooledForecaster(linear(), site="farm", min_history=None).fit_out_of_fold(X, y)
    young = (X["farm"] == "young").to_numpy()
    assert unseen.forecast.index.equals(X.index)
    assert coverage(y[young], unseen.forecast[young], 0.8) == pytest.approx(0.8, abs=0.08)


def test_capacities_scale_the_forecast_also_of_an_unmetered_farm():
    X, y = split(farm("a", 0, 10), farm("b", 1, 10))
    shares = (y / 12).clip(0, 1)
    sites = pd.DataFrame({"capacity": [10, 50, 200]}, list("abc"))
    plain = PooledForecaster(linear(bounds=(0, 1)), site="farm").fit(X, shares)
    sized = PooledForecaster(linear(bounds=(0, 1)), site="farm", sites=sites)
    sized.fit(X, shares * X["farm"].map(sites["capacity"]))
    new = X[:5].assign(farm="c")
    np.testing.assert_allclose(sized.predict(new), 200 * plain.predict(new), rtol=1e-4)
    with pytest.raises(ValueError, match=r"no row for \['d'\]"):
        sized.predict(new.assign(farm="d"))
    with pytest.raises(ValueError, match="same unit"):
        sized.partial_fit(new, np.linspace(1000, 2000, 5))


def test_wind_features_keep_the_farms_apart_in_a_search():
    X, y = split(farm("a", 0, 10), farm("b", 1, 10))
    pooled = PooledForecaster(make_pipeline(WindFeatures(), linear()), site="farm")
    grid = {"estimator__windfeatures__lags": [[3], [6]]}
    search = GridSearchCV(pooled, grid, scoring=crps_scorer, cv=BlockKFold(2), error_score="raise")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ForecastWarning)  # five days of history
        assert search.fit(X.rename(columns={"wind": "wind_speed"}), y).best_score_ > -0.9
    assert pooled.estimator[0].groups is None


def test_doubts_are_named(history):
    X, y = history
    alone = PooledForecaster(linear(), site="farm").fit(X[:560], y[:560])
    with pytest.warns(ForecastWarning, match="3 rows .* too few farms"):
        alone.predict(X[-3:])
    with pytest.raises(ValueError, match="3 rows of X have no 'farm'"):
        alone.predict(X[:3].assign(farm=None))
    with pytest.warns(ForecastWarning, match="each farm's capacity"):
        alone.fit(X[:1120], y[:1120] * np.repeat([1, 5], 560))


def test_normal_scores_on_a_point_mass_are_those_of_a_truncated_normal():
    mean, variance = normal_scores(Normal([0.5, 0.5], 1).clip(lower=0), np.array([0.0, 1.5]))
    below = stats.truncnorm(stats.norm.ppf(1e-3), -0.5)
    np.testing.assert_allclose([mean, variance], [[below.mean(), 1], [below.var(), 0]], atol=1e-9)
