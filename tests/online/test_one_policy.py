"""What `partial_fit` promises, of every estimator that has it. The farm is simulated."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

import skprob
from skprob import ForecastWarning
from skprob.base import ForecasterMixin
from skprob.copulas import GaussianCopula
from skprob.distributions import Normal

pytestmark = pytest.mark.filterwarnings("error::skprob.ForecastWarning")
START, END = 45 * 24, 55 * 24
TIMES = pd.date_range("2020-01-01", periods=END + 24, freq="h", tz="UTC")
WIND, NOISE = np.random.default_rng(0).uniform(0.05, 0.95, (2, len(TIMES)))
X = pd.DataFrame({"wind": WIND}, TIMES)
Y = (0.8 * X["wind"] + 0.2 * NOISE) * np.where(np.arange(len(X)) < START, 1, 0.7)


class Line(ForecasterMixin, BaseEstimator):
    """Learns nothing, so that all that differs between two models is their updatable state."""

    def fit(self, X, y, sample_weight=None):
        self.fitted_ = True
        return self

    def predict_dist(self, X):
        return Normal(0.8 * X["wind"] + 0.1, 0.06).clip(0, 1)


class Copula(GaussianCopula):
    """The dependence of the measurement on the wind, behind a forecaster's methods."""

    def fit(self, X, y):
        return super().fit(X.assign(y=y))

    def partial_fit(self, X, y):
        return super().partial_fit(X.assign(y=y))

    def predict(self, X, quantiles):
        return ndtr(self.correlation_)


LINE = FrozenEstimator(Line().fit(X, Y))
MODELS = {
    "analogs": skprob.AnalogEnsemble(20, feature_weights=None),
    "kalman": skprob.KalmanErrorForecaster(bounds=(0, 1)),
    "calibrated": skprob.CalibratedForecaster(LINE, half_life="10D"),
    "copula": Copula(forgetting_factor=0.995),
    "tracking": skprob.TrackingForecaster(LINE),
    "capacity": skprob.CapacityForecaster(skprob.TrackingForecaster(LINE), capacity=1),
    "kalman inside": skprob.CapacityForecaster(skprob.KalmanErrorForecaster(), capacity=1),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def _fitted(name):
    return deepcopy(MODELS[name]).fit(X[:START], Y[:START])


def fitted(name):
    return deepcopy(_fitted(name))


@cache
def orderly(name):
    return forecast(fitted(name).partial_fit(X[START:END], Y[START:END]))


def forecast(model):
    return model.predict(X[END:], quantiles=[0.1, 0.5, 0.9])


def assert_orderly(model, name):
    assert not np.allclose(orderly(name), forecast(_fitted(name)), atol=1e-3)
    np.testing.assert_allclose(forecast(model), orderly(name), atol=1e-9)


def moved(rows, **offset):
    return X[rows].set_axis(TIMES[rows] + pd.DateOffset(**offset)), Y[rows].to_numpy()


@each_model
def test_only_the_last_value_of_each_row_counts(name):
    rng, model = np.random.default_rng(1), fitted(name)
    for rows in np.array_split(rng.permutation(np.arange(START, END)), 3):
        model.partial_fit(X.iloc[rows], Y.iloc[rows] / 2)
    for first in rng.permutation(np.arange(START - 48, END, 48)):
        rows = slice(first, min(first + 60, END))
        model.partial_fit(X[rows], Y[rows])
    assert_orderly(model, name)
    before = pickle.dumps(model)
    assert pickle.dumps(model.partial_fit(X[:END], Y[:END])) == before


# To a copula, other values at the same time are another case.
@pytest.mark.parametrize("name", [name for name in MODELS if name != "copula"])
def test_of_two_values_in_one_call_the_later_counts(name):
    twice = pd.concat([X[START:END]] * 2), np.r_[Y[START:END] / 2, Y[START:END]]
    assert_orderly(fitted(name).partial_fit(*twice), name)


@pytest.mark.parametrize("name", ["analogs", "calibrated", "copula", "kalman", "tracking"])
def test_a_row_of_the_history_is_revised(name):
    wrong = Y[:START].copy()
    wrong.iloc[-200:-100] /= 2
    model = deepcopy(MODELS[name]).fit(X[:START], wrong)
    assert_orderly(model.partial_fit(X[:END], Y[:END]), name)


@each_model
def test_an_old_revision_is_counted_and_named_once(name):
    model, revised = fitted(name), Y[:END].copy()
    revised.iloc[24:31] /= 2
    named = "7 measurements from 2020-01-02 00:00 to 2020-01-02 06:00 UTC: a revision counts for 35"
    with pytest.warns(ForecastWarning, match=named):
        model.partial_fit(X[:END], revised)
    assert_orderly(model.partial_fit(X[:END], revised), name)


@each_model
@pytest.mark.parametrize(("years", "n_rows"), [(200, 100), (1, 24)])
def test_stamps_from_the_future_change_nothing(name, years, n_rows):
    stray, values = moved(slice(START, START + n_rows), years=years)
    with pytest.warns(ForecastWarning, match=f"{n_rows} measurements from {2020 + years}"):
        updated = fitted(name).partial_fit(stray, values)
    with pytest.warns(ForecastWarning, match="future"):
        anew = deepcopy(MODELS[name]).fit(pd.concat([X[:START], stray]), np.r_[Y[:START], values])
    for model in updated, anew:
        assert_orderly(model.partial_fit(X[START:END], Y[START:END]), name)
        assert getattr(model, "learned_until_", TIMES[END - 1]) == TIMES[END - 1]


@each_model
def test_a_job_that_paused_for_months_goes_on(name):
    model = fitted(name).partial_fit(*moved(slice(START, END), days=200))
    assert not np.allclose(forecast(model), forecast(_fitted(name)), atol=1e-3)


def test_rows_far_ahead_wait_until_others_bear_them_out():
    at_once, daily = fitted("tracking"), fitted("tracking")
    at_once.partial_fit(*moved(slice(START, START + 72), days=200))
    with pytest.warns(ForecastWarning, match="far ahead"):
        daily.partial_fit(*moved(slice(START, START + 24), days=200))
    assert daily.learned_until_ == TIMES[START - 1]
    daily.partial_fit(*moved(slice(START + 24, START + 72), days=200))
    np.testing.assert_array_equal(forecast(daily), forecast(at_once))


def test_a_mistyped_year_is_not_learned_when_that_year_comes():
    model = fitted("tracking")
    with pytest.warns(ForecastWarning, match="far ahead"):
        model.partial_fit(*moved(slice(START, START + 24), days=120))
    model.partial_fit(X[START:END], Y[START:END])
    model.partial_fit(*moved(slice(START, END), days=100))
    assert model.learned_until_ == TIMES[END - 1] + pd.Timedelta("100D")


def test_a_simulation_of_a_coming_year_is_learned():
    model = deepcopy(MODELS["tracking"]).fit(*moved(slice(START), years=80))
    assert_orderly(model.partial_fit(*moved(slice(START, END), years=80)), "tracking")


@pytest.mark.parametrize("name", ["analogs", "kalman", "capacity"])
def test_threads_take_turns(name):
    model = fitted(name)
    with ThreadPoolExecutor(4) as pool:
        days = [slice(first, first + 30) for first in range(START, END, 30)]
        list(pool.map(lambda day: model.partial_fit(X[day], Y[day]), days))
    assert_orderly(pickle.loads(pickle.dumps(model)), name)
