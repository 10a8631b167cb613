"""Read tables as people save them, and store forecasts and models."""

from skprob._runtime.problems import TableError, TableWarning
from skprob.io._model_file import load_model, save_model
from skprob.io._model_file import model_fingerprint as model_fingerprint
from skprob.io._model_file import read_model_file as read_model_file
from skprob.io._model_file import write_model_file as write_model_file
from skprob.io._packed import Folder as Folder
from skprob.io._packed import Location as Location
from skprob.io._packed import Packed as Packed
from skprob.io._packed import pack as pack
from skprob.io._packed import spill as spill
from skprob.io._prices import read_prices
from skprob.io._quantiles import read_quantiles
from skprob.io._read import read_table
from skprob.io._store import store_weather
from skprob.io._store import stored_sites as stored_sites
from skprob.io._store_layout import is_store as is_store
from skprob.io._weather import read_weather
from skprob.io._weather._window import needed_runs as needed_runs
from skprob.io._write import write_table

__all__ = [
    "TableError",
    "TableWarning",
    "load_model",
    "read_prices",
    "read_quantiles",
    "read_table",
    "read_weather",
    "save_model",
    "store_weather",
    "write_table",
]
