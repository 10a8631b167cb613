"""Day-ahead and imbalance prices, from the markets' exports and from plain tables."""

from skprob.io._prices._read import read_prices

__all__ = ["read_prices"]
