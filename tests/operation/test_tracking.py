"""Tracking, of a simulated farm whose changes are known, around its true forecast."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

from skprob import QuantileGBT, TrackingForecaster
from skprob.base import ForecasterMixin
from skprob.distributions import Normal
from skprob.metrics import coverage, crps

START = 60 * 24


class Truth(ForecasterMixin, BaseEstimator):
    """The unchanged farm's distribution, with the `error` that it is told."""

    def __init__(self, error=0.1):
        self.error = error

    def fit(self, X, y, sample_weight=None):
        self.fitted_ = True
        return self

    def predict_dist(self, X):
        return Normal(X["wind"], self.error).clip(0, 1)


def farm(days):
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-01-01", periods=24 * days, freq="h", tz="UTC")
    X = pd.DataFrame({"wind": rng.uniform(-0.1, 1.2, len(index))}, index=index)
    return X, (X["wind"] + rng.normal(0, 0.1, len(X))).clip(0, 1)


def tracker(X, y, error=0.1):
    return TrackingForecaster(Truth(error).fit(X, y), cv="prefit").fit(X[:START], y[:START])


def medians(model, *winds):
    return model.predict(pd.DataFrame({"wind": winds}), quantiles=0.5)


def test_a_steady_farm_is_left_alone():
    X, y = farm(150)
    model = tracker(X, y).partial_fit(X[:-720], y[:-720])
    np.testing.assert_allclose(model.changes_["level"][30:], 1, atol=0.03)
    assert crps(y[-720:], model.predict_dist(X[-720:])) < 1.01 * crps(
        y[-720:], Truth().predict_dist(X[-720:])
    )


def test_stopped_turbines_and_their_repair_are_followed():
    X, y = farm(100)
    fault = slice(START, START + 20 * 24)
    model = tracker(X, y).partial_fit(X[fault], y[fault] / 2)
    np.testing.assert_allclose(medians(model, 0.4, 1.2), [0.2, 0.5], atol=0.03)
    model.partial_fit(X[fault.stop :], y[fault.stop :])
    np.testing.assert_allclose(medians(model, 0.4, 1.2), [0.4, 1], atol=0.05)
    assert model.changes_.loc["2024-03-08", "level"] < 0.65


def test_a_cap_leaves_light_wind_alone():
    X, y = farm(90)
    model = tracker(X, y).partial_fit(X[START:], y[START:].clip(upper=0.6))
    np.testing.assert_allclose(medians(model, 0.3, 0.9, 1.2), [0.3, 0.6, 0.6], atol=0.04)
    assert model.changes_["ceiling"].iloc[-1] == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("error", [0.06, 0.16])
def test_a_wrong_spread_is_mended(error):
    X, y = farm(150)
    model = tracker(X, y, error).partial_fit(X[:-720], y[:-720])
    assert coverage(y[-720:], model.predict_dist(X[-720:])) == pytest.approx(0.8, abs=0.05)


def test_growth_is_taken_out_of_the_history():
    X, y = farm(200)
    grown = y * np.linspace(1, 2, len(y))
    trees = QuantileGBT(bounds=(0, None), n_estimators=30, n_refinements=0, cv=2, random_state=0)
    forecast = TrackingForecaster(trees).fit(X, grown).predict_dist(X[-720:])
    assert crps(2 * y[-720:], forecast) < 1.15 * 2 * crps(y[-720:], Truth().predict_dist(X[-720:]))


def test_only_the_set_of_rows_matters():
    X, y = farm(110)
    y[START:] *= 0.8
    at_once = tracker(X, y)
    disorderly = deepcopy(at_once)
    at_once.partial_fit(X, y)
    gap = X.index.floor("D") == "2024-04-02"
    for day in [*range(60, 100, 5), *range(100, 110)]:
        rows = slice(24 * day - 120, 24 * day + 7)
        disorderly.partial_fit(X[rows], y.mask(gap)[rows])
    disorderly.partial_fit(X[-30:], y[-30:]).partial_fit(X[::-1], y[::-1])
    pd.testing.assert_frame_equal(disorderly.changes_, at_once.changes_, check_exact=True)


def test_each_site_is_followed_by_itself():
    X, y = farm(80)
    both = pd.concat([X.assign(site="a"), X.assign(site="b")]).sort_index(kind="stable")
    power = np.repeat(y.to_numpy(), 2)
    power[2 * START + 1 :: 2] /= 2
    model = TrackingForecaster(Truth()).fit(both[: 2 * START], power[: 2 * START])
    model.partial_fit(both, power)
    np.testing.assert_allclose(model.predict(both[-2:].assign(wind=0.6)), [0.6, 0.3], atol=0.04)
    assert model.changes_.index.names == ["site", "time"]


def test_a_short_history_is_widened():
    X, y = farm(60)
    short, long = (TrackingForecaster(Truth()).fit(X[:n], y[:n]) for n in (12 * 24, START))
    middle = X[:1].assign(wind=0.5)
    assert short.predict_dist(middle).std() > 1.1 * long.predict_dist(middle).std()


def test_the_size_is_bounded(monkeypatch):
    monkeypatch.setattr("skprob.operation._drift._SHOWN_DAYS", 50)
    X, y = farm(200)
    model = tracker(X, y).partial_fit(X[:2400], y[:2400])
    size = len(pickle.dumps(model))
    assert len(pickle.dumps(model.partial_fit(X, y))) < 1.01 * size + 2 * 2400  # Bytes a row.
