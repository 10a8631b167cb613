import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

from skprob import (
    PCSGE,
    CalibratedForecaster,
    Climatology,
    CopulaForecaster,
    QuantileGBT,
    WindFeatures,
    predict_dist,
)
from skprob.base import ForecasterMixin
from skprob.distributions import Samples
from skprob.forecasters._gbt._joint import JointQuantiles
from skprob.metrics import pinball_loss
from skprob.model_selection import OutOfFold, handed_over, out_of_fold


def trees(**params):
    return QuantileGBT(n_estimators=25, learning_rate=0.4, random_state=0).set_params(**params)


def hours(n_rows=400):
    rng = np.random.default_rng(0)
    index = pd.date_range("2024", periods=n_rows, freq="h", tz="UTC", name="time")
    X = pd.DataFrame(rng.normal(0, 6, (n_rows, 2)), index, ["u100", "v100"])
    return X, np.hypot(X["u100"], X["v100"]).to_numpy() + rng.normal(size=n_rows)


def repeated_noise():
    """Four runs or sites with the same features and the same target, which is pure noise."""
    X, _ = hours(300)
    return pd.concat([X] * 4), np.tile(np.random.default_rng(1).normal(size=300), 4)


@pytest.mark.parametrize("steps", [[], [WindFeatures()], [StandardScaler(), "passthrough"]])
def test_the_model_is_that_of_a_plain_fit(steps):
    X, y = hours()
    estimator = make_pipeline(*steps, trees())
    model, unseen = handed_over(estimator, X, y)
    assert_array_equal(predict_dist(model, X).values, predict_dist(estimator.fit(X, y), X).values)
    assert unseen.forecast.index.equals(X.index)
    assert np.corrcoef(unseen.forecast.mean(), y)[0, 1] > 0.9


def test_rows_of_one_time_do_not_leak_into_each_other():
    X, y = repeated_noise()
    ignorant = pinball_loss(y, Climatology().fit(X, y).predict_dist(X))
    timed, untimed = (handed_over(trees(), table, y)[1].forecast for table in (X, X.to_numpy()))
    assert pinball_loss(y, untimed) < 0.95 * ignorant < ignorant < pinball_loss(y, timed)


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(StandardScaler(), trees()),  # It drops the times.
        make_pipeline(SelectKBest(k=1).set_output(transform="pandas"), trees()),
        make_pipeline(
            make_column_transformer((TargetEncoder(), [0])).set_output(transform="pandas"), trees()
        ),
        trees(cv=KFold(3, shuffle=True)),
        trees(strategy="independent"),
    ],
)
def test_what_could_leak_is_not_handed_over(estimator):
    assert handed_over(estimator, *repeated_noise()) is None


def test_rows_without_a_measurement_are_forecast_and_not_learned():
    X, y = hours()
    known = np.arange(len(y)) % 7 > 0
    found = out_of_fold(trees(), X, np.where(known, y, np.nan), missing="skip", refit=True)
    plain = trees().fit(X[known], y[known]).predict_dist(X[~known])
    assert_array_equal(found.forecast[~known].values, plain.values)


def test_refit_after_other_folds():
    X, y = hours(800)
    found = out_of_fold(trees(), X, y, cv=2, return_estimators=True, refit=True)
    assert len(found.estimators) == 3
    assert_array_equal(found.estimators[-1].predict(X), trees().fit(X, y).predict(X))


@pytest.mark.parametrize(
    "wrap", [CalibratedForecaster, CopulaForecaster, lambda model: PCSGE([("trees", model)])]
)
def test_a_wrapper_grows_the_trees_once(wrap, monkeypatch):
    fits, fit_point = [], JointQuantiles.fit_point
    monkeypatch.setattr(
        JointQuantiles, "fit_point", lambda *args: fits.append(1) or fit_point(*args)
    )
    wrap(make_pipeline(WindFeatures(), trees())).fit(*hours())
    assert len(fits) == 1


class Halves(ForecasterMixin, BaseEstimator):
    """A user's forecaster, whose own folds are the two halves of its rows."""

    def fit(self, X, y, sample_weight=None):
        self.past_ = np.asarray(y)[~np.isnan(y)]
        return self

    def predict_dist(self, X):
        return Samples(np.tile(self.past_, (len(X), 1)))

    def halves(self, X, y, sample_weight=None):
        self.fit(X, y)
        other_half = np.repeat(np.reshape(y, (2, -1))[::-1], len(y) // 2, axis=0)
        return OutOfFold(np.arange(len(y)), Samples(other_half), [])


class HandsOver(Halves):
    fit_out_of_fold = Halves.halves


class HandsOverByTheOldName(Halves):
    _fit_out_of_fold = Halves.halves


@pytest.mark.parametrize("kind", [HandsOver, HandsOverByTheOldName])
def test_a_users_forecaster_hands_over_its_folds(kind):
    X, _ = hours()
    y = np.repeat([1.0, 3.0], 200)
    found = out_of_fold(make_pipeline(WindFeatures(), kind()), X, y, refit=True)
    assert_array_equal(found.forecast.median(), y[::-1])
    assert found.forecast.index.equals(X.index)
    assert found.estimators[0].predict(X[:1]) == pytest.approx(2)


@pytest.mark.parametrize("method", ["fit", "predict_dist"])
def test_a_subclass_that_works_otherwise_is_fitted_fold_by_fold(method):
    def otherwise(self, *arguments):
        return getattr(HandsOver, method)(self, *arguments)

    assert handed_over(type("Child", (HandsOver,), {method: otherwise})(), *hours()) is None
