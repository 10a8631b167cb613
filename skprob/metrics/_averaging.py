"""From a rule for each row to a score: the checks and averaging that all scores share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._tables import row_index
from skprob._validation import (
    FloatArray,
    IntArray,
    as_floats,
    check_finite,
    check_same_order,
    check_weights,
)
from skprob.distributions import Distribution, Forecast, Samples, Scenarios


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


def row_values(values: Any, name: str, n_rows: int, index: pd.Index | None = None) -> FloatArray:
    """A finite parameter that is one number or one for each row, as ``(n,)``."""
    check_same_order(values, index, name)
    array = as_floats(values, name)
    if array.shape not in ((), (n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, or one a row, shape ({n_rows},)."
        )
    check_finite(array, name)
    return np.broadcast_to(array.reshape(-1), n_rows)


def pool(
    y_true: ArrayLike, forecast: Any, sample_weight: Any = None
) -> tuple[FloatArray, Distribution, IntArray]:
    """Each measured value, its distribution and its row, with all outputs laid end to end."""
    observed = check_observed(y_true, forecast, sample_weight)
    if np.isnan(observed).all():
        raise ValueError("There is no measured row to judge the forecast on.")
    if isinstance(forecast, Distribution):
        return observed, forecast, np.arange(len(observed))
    rows, outputs = np.nonzero(~np.isnan(observed))
    return observed[rows, outputs], Samples(forecast.values[rows, :, outputs]), rows


def pooled_weights(sample_weight: ArrayLike | None, n_rows: int, rows: IntArray) -> FloatArray:
    """The weight of each value from `pool`; they sum to 1."""
    weights = check_weights(sample_weight, n_rows)
    shares = np.ones(len(rows)) if weights is None else weights[rows]
    if not shares.any():
        raise ValueError("There is no measured row with a positive weight to score.")
    return shares / shares.sum()


def average(scores: FloatArray, sample_weight: ArrayLike | None, per_row: bool) -> Any:
    """The weighted mean of ``(n,)`` or ``(n, n_outputs)`` scores, or with `per_row` the scores.

    NaN marks a missing observation. Each output is averaged over its own rows.
    """
    weights = check_weights(sample_weight, len(scores))
    if per_row:
        return scores
    table = scores if scores.ndim == 2 else scores[:, np.newaxis]
    shares = ~np.isnan(table) * (1.0 if weights is None else weights[:, np.newaxis])
    totals = shares.sum(axis=0)
    if not totals.any():
        raise ValueError("There is no measured row with a positive weight to score.")
    sums = (np.where(shares > 0, table, 0) * shares).sum(axis=0)
    return float(np.mean(sums[totals > 0] / totals[totals > 0]))


def score_marginals(
    rule: Callable[[FloatArray, Any], FloatArray],
    y_true: ArrayLike,
    forecast: Any,
    sample_weight: ArrayLike | None,
    per_row: bool,
) -> Any:
    """Average ``rule(y, distribution)`` over the rows, and over the outputs of `Scenarios`."""
    observed = check_observed(y_true, forecast, sample_weight)
    forecast = forecast.with_index(shared_index(y_true, forecast))
    if isinstance(forecast, Distribution):
        return average(rule(observed, forecast), sample_weight, per_row)
    scores = np.full(observed.shape, np.nan)
    for column, name in enumerate(forecast.names):
        known = ~np.isnan(observed[:, column])
        if known.any():
            # Whole columns, so that a rule's parameters per row still line up.
            filled = np.where(known, observed[:, column], forecast.values[:, 0, column])
            scores[known, column] = rule(filled, forecast.marginal(name))[known]
    return average(scores, sample_weight, per_row)
