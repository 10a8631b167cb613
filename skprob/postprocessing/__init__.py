"""Estimators that correct a forecast: a point forecast, an ensemble or a distribution."""

from skprob.postprocessing._calibrated import CalibratedForecaster
from skprob.postprocessing._dressing import EnsembleDressing
from skprob.postprocessing._emos import EMOS
from skprob.postprocessing._kalman import KalmanErrorForecaster
from skprob.postprocessing._risk import RiskIndexForecaster

__all__ = [
    "EMOS",
    "CalibratedForecaster",
    "EnsembleDressing",
    "KalmanErrorForecaster",
    "RiskIndexForecaster",
]
