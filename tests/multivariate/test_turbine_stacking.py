import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skprob import (
    Climatology,
    ParametricForecaster,
    Persistence,
    QuantileGBT,
    TurbineStackingForecaster,
)
from skprob.metrics import coverage, crps, total_crps, total_crps_scorer

RNG = np.random.default_rng(0)
TIMES = pd.date_range("2024-01-01", periods=900, freq="h")
WEATHER = pd.DataFrame(RNG.random((900, 3)), TIMES, ["ws [m/s]", "gust", "noise"])
POWER = WEATHER[["ws [m/s]", "gust"]].set_axis(["a", "b"], axis=1) + RNG.normal(0, 0.05, (900, 2))
X, Y, X_TEST, Y_TEST = WEATHER[:500], POWER[:500], WEATHER[500:], POWER[500:]


def stacking(turbine_estimator=None, **params):
    return TurbineStackingForecaster(
        ParametricForecaster(LinearRegression(), heteroscedastic=False, cv=2),
        turbine_estimator or LinearRegression(),
        **{"cv": 2, "random_state": 0} | params,
    )


@pytest.fixture(scope="module")
def model():
    return stacking(min_importance=0.02).fit(X, Y)


def test_recovers_the_distribution_of_the_sum(model):
    forecast = model.predict_dist(X_TEST)
    assert forecast.index.equals(X_TEST.index)
    np.testing.assert_allclose(model.weights_, 1, atol=0.05)
    np.testing.assert_allclose(forecast.mean(), X_TEST["ws [m/s]"] + X_TEST["gust"], atol=0.03)
    np.testing.assert_allclose(forecast.std(), 0.05 * 2**0.5, rtol=0.1)
    assert model.score(X_TEST, Y_TEST) == model.score(X_TEST, Y_TEST.sum(axis=1)) > 0.95


def test_selects_by_importance(model):
    assert model.importances_.idxmax() == "forecast_total"
    assert "noise" not in model.estimator_.feature_names_in_
    kept = stacking(min_importance=1).fit(X, Y).estimator_
    assert list(kept.feature_names_in_) == ["forecast_total"]


@pytest.mark.parametrize("column", ["noise", 2])
def test_an_estimator_finds_the_column_that_it_names(column):
    fitted = stacking(min_importance=1).set_params(estimator=Persistence(column)).fit(X, Y)
    alone = Persistence(column).fit(X, Y.sum(axis=1))
    np.testing.assert_allclose(fitted.predict(X_TEST), alone.predict(X_TEST))


def test_a_pipeline_gets_every_column():
    farm = make_pipeline(StandardScaler(), Climatology())
    fitted = stacking(min_importance=1).set_params(estimator=farm).fit(X, Y)
    assert list(fitted.estimator_.feature_names_in_) == [*X.columns, "forecast_total"]


def test_weights_follow_the_farms_meter_across_gaps_of_the_turbines():
    y = Y.assign(meter=0.9 * Y["a"] + 0.5 * Y["b"])
    y.iloc[:200, 0] = y.iloc[200:400, 1] = y.iloc[::9, 2] = np.nan
    fitted = stacking(total="meter", columns={"a": ["ws [m/s]"], "b": [1]}).fit(X, y)
    assert fitted.weights_.to_dict() == pytest.approx({"a": 0.9, "b": 0.5}, abs=0.03)
    assert list(fitted.turbine_estimators_["b"].feature_names_in_) == ["gust"]


@pytest.mark.parametrize("cv", [3, TimeSeriesSplit(3)])
def test_a_turbine_model_that_memorises_does_not_narrow_the_forecast(cv):
    forecast = stacking(KNeighborsRegressor(1), cv=cv).fit(X, Y).predict_dist(X_TEST)
    assert coverage(Y_TEST.sum(axis=1), forecast) == pytest.approx(0.8, abs=0.08)


def test_unit_weights_arrays_and_pickle_change_nothing(model):
    in_kw = stacking(min_importance=0.02).fit(X.to_numpy(), 1024 * Y.to_numpy(), np.full(500, 3))
    forecast = pickle.loads(pickle.dumps(in_kw)).predict(X_TEST.to_numpy())
    np.testing.assert_allclose(forecast / 1024, model.predict(X_TEST), atol=5e-3)


def test_jobs_change_nothing(model):
    with joblib.parallel_config(backend="threading"):
        fitted = stacking(min_importance=0.02, n_jobs=2).fit(X, Y)
    np.testing.assert_array_equal(fitted.predict(X_TEST), model.predict(X_TEST))


def test_default_trees_take_missing_and_categorical_features():
    table = WEATHER.assign(noise=WEATHER["noise"].where(WEATHER["noise"] > 0.2), season="winter")
    trees = QuantileGBT(n_estimators=30, n_refinements=0, cv=2)
    fitted = TurbineStackingForecaster(trees, cv=2, random_state=0).fit(table[:500], Y)
    # The true distribution scores 0.04.
    assert crps(Y_TEST.sum(axis=1), fitted.predict_dist(table[500:])) < 0.055


def test_total_crps_judges_the_farm_on_complete_rows(model):
    gaps, forecast = Y_TEST.copy(), model.predict_dist(X_TEST)
    gaps.iloc[:50, 0] = np.nan
    assert total_crps(gaps, forecast) == pytest.approx(crps(gaps[50:].sum(axis=1), forecast[50:]))
    grid = {"estimator": [Climatology(), model.estimator]}
    search = GridSearchCV(stacking(), grid, scoring=total_crps_scorer, cv=2, refit=False)
    assert search.fit(X, Y).best_index_ == 1


@pytest.mark.parametrize(
    ("params", "table", "y", "message"),
    [
        ({"total": "meter"}, X, Y, "must be a column of y"),
        ({"min_importance": 5}, X, Y, "min_importance"),
        ({"estimator__lead_time": -1}, X, Y, "from the right"),
        ({}, X.assign(forecast_a=1), Y, "'forecast_a' would occur twice"),
        ({}, X, Y.assign(a=np.nan), "no measurement of 'a'"),
        ({}, X, Y.assign(a=Y["a"][:250], b=Y["b"][250:]), "total is known"),
        ({}, X, Y[:-1], "inconsistent numbers"),
        ({}, X, Y[::-1], "another order"),
        ({}, X.assign(gust=X["gust"][1:]), Y, "Column 'gust' of X has NaN"),
    ],
)
def test_bad_input(params, table, y, message):
    with pytest.raises(ValueError, match=message):
        stacking().set_params(**params).fit(table, y)


@parametrize_with_checks(
    [stacking()],
    expected_failed_checks=lambda _: {
        "check_regressor_multioutput": "Several turbines give one forecast: the farm's."
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)
