import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from skprob import KalmanErrorForecaster
from skprob._kernels import kalman

LEVELS = [0.1, 0.5, 0.9]


@given(st.integers(0, 1000), st.integers(1, 4))
def test_kernel_is_the_textbook_filter(seed, size):
    rng = np.random.default_rng(seed)
    basis, (errors, weights, steps) = rng.normal(size=(9, size)), rng.uniform(0.1, 2, (3, 9))
    state, covariance, states = np.zeros(size), np.eye(size), np.empty((9, size))
    kalman.run(basis, errors, weights, steps, state, covariance, states)
    mean, spread = np.zeros(size), np.eye(size)
    for h, error, weight, step, result in zip(basis, errors, weights, steps, states, strict=True):
        spread = spread + step * np.eye(size)
        gain = spread @ h / (h @ spread @ h + 1 / weight)
        mean, spread = mean + gain * (error - h @ mean), spread - np.outer(gain, h @ spread)
        np.testing.assert_allclose(result, mean, atol=1e-10)
    np.testing.assert_allclose(covariance, spread, atol=1e-10)


def test_without_process_noise_it_is_ridge_regression():
    rng = np.random.default_rng(0)
    f, y = rng.uniform(size=(2, 200))
    model = KalmanErrorForecaster(n_bands=1, degree=2, process_noise=0, bounds=(0, 1))
    basis = np.vander(2 * f - 1, 3, increasing=True)
    expected = np.linalg.solve(basis.T @ basis + 10 * np.eye(3), basis.T @ (y - f))
    np.testing.assert_allclose(model.fit(f[:, None], y).coef_[0], expected)


def test_each_band_has_its_own_bias_and_spread():
    rng = np.random.default_rng(0)
    f = rng.uniform(0.2, 0.8, 20_000)
    y = np.clip(rng.normal(f + np.where(f < 0.5, 0.1, -0.1), np.where(f < 0.5, 0.02, 0.05)), 0, 1)
    model = KalmanErrorForecaster(bounds=(0, 1)).fit(f[:, None], y)
    expected = [norm.ppf(LEVELS, 0.55, 0.02), norm.ppf(LEVELS, 0.45, 0.05)]
    np.testing.assert_allclose(model.predict([[0.45], [0.55]], LEVELS), expected, atol=0.01)
    # No forecast has fallen in the top band.
    assert model.predict_dist([[0.91]]).std() == pytest.approx(0.045, abs=0.01)


def test_it_follows_a_drift_that_the_reference_method_averages():
    rng = np.random.default_rng(0)
    f = rng.uniform(0.4, 0.6, (9000, 1))
    y = f[:, 0] - np.linspace(0, 0.2, 9000) + rng.normal(0, 0.02, 9000)
    filtered = KalmanErrorForecaster(bounds=(0, 1)).fit(f, y)
    reference = KalmanErrorForecaster(correct_bias=False, n_bands=1, bounds=(0, 1)).fit(f, y)
    assert filtered.predict([[0.55]]) == pytest.approx(0.35, abs=0.01)
    expected = 0.55 + np.quantile(y - f[:, 0], LEVELS, method="inverted_cdf")
    np.testing.assert_allclose(reference.predict([[0.55]], LEVELS)[0], expected)


def test_errors_are_those_of_the_filter_as_it_stood_a_delay_earlier():
    # A fast filter on a random walk of unit steps misses by the root of the hours passed.
    y = np.random.default_rng(0).normal(size=20_000).cumsum()
    for delay, hours in ("0h", 1), ("24h", 25):
        model = KalmanErrorForecaster(n_bands=1, degree=0, process_noise=1e4, delay=delay)
        forecast = model.fit(np.zeros((20_000, 1)), y).predict_dist([[0]])
        assert forecast.std() == pytest.approx(np.sqrt(hours), rel=0.08)


@pytest.mark.parametrize(("limit", "share"), [(0, 0), (0.1, 21 / 501), (0.3, 0.52)])
def test_window_grows_until_the_spread_passes_the_limit(limit, share):
    # Twenty days without error follow 520 hours with an error of 0.5.
    y = np.repeat([0.75, 0.25], [520, 480])
    model = KalmanErrorForecaster(correct_bias=False, spread_limit=limit, bounds=(0, 1))
    forecast = model.fit(np.full((1000, 1), 0.25), y).predict_dist([[0.25]])
    assert 1 - forecast.cdf(0.5) == pytest.approx(share, abs=0.005)


def test_errors_of_an_estimator_come_from_unseen_rows():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(2000, 1))
    model = KalmanErrorForecaster(KNeighborsRegressor(1), correct_bias=False, n_bands=1)
    forecast = model.fit(X, rng.normal(size=2000)).predict_dist(X[:1])
    assert forecast.std() == pytest.approx(np.sqrt(2), rel=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Name the point forecast"),
        ({"column": 0, "estimator": LinearRegression()}, "not as both"),
        ({"column": 1, "bounds": (0, 1)}, "point forecast has .* far outside"),
        ({"n_bands": 0}, "n_bands"),
        ({"process_noise": np.nan}, "process_noise must be finite"),
        ({"window": "a while"}, "window must be a duration"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        KalmanErrorForecaster(**settings).fit([[0.5, 500]] * 9, [0.5] * 9)
