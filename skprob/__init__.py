"""Probabilistic wind power forecasting for scikit-learn."""

from skprob._version import __version__
from skprob.base import predict_dist
from skprob.ensemble import PCSGE, CSGERegressor
from skprob.forecasters import Climatology, ParametricForecaster, Persistence, QuantileGBT
from skprob.multivariate import BayesianTrajectoryForecaster, CopulaForecaster
from skprob.postprocessing import (
    EMOS,
    CalibratedForecaster,
    EnsembleDressing,
    KalmanErrorForecaster,
    RiskIndexForecaster,
)
from skprob.preprocessing import WindFeatures

__all__ = [
    "EMOS",
    "PCSGE",
    "BayesianTrajectoryForecaster",
    "CSGERegressor",
    "CalibratedForecaster",
    "Climatology",
    "CopulaForecaster",
    "EnsembleDressing",
    "KalmanErrorForecaster",
    "ParametricForecaster",
    "Persistence",
    "QuantileGBT",
    "RiskIndexForecaster",
    "WindFeatures",
    "__version__",
    "predict_dist",
]
