"""Forecast distributions: one forecast a row, held as arrays."""

from skprob.distributions import _adjusted  # noqa: F401 - it enters the forms of scale and clip
from skprob.distributions._base import Distribution
from skprob.distributions._beta import Beta
from skprob.distributions._checks import check_forecast as check_forecast
from skprob.distributions._checks import check_observed as check_observed
from skprob.distributions._checks import check_scenarios as check_scenarios
from skprob.distributions._checks import named_forecasts as named_forecasts
from skprob.distributions._checks import shared_index as shared_index
from skprob.distributions._density import Density
from skprob.distributions._mixture import Mixture, cramer_distances
from skprob.distributions._normal import Normal
from skprob.distributions._quantiles import Quantiles
from skprob.distributions._rows import Forecast, concat
from skprob.distributions._samples import Samples
from skprob.distributions._scenarios import Scenarios
from skprob.distributions._transform import transform

__all__ = [
    "Beta",
    "Density",
    "Distribution",
    "Forecast",
    "Mixture",
    "Normal",
    "Quantiles",
    "Samples",
    "Scenarios",
    "concat",
    "cramer_distances",
    "transform",
]
