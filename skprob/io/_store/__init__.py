"""Keep the sites' points of weather files as Parquet, so that each file is read once."""

from skprob.io._store._add import store_weather, stored_sites

__all__ = ["store_weather", "stored_sites"]
