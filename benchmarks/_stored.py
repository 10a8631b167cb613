"""Forecasts that were made beforehand, as a frozen estimator."""

from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from skprob.base import ForecasterMixin


class Stored(ForecasterMixin, BaseEstimator):
    """Looks the rows of `X` up in a forecast, by their labels."""

    def __init__(self, forecast):
        self.forecast = forecast

    def fit(self, X, y):
        return self

    def predict_dist(self, X):
        return self.forecast[self.forecast.index.get_indexer(X.index)]

    def __sklearn_is_fitted__(self):
        return True


def stored(forecast):
    """A reference's model that costs nothing, so that many setups can share one forecast."""
    return FrozenEstimator(Stored(forecast))
