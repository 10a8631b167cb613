"""That what is to be scored or drawn is a forecast, and fits its observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.tables import row_index
from skprob._data.validation import FloatArray, check_same_order
from skprob.distributions._base import Distribution
from skprob.distributions._rows import Forecast
from skprob.distributions._scenarios import Scenarios


def check_forecast(forecast: Any, y_true: Any = None) -> None:
    """Refuse what is no forecast, and notice swapped arguments."""
    if not isinstance(forecast, Distribution | Scenarios):
        swapped = " The observations come first." if isinstance(y_true, Forecast) else ""
        raise TypeError(
            f"forecast must be a distribution, not {type(forecast).__name__}.{swapped} Get one "
            "from predict_dist(model, X), or wrap an array in Quantiles or Samples."
        )


def shared_index(y_true: Any, forecast: Forecast) -> pd.Index | None:
    """The labels of the rows: the forecast's, or else those of the observations."""
    return row_index(y_true) if forecast.index is None else forecast.index


def check_observed(y_true: ArrayLike, forecast: Any, sample_weight: Any = None) -> FloatArray:
    """The observations of a forecast: ``(n,)``, or ``(n, n_outputs)`` with NaN for `Scenarios`."""
    check_forecast(forecast, y_true)
    if np.ndim(y_true) == 0 and len(forecast) != 1:
        raise ValueError(f"y has shape () and the forecast has shape ({len(forecast)},).")
    check_same_order(sample_weight, shared_index(y_true, forecast), "sample_weight")
    return forecast._observed(y_true)


def check_scenarios(forecast: Any, purpose: str) -> Scenarios:
    """Refuse a forecast that is not a joint one."""
    if not isinstance(forecast, Scenarios):
        raise TypeError(
            f"{purpose} takes the Scenarios of several outputs, not {type(forecast).__name__}. "
            "Get them from a model fitted on several columns of y, such as CopulaForecaster."
        )
    return forecast


def named_forecasts(forecasts: Any, y_true: Any = None) -> dict[Any, Any]:
    """``{name: forecast}`` from such a mapping or from one forecast."""
    named = dict(forecasts) if isinstance(forecasts, Mapping) else {"forecast": forecasts}
    if not named:
        raise ValueError("There is no forecast. Give {name: forecast} with at least one entry.")
    for forecast in named.values():
        check_forecast(forecast, y_true)
    return named
