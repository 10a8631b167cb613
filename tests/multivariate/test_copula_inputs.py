"""CopulaForecaster on farms as they are run, and on tables of every kind."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from skprob import (
    Climatology,
    CopulaForecaster,
    ParametricForecaster,
    PooledForecaster,
    QuantileGBT,
    TurbineStackingForecaster,
)
from skprob.copulas import GaussianCopula
from skprob.metrics import coverage, energy_score

NAMES = ["a", "b", "c"]
RNG = np.random.default_rng(0)
INDEX = pd.date_range("2024", periods=900, freq="3h", tz="UTC", name="time")
X = pd.DataFrame(RNG.uniform(0.2, 0.8, (900, 3)), INDEX, [f"wind_{name}" for name in NAMES])
ERRORS = 0.04 * RNG.multivariate_normal(np.zeros(3), 0.7 + 0.3 * np.eye(3), 900)
Y = (X + ERRORS).set_axis(NAMES, axis=1)
COLUMNS = {name: [f"wind_{name}"] for name in NAMES}
LINEAR = ParametricForecaster(LinearRegression(), heteroscedastic=False, cv=2, bounds=(0, 1))


def joint(estimator=LINEAR, **params):
    defaults = {"columns": COLUMNS, "cv": 2, "n_scenarios": 200, "random_state": 0}
    return CopulaForecaster(estimator, GaussianCopula(forgetting_factor=0.999), **defaults | params)


@pytest.fixture(scope="module")
def model():
    return joint().fit(X[:600], Y[:600])


def test_capacity_columns_scale_the_forecast_and_outages_teach_nothing():
    capacity = pd.Series(np.repeat([10.0, 0, 40], 300), INDEX)
    sites = pd.DataFrame({"capacity": [40, 1, 1]}, NAMES)
    fitted = joint(capacity={"a": "mw"}, sites=sites)
    fitted.fit(X.assign(mw=capacity), Y.assign(a=Y["a"] * capacity))
    forecast = fitted.predict_dist(X[:3].assign(mw=[40, 10, 0]))
    np.testing.assert_allclose(forecast.mean()[:, 0], X["wind_a"][:3] * [40, 10, 0], rtol=0.05)
    assert fitted.copula_.correlation_[0, 1] == pytest.approx(0.7, abs=0.06)
    with pytest.raises(ValueError, match="column 'mw' is nan in 3"):
        fitted.predict_dist(X[:3].assign(mw=np.nan))
    with pytest.raises(ValueError, match=r"no column for \['b', 'c'\]"):
        joint(capacity={"a": "mw"}).fit(X.assign(mw=1), Y)


@pytest.mark.parametrize("history", [0, 40])
def test_a_pooled_model_gives_a_new_farm_its_marginal(history):
    young = Y[:600].assign(c=Y["c"][600 - history : 600])
    fitted = joint(PooledForecaster(LINEAR, site="site"), cv=None).fit(X[:600], young)
    forecast = fitted.predict_dist(X[600:])
    assert coverage(Y["c"][600:], forecast.marginal("c"), 0.8) == pytest.approx(0.8, abs=0.08)
    assert coverage(Y[600:].sum(axis=1), forecast.total(), 0.8) == pytest.approx(0.8, abs=0.08)
    assert forecast.marginal("c").std().mean() < 0.05


def test_prefit_keeps_the_estimators(model):
    fitted = joint(model.estimators_, cv="prefit").fit(X[600:], Y[600:])
    assert fitted.estimators_["a"] is model.estimators_["a"]
    assert fitted.copula_.correlation_[0, 1] == pytest.approx(0.7, abs=0.08)


def test_out_of_fold_forecasts_are_labelled_as_given():
    unseen = joint().fit_predict_marginals(X[::-1], Y[::-1], rows=[0, 5])["b"]
    assert unseen.rows.tolist() == [0, 5]
    np.testing.assert_allclose(unseen.forecast.mean(), X["wind_b"].iloc[[-1, -6]], atol=0.02)


@pytest.mark.parametrize("in_column", [False, True])
def test_the_same_rows_in_any_order_give_the_same_scenarios(model, in_column):
    table, order = X.reset_index() if in_column else X, np.random.default_rng(1).permutation(600)
    fitted = joint().fit(table.iloc[order], Y.iloc[order])
    expected = deepcopy(model).partial_fit(X[600:700], Y[600:700]).predict_dist(X[-4:])
    fitted.partial_fit(table[600:700][::-1], Y[600:700][::-1])
    np.testing.assert_allclose(fitted.predict_dist(table[-4:]).values, expected.values)


def test_learned_rows_and_rows_of_no_weight_change_nothing(model):
    orderly = deepcopy(model).partial_fit(X[600:700], Y[600:700])
    muddled = deepcopy(model).partial_fit(X[600:700], Y[600:700] * 0 - 999, np.zeros(100))
    muddled.partial_fit(X[550:700], Y[550:700]).partial_fit(X[600:700], Y[600:700])
    np.testing.assert_array_equal(muddled.copula_.correlation_, orderly.copula_.correlation_)


def test_masked_and_unweighted_values_are_not_read():
    wrong = np.arange(900) % 9 == 0
    filled, sites = Y.mask(np.tile(wrong, (3, 1)).T, -999), pd.DataFrame({"capacity": 1}, NAMES)
    masked = joint(sites=sites).fit(X, np.ma.masked_equal(filled.to_numpy(), -999))
    weighted = joint(sites=sites).fit(X, filled, sample_weight=~wrong)
    for fitted in (masked, weighted):
        np.testing.assert_allclose(fitted.predict(X[:9]), X[:9], atol=0.01)


def test_a_polars_target_goes_by_name(model):
    polars = pytest.importorskip("polars")
    turned = polars.from_pandas(Y[["c", "a", "b"]])
    forecast = model.predict_dist(X[:20])
    assert energy_score(turned[:20], forecast) == pytest.approx(energy_score(Y[:20], forecast))
    np.testing.assert_array_equal(forecast.crps(turned[:20]), forecast.crps(Y[:20]))
    assert joint().fit(X, turned).names_ == ["c", "a", "b"]
    first, second = (deepcopy(model).partial_fit(X[600:], y[600:]) for y in (Y, turned))
    np.testing.assert_array_equal(first.copula_.correlation_, second.copula_.correlation_)


def test_stacking_takes_times_from_a_column():
    trees = QuantileGBT(n_estimators=10, n_refinements=0, cv=2)
    stack = TurbineStackingForecaster(Climatology(), trees, cv=2, random_state=0)
    expected = stack.fit(X[:200], Y[:200]).importances_
    stack.fit(X[:200].reset_index()[::-1], Y[:200][::-1])
    np.testing.assert_allclose(stack.importances_.drop("time"), expected, atol=1e-9)
