import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import BaseEstimator

from skprob import ForecastWarning, IntradayForecaster
from skprob.base import ForecasterMixin
from skprob.distributions import Normal
from skprob.preprocessing import align_runs

MEMORY, NOISE, SPLIT = 0.9, 2.0, 2400
LEVELS = [0.01, 0.1, 0.5, 0.9, 0.99]


class Oracle(ForecasterMixin, BaseEstimator):
    """The true forecast from the weather alone, for a farm of 100 MW."""

    farm_parameters = ("capacity", "limit")

    def __init__(self, capacity=None, limit=None):
        self.capacity = capacity
        self.limit = limit

    def fit(self, X, y, sample_weight=None):
        self.columns_ = list(X)
        return self

    def predict_dist(self, X):
        forecast = Normal(X["weather"].to_numpy(), NOISE / np.sqrt(1 - MEMORY**2))
        if self.capacity is None:
            return forecast
        return forecast.scale(X[self.capacity] / 100).clip(upper=X[self.limit].to_numpy())


def simulate(n=3000, seed=0):
    """Power whose forecast error is an autoregression, so that the best correction is known."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-01-01", periods=n, freq="h", tz="Europe/Berlin", name="time")
    X = pd.DataFrame({"weather": 50 + 25 * np.sin(np.arange(n) / 5)}, index=times)
    errors = lfilter([1], [1, -MEMORY], rng.normal(0, NOISE, n))
    return X, (X["weather"] + errors).rename("power")


X, y = simulate()


def with_last(age, X=X, y=y):
    return X.assign(last_power=y.shift(age), last_power_age_hours=float(age))


@pytest.fixture(scope="module")
def model():
    return IntradayForecaster(Oracle()).fit(with_last(9)[:SPLIT], y[:SPLIT])


@pytest.mark.parametrize("age", [1, 2, 5, 12])
def test_one_model_is_near_the_best_possible_at_every_age(model, age):
    error = (y - X["weather"]).shift(age)[SPLIT:]
    spread = NOISE * np.sqrt((1 - MEMORY ** (2 * age)) / (1 - MEMORY**2))
    best = Normal(X["weather"][SPLIT:] + MEMORY**age * error, spread)
    forecast = model.predict_dist(with_last(age)[SPLIT:])
    assert forecast.crps(y[SPLIT:]).mean() < 1.04 * best.crps(y[SPLIT:]).mean()
    assert np.diff(forecast.quantile([0.1, 0.9])).mean() == pytest.approx(2.563 * spread, rel=0.1)
    assert model.estimator_.columns_ == ["weather"]


def test_missing_or_very_old_measurement_leaves_the_weather_forecast(model):
    table = with_last(1)[SPLIT : SPLIT + 3].assign(last_power_age_hours=[1, np.nan, 60])
    table.iloc[1, 1] = np.nan
    corrected, plain = model.predict(table, LEVELS), model.estimator_.predict(table, LEVELS)
    assert_allclose(corrected[1:], plain[1:])
    assert np.ptp(corrected[0]) < 0.6 * np.ptp(plain[0])


def test_the_value_alone_helps_when_its_hour_is_not_among_the_rows(model):
    table, truth = with_last(1)[SPLIT + 100 :: 3], y[SPLIT + 100 :: 3]
    forecast = model.predict_dist(table)
    assert forecast.crps(truth).mean() < 0.9 * Oracle().predict_dist(table).crps(truth).mean()
    lower, upper = forecast.interval(0.8)
    assert 0.72 < truth.between(lower, upper).mean() < 0.88


def test_partial_fit_gives_what_the_columns_give(model):
    now, end = SPLIT + 50, SPLIT + 56
    updated = deepcopy(model).partial_fit(X[SPLIT:now], y[SPLIT:now])
    assert updated.learned_until_ == X.index[now - 1]
    by_columns = [model.predict(with_last(age)[SPLIT:end])[49 + age] for age in range(1, 7)]
    assert_allclose(updated.predict(X[now:end]), by_columns)


def test_nothing_after_the_last_measurement_reaches_a_row(model):
    row, age = SPLIT + 40, 3
    other = y.where(np.arange(len(y)) <= row - age, y + 9)
    results = []
    for power in (y, other):
        table = with_last(age, y=power)[SPLIT : row + 20]
        updated = deepcopy(model).partial_fit(table, power[SPLIT : row + 20])
        results.append(updated.predict(table, LEVELS))
        # Without the columns, nothing says when a past row was forecast.
        assert_array_equal(updated.predict(X[row : row + 5]), X["weather"][row : row + 5])
    assert_array_equal(results[0][:41], results[1][:41])
    assert (results[0][41] != results[1][41]).all()


def test_a_newer_run_does_not_reach_a_row(model):
    issued = X.index[SPLIT]
    old = with_last(2)[SPLIT + 10 : SPLIT + 20].assign(issue_time=issued)
    new = old.assign(issue_time=issued + pd.Timedelta("6h"), weather=old["weather"] + 20)
    fitted = IntradayForecaster(Oracle()).fit(X[:400].assign(issue_time=X.index[0]), y[:400])
    assert_allclose(fitted.predict(pd.concat([new, old]))[10:], fitted.predict(old))


def test_repeated_and_late_rows_end_in_the_same_forecast(model):
    first, second = slice(SPLIT, SPLIT + 24), slice(SPLIT + 24, SPLIT + 48)
    orderly, untidy = deepcopy(model), pickle.loads(pickle.dumps(model))
    for fitted, days in ((orderly, [first, second]), (untidy, [second, first, second])):
        for day in days:
            fitted.partial_fit(X[day], y[day])
    coming = X[SPLIT + 48 : SPLIT + 60]
    assert_array_equal(orderly.predict(coming, LEVELS), untidy.predict(coming, LEVELS))


def test_trained_on_each_run_and_used_at_another_time():
    runs = pd.concat(
        X[start : start + 24].reset_index().assign(issue_time=X.index[start])
        for start in range(0, 900, 12)
    )
    table = align_runs(runs, y[:800], cutoff="each_run", measurement_age=True)
    model = IntradayForecaster(Oracle()).fit(table.drop(columns="power"), table["power"])
    now = X.index[845] + pd.Timedelta("10min")
    coming = align_runs(runs, X.index[846:850], cutoff=now, last_measured=y, measurement_age=True)
    widths = np.diff(model.predict(coming, [0.1, 0.9]))[:, 0]
    assert widths[0] < widths[-1] < 0.9 * np.diff(Oracle().predict(coming, [0.1, 0.9]))[0, 0]


def test_capacity_and_limit_are_respected():
    farm = with_last(1).assign(mw=100.0, cap=np.nan)
    model = IntradayForecaster(Oracle("mw", "cap")).fit(farm[:600], y[:600])
    table = farm[700:704]
    usual, plain = model.predict(table, LEVELS), model.estimator_.predict(table, LEVELS)
    assert_allclose(model.predict(table.assign(mw=[100, 100, 100, 25]), LEVELS)[3], usual[3] / 4)
    assert_array_equal(model.predict(table.assign(mw=[100, 100, 100, 0]), [0, 1])[3], 0)
    assert model.predict(table.assign(cap=[np.nan] * 3 + [20]), 1)[3] == 20
    for stop in ({"mw": [100, 100, 0, 100]}, {"cap": [np.nan, np.nan, 0, np.nan]}):
        restarted = table.assign(**stop, last_power=[*table["last_power"][:3], 0])
        assert_allclose(model.predict(restarted, LEVELS)[3], plain[3])
    understated = table.assign(mw=[100, 100, 5, 100])
    assert_allclose(model.predict(understated, LEVELS)[3], plain[3])


def test_each_farm_has_its_own_measurements():
    second = simulate(seed=1)[1]
    table = pd.concat([X[:500].assign(farm="a"), X[:500].assign(farm="b")])
    power = pd.concat([y[:500], second[:500]])
    model = IntradayForecaster(Oracle(), site="farm").fit(table, power)
    coming = pd.concat([X[500:501].assign(farm=name) for name in "abc"])
    errors = np.array([y.iloc[499], second.iloc[499], X["weather"].iloc[499]]) - X.iloc[499, 0]
    assert_allclose(model.predict(coming), X.iloc[500, 0] + MEMORY * errors, atol=1)
    with pytest.raises(ValueError, match="several farms"):
        IntradayForecaster(Oracle()).fit(table, power)


@pytest.mark.parametrize("value", [-999, 50_000])
def test_a_wild_measurement_is_named_and_not_used(model, value):
    table = with_last(1)[SPLIT : SPLIT + 2].assign(last_power=value)
    with pytest.warns(ForecastWarning, match="far outside the range of the target in 2 of 2"):
        assert_allclose(model.predict(table), table["weather"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_last(1).drop(columns="last_power_age_hours"), "measurement_age=True"),
        (with_last(0), "not above 0"),
        (with_last(1, y=y / 100), "one unit"),
        (with_last(1).reset_index(drop=True), "need timestamps"),
        (X.assign(last_a=1, last_a_age_hours=1, last_b=1, last_b_age_hours=1), "measurement="),
    ],
)
def test_bad_input(table, message):
    with pytest.raises(ValueError, match=message):
        IntradayForecaster(Oracle()).fit(table[:200], y[:200].set_axis(table.index[:200]))
