"""From a rule for each row to a score: the checks and averaging that all scores share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob._validation import FloatArray, check_weights
from skprob.distributions import Distribution, Forecast, Scenarios


def check_observed(y_true: ArrayLike, forecast: Any) -> FloatArray:
    """The observations of a forecast: ``(n,)``, or ``(n, n_outputs)`` with NaN for `Scenarios`."""
    if not isinstance(forecast, Distribution | Scenarios):
        swapped = " The observations come first." if isinstance(y_true, Forecast) else ""
        raise TypeError(
            f"forecast must be a distribution, not {type(forecast).__name__}.{swapped} Get one "
            "from predict_dist(model, X), or wrap an array in Quantiles or Samples."
        )
    if np.ndim(y_true) == 0 and len(forecast) != 1:
        raise ValueError(f"y has shape () and the forecast has shape ({len(forecast)},).")
    return forecast._observed(y_true)


def check_scenarios(forecast: Any, purpose: str) -> Scenarios:
    """Refuse a forecast that is not a joint one."""
    if not isinstance(forecast, Scenarios):
        raise TypeError(
            f"{purpose} takes the Scenarios of several outputs, not {type(forecast).__name__}. "
            "Get them from a model fitted on several columns of y, such as CopulaForecaster."
        )
    return forecast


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
    observed = check_observed(y_true, forecast)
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
