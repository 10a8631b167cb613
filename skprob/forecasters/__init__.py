"""Estimators that turn features into one forecast distribution a row."""

from skprob.forecasters._analog import AnalogEnsemble
from skprob.forecasters._climatology import Climatology
from skprob.forecasters._gbt import QuantileGBT
from skprob.forecasters._kde import KDEForecaster
from skprob.forecasters._network import QuantileNetwork
from skprob.forecasters._parametric import ParametricForecaster
from skprob.forecasters._per_level import PerLevelForecaster
from skprob.forecasters._persistence import Persistence
from skprob.forecasters._temporal import TemporalNetwork

__all__ = [
    "AnalogEnsemble",
    "Climatology",
    "KDEForecaster",
    "ParametricForecaster",
    "PerLevelForecaster",
    "Persistence",
    "QuantileGBT",
    "QuantileNetwork",
    "TemporalNetwork",
]
