import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import QuantileRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skprob import PCSGE, Climatology, PerLevelForecaster
from skprob.io import load_model, save_model
from skprob.metrics import crps

LEVELS = [0.1, 0.5, 0.9]
QUICK = {"n_estimators": 30, "learning_rate": 0.3, "max_depth": 2}
rng = np.random.default_rng(0)
X = pd.DataFrame({"speed [m/s]": rng.uniform(0, 1, 600)})
y = X["speed [m/s]"] + rng.uniform(0, 1, 600)


def xgboost():
    return pytest.importorskip("xgboost").XGBRegressor(n_jobs=1, **QUICK)


def catboost(**params):
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    return pytest.importorskip("catboost").CatBoostRegressor(**QUICK, **quiet, **params)


class OwnQuantile(RegressorMixin, BaseEstimator):
    def __init__(self, tau=0.5):
        self.tau = tau

    def fit(self, X, y):
        self.value_ = np.quantile(y, self.tau)
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


@pytest.mark.parametrize(
    "make",
    [
        lambda: LGBMRegressor(objective="l2", n_jobs=1, verbose=-1, **QUICK),
        xgboost,
        catboost,
        lambda: catboost(objective="MAE"),
        lambda: GradientBoostingRegressor(**QUICK),
        lambda: HistGradientBoostingRegressor(max_iter=30, learning_rate=0.3, max_depth=2),
        lambda: make_pipeline(StandardScaler(), make_pipeline(QuantileRegressor(alpha=0))),
    ],
)
def test_each_library_finds_the_true_quantiles(make):
    estimator = make()
    before = repr(estimator.get_params())
    forecast = PerLevelForecaster(estimator, levels=LEVELS[::-1]).fit(X, y).predict_dist(X)
    assert np.abs(forecast.values - (X.to_numpy() + LEVELS)).mean(axis=0).max() < 0.1
    assert repr(estimator.get_params()) == before


def test_the_default_is_lightgbm_sorted_and_fits_in_a_model_file(tmp_path):
    table = pd.DataFrame({"wind": X.iloc[:, 0].mask(X.index % 9 == 0), "noise": y[::-1].values})
    table["site"] = pd.Categorical(np.array(list("abcde"))[X.index % 5])
    target, levels = y + (table["site"] == "c"), [0.48, 0.5, 0.52]
    coming = table.assign(noise=table["noise"].mask(X.index == 1))
    theirs = np.column_stack(
        [
            LGBMRegressor(objective="quantile", alpha=level, n_jobs=1, verbose=-1)
            .fit(table, target)
            .predict(coming)
            for level in levels
        ]
    )
    assert (np.diff(theirs) < 0).any()
    save_model(PerLevelForecaster(levels=levels).fit(table, target), tmp_path / "model")
    with pytest.warns(UserWarning, match="noise"):
        ours = load_model(tmp_path / "model").predict_dist(coming)
    np.testing.assert_allclose(ours.values, np.sort(theirs), atol=1e-12)


def test_an_estimator_of_ones_own_needs_pickle(tmp_path):
    model = PerLevelForecaster(DummyRegressor(), levels=LEVELS).fit(X, y)
    with pytest.raises(ValueError, match=r"DummyRegressor.*pickle"):
        save_model(model, tmp_path / "model")
    values = pickle.loads(pickle.dumps(model)).predict_dist(X).values[0]
    np.testing.assert_allclose(values, np.quantile(y, LEVELS))


@pytest.mark.parametrize("name", ["tau", "ownquantile__tau"])
def test_another_regressor_takes_the_level_by_name(name):
    steps = make_pipeline(StandardScaler(), OwnQuantile())
    model = PerLevelForecaster(steps, levels=LEVELS, level_parameter=name).fit(X, y)
    np.testing.assert_allclose(model.predict_dist(X).values[0], np.quantile(y, LEVELS))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"estimator": Ridge()}, "make Ridge forecast a quantile.*level_parameter"),
        ({"estimator": LGBMRegressor}, "must be a regressor"),
        ({"estimator": FrozenEstimator(DummyRegressor().fit(X, y))}, "unfrozen"),
        ({"estimator": LGBMRegressor(), "level_parameter": "tau"}, "'tau' is not among"),
        ({"levels": [5, 50, 95]}, "levels"),
    ],
)
def test_what_cannot_be_fitted_to_a_level_is_refused(settings, words):
    with pytest.raises((TypeError, ValueError), match=words):
        PerLevelForecaster(**{"levels": LEVELS} | settings).fit(X, y)


def test_it_is_a_member_of_an_ensemble():
    trees = LGBMRegressor(n_jobs=1, verbose=-1, **QUICK)
    members = [("theirs", PerLevelForecaster(trees, levels=LEVELS)), ("none", Climatology())]
    forecast = PCSGE(members, cv=2).fit(X, y).predict_dist(X)
    assert crps(y, forecast) < 1.05 / 6  # That of the true uniform distribution is a sixth.
