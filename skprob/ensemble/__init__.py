"""Combine power models across weather models, by where each does well."""

from skprob.ensemble._csge import CSGERegressor
from skprob.ensemble._pcsge import PCSGE
from skprob.ensemble._soft_gate import soft_gate

__all__ = ["PCSGE", "CSGERegressor", "soft_gate"]
