"""What `partial_fit` promises, for both estimators that follow a drift."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skprob import EMOS, CalibratedForecaster, KalmanErrorForecaster
from skprob.datasets import make_wind_farms


@pytest.fixture(scope="module")
def farm():
    """Forty days with a change of the clocks and a gap, and weights."""
    data = make_wind_farms(n_days=100, drift=0.3, random_state=0)
    rows = np.r_[1400:1900, 1940:2400]
    X, y = (part.iloc[rows].tz_convert("Europe/Berlin") for part in (data.power_forecast, data.y))
    return X, y, np.random.default_rng(0).choice([0.0, 10, 30], len(X))


@pytest.fixture(params=["kalman", "calibrated"])
def model(request, farm):
    if request.param == "kalman":
        return KalmanErrorForecaster(bounds=(0, 1), spread_limit=0.1, window="5D")
    plain = EMOS(bounds=(0, 1)).fit(farm[0].to_numpy()[:200], farm[1][:200])
    return CalibratedForecaster(FrozenEstimator(plain), forgetting_factor=0.98)


pytestmark = pytest.mark.filterwarnings("ignore:X has feature names")


def assert_same(first, second, X):
    np.testing.assert_allclose(
        first.predict_dist(X).values, second.predict_dist(X).values, atol=1e-9
    )


@pytest.mark.parametrize("timed", [True, False])
def test_pieces_equal_one_pass(model, farm, timed):
    X, y = farm[:2] if timed else (farm[0].to_numpy(), farm[1].to_numpy())
    whole = clone(model).fit(X, y)
    for rows in np.split(np.arange(len(X)), [3, 4, 200, 224, 505, 959]):
        piece = slice(rows[0], rows[-1] + 1)
        model = pickle.loads(pickle.dumps(model.partial_fit(X[piece], y[piece])))
    assert_same(model, whole, X)


def test_weights_keep_their_unit_across_pieces(model, farm):
    X, y, weights = farm
    weights = np.where((np.arange(len(X)) // 24) == 20, 0, weights)
    whole = clone(model).fit(X[:240], y[:240], weights[:240])
    whole.partial_fit(X[240:], y[240:], weights[240:])
    model.fit(X[:240], y[:240], weights[:240] / 7)
    for start in range(240, len(X), 24):
        day = slice(start, start + 24)
        model.partial_fit(X[day], y[day], weights[day] / 7)
    assert_same(model, whole, X)


def test_rows_are_ordered_by_time_in_the_index_or_a_column(model, farm):
    X, y, _ = farm
    order = np.random.default_rng(1).permutation(len(X))
    assert_same(clone(model).fit(X.iloc[order], y.iloc[order]), model.fit(X, y), X)
    if isinstance(model, KalmanErrorForecaster):
        table = X.rename_axis("valid").reset_index()
        named = clone(model).set_params(time="valid", column="nwp1")
        named.fit(table.iloc[order], y.to_numpy()[order])
        np.testing.assert_allclose(named.predict(table), model.predict(X))


def test_a_refused_piece_changes_nothing(model, farm):
    X, y, _ = farm
    before = pickle.dumps(model.fit(X[:240], y[:240]))
    with pytest.raises(ValueError, match="had timestamps, and X has none"):
        model.partial_fit(X[240:].reset_index(drop=True), y[240:].to_numpy())
    with pytest.raises(ValueError, match="NaN or infinity in 24 of 24"):
        model.partial_fit(X[240:264], y[240:264] * np.nan)
    with pytest.raises(ValueError, match="negative"):
        model.partial_fit(X[240:264], y[240:264], -np.ones(24))
    assert_same(model.partial_fit(X[240:], y[240:]), pickle.loads(before).fit(X, y), X)
