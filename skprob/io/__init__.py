"""Read tables as people save them, and store forecasts."""

from skprob._runtime.problems import TableError, TableWarning
from skprob.io._quantiles import read_quantiles
from skprob.io._read import read_table
from skprob.io._weather import read_weather
from skprob.io._write import write_table

__all__ = [
    "TableError",
    "TableWarning",
    "read_quantiles",
    "read_table",
    "read_weather",
    "write_table",
]
