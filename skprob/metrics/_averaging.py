"""From a rule for each row to a score: the pooling and averaging that all scores share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.validation import FloatArray, IntArray, check_weights
from skprob.distributions import Distribution, Samples, check_observed, shared_index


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
