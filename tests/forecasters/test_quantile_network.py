import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from skprob import QuantileNetwork
from skprob.forecasters._network_training import SMOOTHING, CensoredPinball

LEVELS = np.array([0.1, 0.5, 0.9])


def power(wind, noise):
    return np.clip(0.5 + 0.7 * np.tanh((wind - 8) / 4) + (0.04 + wind / 150) * noise, 0, 1)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    wind = rng.uniform(0, 16, 3000)
    return wind[:, None], power(wind, rng.normal(size=3000))


@pytest.mark.parametrize("random_hidden", [False, True])
def test_recovers_known_quantiles_and_ties_on_the_bounds(data, random_hidden):
    model = QuantileNetwork(levels=LEVELS[::-1], random_hidden=random_hidden, random_state=0)
    wind = np.linspace(0.5, 15.5, 31)[:, None]
    quantiles = model.fit(*data).predict(wind, quantiles=LEVELS)
    assert np.abs(quantiles - power(wind, stats.norm.ppf(LEVELS))).mean() < 0.01
    assert_array_equal([quantiles[0, 0], quantiles[-1, -1]], [0, 1])
    assert_allclose(quantiles[[0, -1], 1], [0, 1], atol=0.002)


@pytest.mark.parametrize("random_hidden", [False, True])
def test_hidden_weights_follow_the_target_unless_random(data, random_hidden):
    X, y = data
    model = QuantileNetwork(n_hidden=5, random_hidden=random_hidden, max_iter=5, random_state=0)
    first, second = (model.fit(X, target).coefs_[0] for target in (y, y**2))
    assert np.array_equal(first, second) == random_hidden


def test_loss_is_the_pinball_and_its_slopes_match_finite_differences():
    rng = np.random.default_rng(0)
    y, weights = rng.normal(size=50).clip(-1, 1), rng.uniform(size=50)
    outputs, step = rng.normal(size=(2, 50, 3))
    value, _ = CensoredPinball(y, weights, LEVELS, -np.inf, np.inf)(outputs, slice(None))
    exact = [
        mean_pinball_loss(y, column, alpha=level, sample_weight=weights)
        for column, level in zip(outputs.T, LEVELS, strict=True)
    ]
    assert value / weights.sum() == pytest.approx(np.mean(exact), abs=SMOOTHING / 2)
    loss = CensoredPinball(y, weights, LEVELS, -1, 1)
    up, down = (loss(outputs + h * step, slice(None))[0] for h in (1e-6, -1e-6))
    assert_allclose((up - down) / 2e-6, (loss(outputs, slice(None))[1] * step).sum(), rtol=1e-4)


def test_strong_decay_leaves_the_climatology(data):
    model = QuantileNetwork(levels=LEVELS, regularization=1e3, random_state=0).fit(*data)
    assert np.ptp(model.predict([[2], [14]])) < 0.01


@pytest.mark.parametrize(
    "settings", [{"n_hidden": 0}, {"regularization": -1}, {"max_iter": 0}, {"levels": [10, 90]}]
)
def test_bad_settings(data, settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        QuantileNetwork(**settings).fit(*data)
