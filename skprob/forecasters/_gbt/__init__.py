"""Gradient boosted quantiles, a module per stage."""

from skprob.forecasters._gbt._estimator import QuantileGBT

__all__ = ["QuantileGBT"]
