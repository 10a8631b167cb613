"""Simulated wind farms, and loaders for public data."""

from skprob.datasets._gefcom2014 import load_gefcom2014

__all__ = ["load_gefcom2014"]
