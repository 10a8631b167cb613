"""The composed model, from raw weather of a simulated farm."""

import pickle
import re
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skprob import Climatology, ForecastWarning, QuantileGBT, WindFarmForecaster, WindFeatures
from skprob.datasets import make_wind_farms
from skprob.metrics import coverage, crps

pytestmark = pytest.mark.filterwarnings("error::skprob.ForecastWarning")
START = 60 * 24
LEVELS = [0.1, 0.5, 0.9]
TREES = QuantileGBT(bounds=(0, 1), n_estimators=10, n_refinements=0, cv=2, random_state=0)


@pytest.fixture(scope="module")
def farm():
    X, y = make_wind_farms(n_days=100, return_X_y=True, random_state=0)
    return X.assign(mw=50.0), 50 * y


@pytest.fixture(scope="module")
def model(farm):
    X, y = farm
    return WindFarmForecaster(capacity="mw").fit(
        X[:START], y[:START].mask(y[:START].index.day == 9)
    )


def test_without_wind_it_falls_back_with_one_warning(farm, model):
    X, y = farm[0][START:], farm[1][START:]
    blind = X.assign(u10=np.nan, v10=np.nan, u100=np.nan, v100=np.nan)
    with pytest.warns(ForecastWarning, match="wind is missing in 960 of 984") as said:
        forecast = model.predict_dist(pd.concat([blind, farm[0][START - 24 : START]]))
    assert len(said) == 1
    assert coverage(y, forecast[:960]) > 0.7
    expected = model.predict(farm[0][START - 24 : START], quantiles=LEVELS)
    np.testing.assert_allclose(forecast[960:].quantile(LEVELS), expected)


def test_one_missing_height_is_made_up_for_by_the_other(farm, model):
    X, y = farm[0][START:][:300], farm[1][START:][:300]
    with pytest.warns(ForecastWarning, match="300 of 300 rows .columns 'u100', 'v100'") as said:
        forecast = model.predict_dist(X.assign(u100=np.nan, v100=np.nan))
    assert len(said) == 1
    assert crps(y, forecast) < 1.2 * crps(y, model.predict_dist(X))


def test_a_disorderly_job_ends_in_the_same_model(farm, model):
    X, y = farm[0][: START + 96], farm[1][: START + 96].copy()
    y.iloc[START:] *= 0.8
    orderly, disorderly = deepcopy(model).partial_fit(X[:START], y[:START]), deepcopy(model)
    for first in range(START, len(X), 24):
        day, two_days = slice(first, first + 24), slice(first - 24, first + 24)
        orderly.partial_fit(X[day], y[day])
        disorderly.partial_fit(
            X[day].assign(u10=np.nan, v10=np.nan, u100=np.nan, v100=np.nan), y[day]
        )
        disorderly.partial_fit(X[two_days], y[two_days].where(np.arange(48) < 24))
    assert disorderly.learned_until_ == X.index[-25]
    disorderly.partial_fit(X, y).partial_fit(X, y)
    np.testing.assert_array_equal(disorderly.predict(X[-24:]), orderly.predict(X[-24:]))
    assert orderly.predict(X[-24:]).sum() < model.predict(X[-24:]).sum()


def test_a_saved_model_names_no_other_library(farm, model):
    stored = pickle.dumps(deepcopy(model).partial_fit(*farm))
    assert not re.search(rb"sklearn\.|pandas|lightgbm|scipy", stored)


def test_contributions_add_up_to_the_forecast(farm, model):
    X = farm[0][-24:]
    parts = model.explain(X)
    np.testing.assert_allclose(parts.sum(axis=1), model.predict(X))
    np.testing.assert_allclose(model.explain(X.assign(mw=10.0)), parts / 5, atol=1e-9)
    assert parts.filter(like="speed").sum(axis=1).std() > 5 * parts["adjustments"].std()


def test_times_in_a_column_and_features_of_ones_own(farm):
    X, y = farm[0][:500].drop(columns="mw"), farm[1][:500]
    renamed = X.rename(columns={"u100": "east", "v100": "north"}).rename_axis("valid")
    renamed = renamed.reset_index().assign(made=X.index[0])
    features = WindFeatures(winds={"": {"u": "east", "v": "north", "height": 100}})
    own = WindFarmForecaster(make_pipeline(features, TREES), capacity=50, time="valid")
    own.fit(renamed[:400], y.to_numpy()[:400]).partial_fit(renamed, y.to_numpy())
    assert own.learned_until_ == X.index[-1]
    assert own.features_.main_ == ["100m"]


def test_what_it_cannot_do_is_named(farm):
    X, y = farm[0][:300], farm[1][:300]
    with pytest.raises(ValueError, match="preset must be one of"):
        WindFarmForecaster(preset="best").fit(X, y)
    with pytest.raises(ValueError, match="no measurement"):
        WindFarmForecaster().fit(X, y * np.nan)
    with pytest.raises(ValueError, match="has its weather"):
        WindFarmForecaster().fit(X * np.nan, y)
    with pytest.raises(TypeError, match="cannot explain"):
        WindFarmForecaster(Climatology()).fit(X, y).explain(X)


def test_a_wind_that_turns_faster_than_ever_before_is_no_cause_for_a_warning():
    hours = np.arange(24 * 21)
    speed = 8 + 4 * np.sin(hours / 9)
    direction = np.where(hours < 24 * 20, 2 * hours, 40 * hours) % 360
    times = pd.date_range("2024-01-01", periods=len(hours), freq="h")
    X = pd.DataFrame({"ws100": speed, "wd100": direction}, times)
    X = X.assign(ws10=0.7 * speed, wd10=(direction - np.where(hours < 24 * 20, 10, 70)) % 360)
    model = WindFarmForecaster(TREES, capacity=1).fit(X[:-24], speed[:-24] / 12)
    changes = model.features_.transform(X)["wind_vector_100m_6h_change"]
    assert changes[-24:].median() > 2 * changes[:-30].max()
    assert np.corrcoef(model.predict(X[-24:]), speed[-24:])[0, 1] > 0.9
    with pytest.warns(ForecastWarning):
        model.predict(X[-24:].assign(ws100=3.6 * X["ws100"]))
