"""predict_dist through scikit-learn's wrappers, and the helpers of meta-estimators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skprob import AnalogEnsemble, Climatology, WindFeatures, predict_dist
from skprob.base import ForecasterMixin, fit_clone, seeded
from skprob.distributions import Normal
from skprob.metrics import crps_scorer

X = pd.DataFrame({"x": np.arange(20.0)}, index=pd.date_range("2024-01-01", periods=20))
y = 1 + 0.1 * X["x"]


class Line(ForecasterMixin, BaseEstimator):
    def __init__(self, scale=0.1):
        self.scale = scale

    def fit(self, X, y, sample_weight=None):
        self.line_ = LinearRegression().fit(X, y, sample_weight)
        return self

    def predict_dist(self, X):
        return Normal(self.line_.predict(X), self.scale)


def search(model, kind=GridSearchCV, **options):
    name = next(name for name in model.get_params() if name.endswith("scale"))
    return kind(model, {name: [0.1, 5]}, scoring=crps_scorer, cv=2, **options)


WRAPPED = {
    "one step": lambda: make_pipeline(Line()),
    "stateless": lambda: make_pipeline(FunctionTransformer(np.negative), Line()),
    "skipped": lambda: Pipeline([("a", None), ("b", "passthrough"), ("c", Line())]),
    "nested": lambda: make_pipeline(StandardScaler(), make_pipeline(StandardScaler(), Line())),
    "search": lambda: search(make_pipeline(StandardScaler(), Line())),
    "random search": lambda: make_pipeline(search(Line(), RandomizedSearchCV, n_iter=2)),
    "frozen": lambda: FrozenEstimator(search(make_pipeline(StandardScaler(), Line())).fit(X, y)),
    "target": lambda: TransformedTargetRegressor(
        Line(scale=1), func=lambda y: -10 * y, inverse_func=lambda z: z / -10
    ),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_predict_dist_reaches_through(name):
    forecast = predict_dist(WRAPPED[name]().fit(X, y), X)
    assert forecast.index.equals(X.index)
    assert_allclose(forecast.quantile(0.9), y + 0.128155, atol=1e-5)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", [name for name in WRAPPED if name != "frozen"])
def test_fit_clone_takes_weights_to_the_final_step(name, routing):
    faulty = np.arange(20) % 5 == 0
    with config_context(enable_metadata_routing=routing):
        model = fit_clone(WRAPPED[name](), X, y + 3 * faulty, 1.0 * ~faulty)
    assert_allclose(predict_dist(model, X).median(), y)


def test_errors_name_the_mend():
    with pytest.raises(TypeError, match=r"LinearRegression gives no.*ParametricForecaster"):
        predict_dist(make_pipeline(LinearRegression()).fit(X, y), X)
    with pytest.raises(NotFittedError):
        predict_dist(search(Line()), X)
    with pytest.raises(ValueError, match="refit=True"):
        predict_dist(search(Line(), refit=False).fit(X, y), X)
    with pytest.raises(TypeError, match="takes no sample_weight"):
        fit_clone(KNeighborsRegressor(), X, y, np.ones(20))


def test_seeded_fills_only_unset_seeds():
    assert seeded(make_pipeline(RandomForestRegressor()), 7)[0].random_state == 7
    assert seeded(RandomForestRegressor(random_state=1), 7).random_state == 1


@pytest.mark.parametrize("seed", range(5))
def test_point_masses_survive_a_scaled_target(seed):
    power = np.random.default_rng(seed).uniform(-20, 60, 500).clip(0, 49.3)
    model = TransformedTargetRegressor(Climatology(), transformer=StandardScaler())
    forecast = predict_dist(model.fit(np.zeros((500, 1)), power), [[0]])
    for value in (0, 49.3):
        assert forecast.point_mass(value) == pytest.approx(np.mean(power == value), abs=0.02)


def test_a_model_takes_a_wind_under_the_name_that_it_has_now():
    X = pd.DataFrame({"wind_speed_785m": np.arange(40) / 2})
    model = make_pipeline(WindFeatures(), AnalogEnsemble(3)).fit(X, np.arange(40.0))
    renamed = X.set_axis(["wind_speed_78.5m"], axis=1)
    np.testing.assert_array_equal(model.predict(renamed), model.predict(X))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X.set_axis(["wind_speed_10m"], axis=1))
