import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics as sklearn

from skprob.distributions import Samples, Scenarios
from skprob.metrics import bias, mae, mase, rmse, sde

RNG = np.random.default_rng(0)
Y, WEIGHTS, MEMBERS = RNG.uniform(1, 2, 20), RNG.random(20), RNG.exponential(size=(20, 5))
MEAN, MEDIAN = MEMBERS.mean(axis=1), np.median(MEMBERS, axis=1)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_agreement_with_scikit_learn_and_numpy(weights):
    forecast, options = Samples(MEMBERS), {"sample_weight": weights}
    assert_allclose(
        [score(Y, forecast, **options) for score in (bias, mae, rmse, sde)],
        [
            np.average(MEAN - Y, weights=weights),
            sklearn.mean_absolute_error(Y, MEDIAN, **options),
            sklearn.root_mean_squared_error(Y, MEAN, **options),
            np.sqrt(np.cov(MEAN - Y, aweights=weights)),
        ],
    )
    relative = sklearn.mean_absolute_percentage_error(Y, MEDIAN, **options)
    assert mae(Y, forecast, normalize="observed", **options) == pytest.approx(relative)


def test_the_four_normalisations():
    y, point = [1.0, 3.0, 8.0], [2.0, 5.0, 4.0]
    assert_allclose(bias(y, point, normalize=10, per_row=True), [0.1, 0.2, -0.4])
    assert_allclose(bias(y, point, normalize="observed", per_row=True), [1, 2 / 3, -0.5])
    assert_allclose(bias(y, point, normalize="deviation", per_row=True), [1 / 3, 2, -1])
    with pytest.warns(UserWarning, match="leaves out 1 of 3"):
        assert_allclose(bias(y, point, normalize="change", per_row=True), [np.nan, 1, -0.8])
    with pytest.warns(UserWarning, match="leaves out 1 of 2"):
        assert mae([0, 2], [1, 1], normalize="observed") == 0.5


def test_persistence_goes_by_timestamp_and_never_across_a_gap():
    times = pd.date_range("2024-10-27", periods=8, freq="h", tz="Europe/Berlin")
    y = pd.Series([0.0, 2, 4, 6, np.nan, 50, 52, 54], times).dropna().sample(frac=1, random_state=0)
    assert mase(y, y + 1) == 0.5
    assert mase(y, y + 1, lag=2) == pytest.approx(1 / np.mean([4, 4, 44, 4]))
    assert mase(y, y + 1, y_train=[0, 10, np.nan, 7]) == pytest.approx(0.1)


def test_outputs_keep_their_own_rows_capacity_and_scale():
    forecast = Scenarios(np.stack([MEMBERS, 10 * MEMBERS, MEMBERS], axis=2), ["a", "b", "c"])
    y = pd.DataFrame({"b": 10 * Y, "a": Y})
    capacity = pd.Series({"c": 5, "b": 20, "a": 2})
    for score in (bias, mae, rmse, sde):
        expected = score(Y, Samples(MEMBERS)) / 2
        assert score(y, forecast, normalize=capacity) == pytest.approx(expected)
    for y_train in (None, y, y[["a", "b"]]):
        assert mase(y, forecast, y_train=y_train) == pytest.approx(mase(Y, MEDIAN))


def test_bad_input():
    for normalize, message in [(0, "positive"), ("capacity", "'observed'"), ([1, 2], r"\(2,\)")]:
        with pytest.raises(ValueError, match=message):
            mae(Y, MEAN, normalize=normalize)
    with pytest.raises(ValueError, match=r"\(20,\).*\(19,\)"):
        rmse(Y, MEAN[1:])
    with pytest.raises(ValueError, match="NaN"):
        rmse([1, 2], [1, np.nan])
    with pytest.raises(ValueError, match="two measured rows"):
        sde([1], [2])
    with pytest.raises(ValueError, match="constant"):
        mase([1, 1], [2, 3])
    with pytest.raises(ValueError, match="Timestamps repeat"):
        mase(pd.Series([1, 2], pd.to_datetime(["2024", "2024"])), [2, 3])
