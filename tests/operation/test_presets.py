"""The accurate preset, with smaller members."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skprob import Climatology, WindFarmForecaster
from skprob.datasets import make_wind_farms
from skprob.io._model_tree import decode, encode
from skprob.metrics import coverage, crps
from skprob.operation import _accurate
from skprob.operation._presets import default_estimator

SMALL = default_estimator("accurate", (0, 1), 0).set_params(
    trees__n_estimators=30, trees__n_refinements=0, network__n_networks=2, network__max_iter=100
)


@pytest.fixture(scope="module")
def farm():
    return make_wind_farms(n_days=50, return_X_y=True, random_state=0)


@pytest.fixture(scope="module")
def curve():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wind": rng.random(600)}, pd.date_range("2024", periods=600, freq="h"))
    return X, np.clip(X["wind"] + rng.normal(0, 0.1, 600), 0, 1)


def test_forecasts_explains_and_is_saved_without_foreign_objects(farm):
    X, y = farm
    X = X.assign(
        state=pd.Categorical(np.arange(len(X)) % 2), rare=np.where(X.index.hour % 3, np.nan, 1)
    )
    model = WindFarmForecaster(SMALL, capacity=1).fit(X[:960], y[:960].mask(X.index[:960].day == 5))
    forecast = model.predict_dist(X[960:])
    plain = Climatology().fit(X[:960], y[:960]).predict_dist(X[960:])
    assert crps(y[960:], forecast) < 0.6 * crps(y[960:], plain)
    np.testing.assert_allclose(model.explain(X[960:]).sum(axis=1), forecast.mean())
    tree, arrays = encode(model)
    assert "pipeline" not in json.dumps(tree)
    np.testing.assert_array_equal(decode(tree, arrays).predict(X[960:]), forecast.mean())


def test_hands_over_calibrated_forecasts_and_ends_as_after_fit(curve):
    X, y = curve
    measured, model = np.arange(600) % 10 > 0, clone(SMALL)
    unseen = model.fit_out_of_fold(X, y.where(measured)).forecast
    assert coverage(y, unseen) == pytest.approx(0.8, abs=0.07)
    assert np.abs(unseen.mean() - X["wind"]).mean() < 0.04
    plain = clone(SMALL).fit(X[measured], y[measured])
    np.testing.assert_array_equal(model.predict(X), plain.predict(X))


def test_a_weak_member_loses_its_weight(curve):
    model = clone(SMALL).set_params(network__max_iter=1).fit(*curve)
    assert model.predict_weights(curve[0])["network"].max() < 0.1


def test_analogs_of_a_thinned_history_forecast_every_row(curve, monkeypatch):
    monkeypatch.setattr(_accurate, "_MOST_ANALOG_ROWS", 300)
    X, y = curve
    model = _accurate.Analogs(bounds=(0, 1))
    unseen = model.fit_out_of_fold(X, y).forecast
    assert len(model.analogs_._targets) == 300
    assert np.abs(unseen.mean() - X["wind"]).max() < 0.15


def test_the_preset_is_chosen_by_name(farm):
    X, y = (part[:300] for part in farm)
    model = WindFarmForecaster(capacity=1, preset="accurate").fit(X, y)
    assert model.estimator_.member_names_ == ["trees", "network", "analogs"]
