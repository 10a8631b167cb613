"""Simulated wind farms, and loaders for public data."""

from skprob.datasets._gefcom2014 import load_gefcom2014
from skprob.datasets._simulate import make_wind_farms

__all__ = ["load_gefcom2014", "make_wind_farms"]
