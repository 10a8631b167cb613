import numpy as np
import pytest
from scipy.stats import norm
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import TimeSeriesSplit

from skprob import CalibratedForecaster
from skprob.base import ForecasterMixin
from skprob.distributions import Normal, Samples, concat
from skprob.metrics import coverage

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


class Fixed(ForecasterMixin, BaseEstimator):
    """A normal of a given scale around the first column, or members spread like one."""

    def __init__(self, scale=1.0, n_members=None, bounds=None):
        self.scale = scale
        self.n_members = n_members
        self.bounds = bounds

    def fit(self, X, y, sample_weight=None):
        self.fitted_ = True
        return self

    def predict_dist(self, X):
        normal = Normal(np.asarray(X)[:, 0], self.scale, self.bounds)
        if self.n_members is None:
            return normal
        return Samples(normal.quantile((np.arange(self.n_members) + 0.5) / self.n_members))


@pytest.mark.parametrize(
    "forecaster", [Fixed(0.5), Fixed(3), Fixed(0.05), Fixed(0), Fixed(0.3, 5)], ids=repr
)
@pytest.mark.parametrize("cv", [None, TimeSeriesSplit(4)], ids=["blocks", "forward"])
def test_a_wrong_bias_and_spread_are_mended(forecaster, cv):
    rng = np.random.default_rng(0)
    X = rng.normal(0, 3, (8000, 1))
    model = CalibratedForecaster(forecaster, cv=cv).fit(X, rng.normal(X[:, 0] + 0.5))
    np.testing.assert_allclose(model.predict([[2]], LEVELS)[0], norm.ppf(LEVELS, 2.5), atol=0.08)


def test_point_masses_do_not_dilute_the_correction():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (10_000, 1))
    y = np.clip(rng.normal(X[:, 0] - 0.2, 0.3), 0, 1)
    model = CalibratedForecaster(Fixed(0.2, bounds=(0, 1))).fit(X, y)
    masses = model.predict_dist([[0.1], [0.5], [0.9]]).point_mass([0, 0, 1])
    np.testing.assert_allclose(masses, norm.cdf([1 / 3, -1, -1]), atol=0.02)


def test_samples_keep_the_bounds_of_their_forecaster():
    rng = np.random.default_rng(0)
    X, y = rng.uniform(size=(500, 1)), rng.uniform(size=500)
    model = CalibratedForecaster(Fixed(0.01, 9, (0, 1))).fit(X, y)
    np.testing.assert_array_equal(model.predict([[0.02], [0.98]], [0.1, 0.9]).diagonal(), [0, 1])


def test_coverage_holds_under_drift_only_with_forgetting():
    y = np.random.default_rng(0).normal(np.linspace(0, 2, 12_000), np.linspace(1, 2, 12_000))
    X = np.zeros((12_000, 1))

    def covered(forgetting_factor):
        model = CalibratedForecaster(Fixed(), forgetting_factor=forgetting_factor)
        model.fit(X[:1000], y[:1000])
        forecasts = []
        for piece in np.split(y[1000:], 55):
            forecasts.append(model.predict_dist(X[:200]))
            model.partial_fit(X[:200], piece)
        return coverage(y[1000:], concat(forecasts))

    assert covered(0.999) == pytest.approx(0.8, abs=0.03)
    assert covered(1) < 0.73


def test_forgetting_halves_the_weight_in_a_half_life():
    frozen = FrozenEstimator(Fixed().fit(None, None))
    model = CalibratedForecaster(frozen, forgetting_factor=0.5 ** (1 / 500))
    model.fit(np.zeros((1000, 1)), np.repeat([-1, 1], 500))
    assert model.predict_dist([[0]]).cdf(0) == pytest.approx(1 / 3, abs=0.01)


def test_refusals():
    X, y = np.zeros((20, 1)), np.zeros(20)
    with pytest.raises(TypeError, match="wrap a regressor in ParametricForecaster"):
        CalibratedForecaster(LinearRegression()).fit(X, y)
    for factor in 0, 1.5, np.nan:
        with pytest.raises(ValueError, match="forgetting_factor must be above 0"):
            CalibratedForecaster(Fixed(), forgetting_factor=factor).fit(X, y)
