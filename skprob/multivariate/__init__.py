"""Joint forecasts of several sites, turbines or lead times."""

from skprob._sites import site_distances
from skprob.multivariate._bayesian import BayesianTrajectoryForecaster
from skprob.multivariate._copula_forecaster import CopulaForecaster

__all__ = [
    "BayesianTrajectoryForecaster",
    "CopulaForecaster",
    "site_distances",
]
