"""Estimators that turn features into one forecast distribution a row."""

from skprob.forecasters._climatology import Climatology
from skprob.forecasters._gbt import QuantileGBT

__all__ = [
    "Climatology",
    "QuantileGBT",
]
