"""Splitters, out-of-fold forecasts and backtests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit, cross_val_predict

from skprob import Climatology
from skprob.base import ForecasterMixin
from skprob.distributions import Samples
from skprob.model_selection import (
    BlockKFold,
    RollingOrigin,
    backtest,
    cross_val_predict_dist,
    out_of_fold,
)


class Extremes(ForecasterMixin, BaseEstimator):
    """Forecasts the least and the greatest target that it was trained on."""

    def fit(self, X, y, sample_weight=None):
        self.ends_ = [np.min(y), np.max(y)]
        return self

    def predict_dist(self, X):
        return Samples(np.tile(self.ends_, (len(X), 1)))


def hourly(n_rows, start="2024-01-01", tz=None):
    """A table whose target counts the hours."""
    X = pd.DataFrame({"x": 0.0}, index=pd.date_range(start, periods=n_rows, freq="h", tz=tz))
    return X, pd.Series(np.arange(float(n_rows)), X.index)


def test_blocks_follow_time_and_keep_equal_stamps_together():
    times = pd.to_datetime(["2024-01-04", "2024-01-01", "2024-01-03", "2024-01-02"] * 2)
    folds = BlockKFold(2, time="t").split(pd.DataFrame({"t": times}))
    assert [test.tolist() for _, test in folds] == [[1, 3, 5, 7], [0, 2, 4, 6]]


def test_point_forecasts_equal_scikit_learns():
    rng = np.random.default_rng(0)
    X, y, weights = rng.random((50, 2)), rng.random(50), rng.random(50)
    result = out_of_fold(LinearRegression(), X, y, method="predict", sample_weight=weights)
    params = {"sample_weight": weights}
    expected = cross_val_predict(LinearRegression(), X, y, cv=KFold(5), params=params)
    assert_allclose(result.forecast, expected)


def test_time_series_split_leaves_out_the_first_rows():
    X, y = hourly(9)
    forecast = cross_val_predict_dist(Extremes(), X, y, cv=TimeSeriesSplit(2))
    assert forecast.index.equals(X.index[3:])
    assert_array_equal(forecast.quantile(1), [2, 2, 2, 5, 5, 5])


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_backtest_window_and_gap_on_shuffled_rows(n_jobs, capsys):
    X, y = hourly(120)
    order = np.random.default_rng(0).permutation(120)
    X, y = X.iloc[order], y.iloc[order]
    options = {"start": "2024-01-04", "step": "1D", "window": "48h", "gap": "6h"}
    forecast = backtest(Extremes(), X, y, n_jobs=n_jobs, verbose=True, **options)
    tested = y[y >= 72]
    origin = tested // 24 * 24
    assert forecast.index.equals(tested.index)
    assert_array_equal(forecast.quantile([0, 1]), np.c_[origin - 54, origin - 7])
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(("first", "hours"), [("2024-03-29", 23), ("2024-10-25", 25)])
def test_daily_origins_follow_the_clock_change(first, hours):
    X, _ = hourly(72 + hours, first, "Europe/Berlin")
    folds = RollingOrigin(start=X.index[24], step="1D").split(X)
    assert [len(test) for _, test in folds] == [24, hours, 24]


def test_missing_measurements_are_forecast_but_not_trained_on():
    X, y = hourly(6)
    y.iloc[[2, 4]] = np.nan
    with pytest.raises(ValueError, match=r"2 of 6.*missing='skip'"):
        backtest(Extremes(), X, y)
    forecast = backtest(Extremes(), X, y, start=X.index[3], step="3h", missing="skip")
    assert_array_equal(forecast.quantile(1), [1, 1, 1])


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (ShuffleSplit(9, test_size=0.5, random_state=0), "more than once"),
        (99, "at least 99 rows"),
        (RollingOrigin(start="2030-01-01"), "No row lies between"),
        (RollingOrigin(start="2024-01-01"), "No row is left to train on"),
        (RollingOrigin(start="2024-01-02T00:00Z"), "has a time zone and X has none"),
        (RollingOrigin(step=24), "give step as a time"),
        (RollingOrigin(step="-1D"), "must be positive"),
    ],
)
def test_bad_splits(cv, message):
    with pytest.raises(ValueError, match=message):
        cross_val_predict_dist(Extremes(), *hourly(48), cv=cv)


def every_hour(start, end, zone=None):
    return pd.DataFrame({"x": 0.0}, pd.date_range(start, end, freq="h", tz=zone))


@pytest.mark.parametrize(("length", "days"), [("W", 7), ("2W", 14), ("MS", 29), ("QS", 91)])
def test_windows_and_gaps_are_lengths_wherever_they_end(length, days):
    X = every_hour("2023-10-01", "2024-03-12")
    train, _ = next(RollingOrigin(start="2024-03-11", window=length).split(X))
    assert len(train) == 24 * days
    train, test = next(RollingOrigin(start="2024-03-11", gap=length).split(X))
    assert test[0] - train[-1] == 24 * days + 1


def test_a_gap_of_no_time():
    X = every_hour("2024-01-01", "2024-01-03")
    train, test = next(RollingOrigin(gap="0h").split(X))
    assert test[0] == train[-1] + 1


@pytest.mark.parametrize(
    ("start", "hours"), [("2024-03-30 02:00", [24, 23, 24]), ("2024-10-26 02:00", [24, 25, 24])]
)
def test_daily_origins_at_an_hour_that_the_clock_skips_or_repeats(start, hours):
    X = every_hour("2024-03-01", "2024-11-05", "Europe/Berlin")
    folds = RollingOrigin(start=start, step="D", window="D").split(X)
    trains, tests = zip(*(next(folds) for _ in hours), strict=True)
    assert [len(test) for test in tests] == hours
    np.testing.assert_array_equal(trains[2], tests[1])


def test_folds_that_are_not_what_was_asked_for():
    X, y = np.zeros((10, 1)), np.arange(10.0)
    with pytest.raises(ValueError, match="used up"):
        cross_val_predict_dist(Climatology(), X, y, cv=iter([]))
    with pytest.raises(ValueError, match="n_splits == 0"):
        cross_val_predict_dist(Climatology(), X, y, cv=0)
    with pytest.warns(UserWarning, match="ignore groups"):
        cross_val_predict_dist(Climatology(), X, y, groups=y % 2)
