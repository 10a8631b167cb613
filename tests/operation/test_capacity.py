"""Capacities and limits, on a farm whose power is a known function of the wind."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.linear_model import LinearRegression

from skprob import (
    CapacityForecaster,
    Climatology,
    ForecastWarning,
    ParametricForecaster,
    TrackingForecaster,
)

LEVELS = [0.1, 0.5, 0.9]
LINE = ParametricForecaster(LinearRegression(), cv=2)


def farm(n_rows=1500):
    """Shares of the capacity are the wind plus an error with a deviation of 0.05."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-01-01", periods=n_rows, freq="h")
    X = pd.DataFrame({"wind": rng.uniform(0.2, 0.8, n_rows)}, index=index)
    return X, X["wind"] + rng.normal(0, 0.05, n_rows)


def test_shares_are_learned_and_scaled_back():
    X, shares = farm()
    X["mw"] = np.resize([40, 20, 0, 30, np.nan], len(X))
    model = CapacityForecaster(LINE, capacity="mw").fit(X, (shares * X["mw"]).fillna(39))
    coming = pd.DataFrame({"wind": 0.5, "mw": [40, 10, 0]})
    full, quarter, none = model.predict(coming, quantiles=LEVELS)
    np.testing.assert_allclose(full, 40 * norm(0.5, 0.05).ppf(LEVELS), atol=0.4)
    np.testing.assert_allclose(quarter, full / 4)
    assert not none.any()


@pytest.mark.parametrize("capacity", [40, None])
@pytest.mark.parametrize("limits", [[18, np.nan], [24, 27, 30, 22]])
def test_a_measurement_at_the_limit_is_a_lower_bound(capacity, limits):
    X, shares = farm()
    X["export"] = np.resize(limits, len(X))
    model = CapacityForecaster(LINE, capacity=capacity, limit="export")
    model.fit(X, np.fmin(40 * shares, X["export"]))
    forecast = model.predict_dist(pd.DataFrame({"wind": 0.75, "export": [np.nan, 18]}))
    np.testing.assert_allclose(forecast.median(), [30, 18], atol=0.6)
    assert forecast.point_mass(18)[1] > 0.99


def test_a_limit_does_not_pass_for_a_fault():
    X, shares = farm()
    X["export"] = np.where(np.arange(len(X)) < 900, np.nan, 16)
    y = np.fmin(40 * shares, X["export"])
    model = CapacityForecaster(TrackingForecaster(LINE), capacity=40, limit="export")
    model.fit(X[:900], y[:900]).partial_fit(X, y)
    assert model.predict(X[-1:].assign(wind=0.7, export=np.nan)) == pytest.approx(28, abs=1)


def test_a_limit_inside_the_tracker_still_holds():
    X, shares = farm()
    X["export"] = np.nan
    model = TrackingForecaster(CapacityForecaster(LINE, capacity=40, limit="export"))
    model.fit(X[:900], 30 * shares[:900]).partial_fit(X[900:], 40 * shares[900:])
    coming = X[-2:].assign(wind=0.7, export=[np.nan, 15])
    np.testing.assert_allclose(model.predict(coming), [28, 15], rtol=0.05)
    assert model.predict(coming, quantiles=1)[1] == 15


@pytest.mark.parametrize(
    ("settings", "column", "message"),
    [
        ({"capacity": 0}, 1, "number above zero"),
        ({"capacity": [1, 2]}, 1, "got a list"),
        ({"capacity": "other"}, 1, "columns of X are"),
        ({"capacity": "mw"}, -999, "negative in 300"),
        ({"capacity": "mw"}, 0, "far outside"),
        ({"capacity": 0.001}, 1, "in the unit of y"),
        ({"capacity": 1, "limit": "mw"}, -1, "the limit, is negative"),
    ],
)
def test_bad_settings_are_named(settings, column, message):
    X, shares = farm(300)
    with pytest.raises(ValueError, match=message):
        CapacityForecaster(Climatology(), **settings).fit(X.assign(mw=column), shares)


def test_an_unknown_capacity_is_not_guessed():
    X, shares = farm(300)
    model = CapacityForecaster(Climatology(), capacity="mw").fit(X.assign(mw=1), shares)
    with pytest.raises(ValueError, match="lacks the capacity in 1 of 2"):
        model.predict(X[:2].assign(mw=[1, np.nan]))


def test_capacities_that_do_not_fit_the_measurements_are_warned_of():
    X, shares = farm(300)
    with pytest.warns(ForecastWarning, match="same unit"):
        CapacityForecaster(Climatology(), capacity=1000).fit(X, shares)
    with pytest.warns(ForecastWarning, match="far above the capacity"):
        CapacityForecaster(Climatology(), capacity="mw").fit(X.assign(mw=[1, 0.1] * 150), shares)
