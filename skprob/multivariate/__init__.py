"""Joint forecasts of several sites, turbines or lead times."""

from skprob._data.sites import site_distances
from skprob.multivariate._bayesian import BayesianTrajectoryForecaster
from skprob.multivariate._copula_forecaster import CopulaForecaster
from skprob.multivariate._stacking import TurbineStackingForecaster
from skprob.multivariate._upscaler import CopulaUpscaler

__all__ = [
    "BayesianTrajectoryForecaster",
    "CopulaForecaster",
    "CopulaUpscaler",
    "TurbineStackingForecaster",
    "site_distances",
]
