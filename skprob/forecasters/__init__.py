"""Estimators that turn features into one forecast distribution a row."""

from skprob.forecasters._climatology import Climatology

__all__ = [
    "Climatology",
]
