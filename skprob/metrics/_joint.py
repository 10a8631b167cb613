"""Scores that judge several outputs together."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.validation import FloatArray, as_floats, check_same_order, goes_by_name
from skprob._kernels import joint
from skprob._runtime.parallel import map_row_chunks
from skprob.distributions import (
    Distribution,
    Forecast,
    Samples,
    Scenarios,
    check_observed,
    check_scenarios,
    shared_index,
)
from skprob.metrics._averaging import average
from skprob.metrics._scores import crps


def energy_score(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    fair: bool = False,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The energy score: the CRPS with Euclidean distance between vectors. Lower is better.

    .. math:: \mathrm{ES} = E \|X - y\| - \tfrac12 E \|X - X'\|

    Its cost grows with the square of the number of scenarios (Gneiting and Raftery 2007).

    Parameters
    ----------
    y_true : array-like of shape (n, n_outputs)
        Each row is judged on its outputs that are not NaN; a row with none is left out.
    forecast : Scenarios or Distribution
        For a `Distribution`, which has one output, the score is the CRPS.
    fair : bool, default=False
        Remove the penalty for having few scenarios.
    sample_weight : array-like of shape (n,), optional
    per_row : bool, default=False
        Return the ``(n,)`` scores instead of their mean.

    See Also
    --------
    variogram_score : More sensitive to the dependence.
    total_crps : Scores the sum alone.

    Examples
    --------
    >>> from skprob.distributions import Scenarios
    >>> from skprob.metrics import energy_score
    >>> energy_score([[0.0, 0.0]], Scenarios([[[0.0, 0.0], [3.0, 4.0]]]))
    1.25
    """
    if isinstance(forecast, Distribution):
        return crps(y_true, forecast, fair=fair, sample_weight=sample_weight, per_row=per_row)
    if fair and check_scenarios(forecast, "energy_score").n_scenarios < 2:
        raise ValueError("The fair energy score needs two scenarios, but there is only one.")

    def rule(y: FloatArray, paths: FloatArray) -> FloatArray:
        scores = np.empty(len(y))
        joint.energy(paths, np.nan_to_num(y), fair, scores)
        return scores

    return _score_rows(rule, y_true, forecast, sample_weight, per_row)


def variogram_score(
    y_true: ArrayLike,
    forecast: Scenarios,
    *,
    power: float = 0.5,
    pair_weights: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The variogram score, which tests the differences between outputs. Lower is better.

    .. math:: \mathrm{VS} = \sum_{i, j} w_{ij} (|y_i - y_j|^p - E |X_i - X_j|^p)^2

    It notices wrong correlations better than the energy score does, and is blind to a bias
    that all outputs share (Scheuerer and Hamill 2015).

    Parameters
    ----------
    y_true, sample_weight, per_row
        As in :func:`energy_score`.
    forecast : Scenarios
    power : float, default=0.5
        The order :math:`p`.
    pair_weights : array-like of shape (n_outputs, n_outputs), optional
        The weights :math:`w_{ij}`, by default 1. A DataFrame is matched to the outputs by name.

    Examples
    --------
    >>> from skprob.distributions import Scenarios
    >>> from skprob.metrics import variogram_score
    >>> variogram_score([[0.0, 4.0]], Scenarios([[[0.0, 1.0], [3.0, 2.0]]]))
    2.0
    """
    check_observed(y_true, forecast)
    weights = _check_pair_weights(pair_weights, check_scenarios(forecast, "variogram_score").names)
    if not 0 < power < np.inf:
        raise ValueError(f"power must be a positive number, such as 0.5; got {power!r}.")

    def rule(y: FloatArray, paths: FloatArray) -> FloatArray:
        scores = np.empty(len(y))
        joint.variogram(paths, y, weights, power, scores)
        return scores

    return _score_rows(rule, y_true, forecast, sample_weight, per_row)


def total_crps(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    fair: bool = False,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    """The CRPS of the sum of the outputs: a portfolio, or a day's energy. Lower is better.

    Parameters
    ----------
    y_true, forecast, fair, sample_weight, per_row
        As in :func:`energy_score`. An output that is NaN is left out of both sums of its row.
        A forecast of the total alone is judged on the rows where no output is NaN.

    See Also
    --------
    energy_score : Scores all outputs jointly.

    Examples
    --------
    >>> from skprob.distributions import Scenarios
    >>> from skprob.metrics import total_crps
    >>> total_crps([[1.0, 1.0]], Scenarios([[[0.0, 1.0], [1.0, 2.0]]]))
    0.5
    """
    if isinstance(forecast, Distribution):
        parts = as_floats(y_true, "y")
        if parts.ndim < 2 or len(parts) != len(forecast):
            return crps(y_true, forecast, fair=fair, sample_weight=sample_weight, per_row=per_row)
        check_same_order(y_true, forecast.index, "y")
        check_same_order(sample_weight, shared_index(y_true, forecast), "sample_weight")
        known = ~np.isnan(parts).any(axis=1)
        scores = crps(np.where(known, parts.sum(axis=1), 0), forecast, fair=fair, per_row=True)
        return average(np.where(known, scores, np.nan), sample_weight, per_row)

    def rule(y: FloatArray, paths: FloatArray) -> FloatArray:
        return Samples(paths.sum(axis=1)).crps(np.nansum(y, axis=1), fair=fair)

    return _score_rows(rule, y_true, forecast, sample_weight, per_row)


def _score_rows(
    rule: Callable[[FloatArray, FloatArray], FloatArray],
    y_true: ArrayLike,
    forecast: Any,
    sample_weight: ArrayLike | None,
    per_row: bool,
) -> Any:
    """Average ``rule(y, paths)``. Paths are (rows, outputs, scenarios), 0 where `y` is NaN."""
    observed = np.ascontiguousarray(check_observed(y_true, forecast, sample_weight))
    missing = np.isnan(observed)

    def score_chunk(rows: slice) -> FloatArray:
        paths = forecast.values[rows].transpose(0, 2, 1).copy()
        paths[missing[rows]] = 0
        return rule(observed[rows], paths)

    scores = map_row_chunks(score_chunk, len(observed), forecast.n_scenarios * observed.shape[1])
    return average(np.where(missing.all(axis=1), np.nan, scores), sample_weight, per_row)


def _check_pair_weights(pair_weights: ArrayLike | None, names: list[Any]) -> FloatArray:
    shape = (len(names), len(names))
    if pair_weights is None:
        return np.ones(shape)
    if isinstance(pair_weights, pd.DataFrame) and goes_by_name(names, pair_weights.columns):
        pair_weights = pair_weights.reindex(index=names, columns=names)
    weights = as_floats(pair_weights, "pair_weights").copy(order="C")
    if weights.shape == shape:
        np.fill_diagonal(weights, 0)  # never used, and infinite for inverse distances
    if weights.shape != shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            f"pair_weights must have shape {shape}, with a finite weight of 0 or more for each "
            f"pair of the outputs {names}."
        )
    return weights
