"""Histograms of the observation's rank among the members of an ensemble."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import rankdata

from skprob._data.validation import FloatArray, IntArray, Seed, check_rng
from skprob._runtime.parallel import map_row_chunks
from skprob.distributions import Samples, Scenarios, check_observed, check_scenarios
from skprob.metrics._averaging import pool
from skprob.metrics._calibration import histogram
from skprob.metrics._long_run import forecast_steps

# With more ranks than this, each holds too few cases to read.
_MOST_BINS = 21


def rank_histogram(
    y_true: ArrayLike,
    forecast: Samples | Scenarios,
    n_bins: int | None = None,
    *,
    confidence: float = 0.9,
    random_state: Seed = None,
) -> pd.DataFrame:
    """The histogram of the observation's rank among the members, with ties broken at random.

    It is flat for a calibrated ensemble, U-shaped for a narrow one and sloped for a biased
    one (Gensler 2019, section 5.4.1).

    Parameters
    ----------
    y_true : array-like of shape (n,) or (n, n_outputs)
    forecast : Samples or Scenarios
        With members of equal weight. The outputs of `Scenarios` are pooled.
    n_bins : int, optional
        By default one for each rank, or 10 for more than 20 members. A rank that straddles two
        bins is shared between them.
    confidence : float, default=0.9
        How often a calibrated forecast stays in the consistency band, in each bin.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    DataFrame
        As from :func:`pit_histogram`. The bins divide the ranks, scaled to run from 0 to 1.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import rank_histogram
    >>> rank_histogram([0, 5, 6, 7], Samples([[1, 2, 3]] * 4))["observed"].tolist()
    [0.25, 0.0, 0.0, 0.75]
    """
    y, ensemble, rows = pool(y_true, forecast)
    if not isinstance(ensemble, Samples) or ensemble.weights is not None:
        raise TypeError("Ranks need Samples or Scenarios without weights. Use the PIT histogram.")
    steps = forecast_steps(y_true, forecast)[rows]
    return _rank_table(y, ensemble.values, steps, n_bins, confidence, random_state)


def band_depth_histogram(
    y_true: ArrayLike,
    forecast: Scenarios,
    n_bins: int | None = None,
    *,
    confidence: float = 0.9,
    random_state: Seed = None,
) -> pd.DataFrame:
    """The histogram of how central the observed path is among the scenarios.

    A path's depth counts the pairs of paths that enclose it, summed over the outputs
    (Thorarinsdottir, Løland and Lenkoski 2021, equation 12, here also exact for equal values).
    Low ranks are outlying paths: a histogram that falls says too narrow or biased, and one
    that rises too wide. A U says that the outputs are too little correlated, a hump too much.

    The parameters and the result are those of :func:`rank_histogram`. Each row is judged on
    its outputs that are not NaN.

    Examples
    --------
    >>> from skprob.distributions import Scenarios
    >>> from skprob.metrics import band_depth_histogram
    >>> forecast = Scenarios([[[0, 0], [2, 2]]])
    >>> band_depth_histogram([[1, 1]], forecast)["observed"].round(9).tolist()
    [0.0, 0.0, 1.0]
    """
    observed = check_observed(y_true, forecast)
    n_paths = check_scenarios(forecast, "The band depth").n_scenarios + 1
    rows = np.flatnonzero(~np.isnan(observed).all(axis=1))
    if not rows.size:
        raise ValueError("There is no measured row to judge the forecast on.")

    def depths(chunk: slice) -> FloatArray:
        y = observed[rows[chunk], np.newaxis]
        paths = np.concatenate([np.nan_to_num(y), forecast.values[rows[chunk]]], axis=1)
        below = rankdata(paths, "min", axis=1) - 1
        above = n_paths - rankdata(paths, "max", axis=1)
        # A pair encloses a value unless both lie below it or both above.
        outside = below * (below - 1) + above * (above - 1)
        return -np.where(np.isnan(y), 0.0, outside).sum(axis=2)

    depth = map_row_chunks(depths, len(rows), n_paths * observed.shape[1])
    steps = forecast_steps(y_true, forecast)[rows]
    return _rank_table(depth[:, 0], depth[:, 1:], steps, n_bins, confidence, random_state)


def _rank_table(
    y: FloatArray,
    members: FloatArray,
    steps: IntArray,
    n_bins: int | None,
    confidence: float,
    random_state: Seed,
) -> pd.DataFrame:
    below = np.count_nonzero(members < y[:, np.newaxis], axis=1)
    tied = np.count_nonzero(members == y[:, np.newaxis], axis=1)
    rank = below + check_rng(random_state).integers(tied + 1)
    n_ranks = np.count_nonzero(~np.isnan(members), axis=1) + 1
    if n_bins is None:
        n_bins = int(n_ranks.max()) if n_ranks.max() <= _MOST_BINS else 10
    return histogram(rank / n_ranks, (rank + 1) / n_ranks, steps, n_bins, confidence)
