"""Probabilistic wind power forecasting for scikit-learn."""

from skprob._version import __version__
from skprob.base import predict_dist
from skprob.forecasters import Climatology, ParametricForecaster, Persistence, QuantileGBT
from skprob.preprocessing import WindFeatures

__all__ = [
    "Climatology",
    "ParametricForecaster",
    "Persistence",
    "QuantileGBT",
    "WindFeatures",
    "__version__",
    "predict_dist",
]
