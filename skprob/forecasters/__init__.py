"""Estimators that turn features into one forecast distribution a row."""

from skprob.forecasters._climatology import Climatology
from skprob.forecasters._gbt import QuantileGBT
from skprob.forecasters._parametric import ParametricForecaster
from skprob.forecasters._persistence import Persistence

__all__ = [
    "Climatology",
    "ParametricForecaster",
    "Persistence",
    "QuantileGBT",
]
