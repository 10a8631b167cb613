"""Why a score is what it is: ``score = reliability - resolution + uncertainty``."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression
from scipy.special import entr
from sklearn.utils import check_scalar

from skprob._data.validation import PERCENTILES, FloatArray, check_levels
from skprob._runtime.parallel import row_chunks
from skprob.distributions import Distribution, Forecast, Samples, Scenarios
from skprob.metrics._averaging import pool, pooled_weights
from skprob.metrics._thresholds import MIN_PROBABILITY, crign

# The expected loss of an event's probability, if it is the true one.
Entropy = Callable[[FloatArray], FloatArray]

_N_THRESHOLDS = 100
_BATCH_VALUES = 2**22


def decompose_crps(
    y_true: ArrayLike, forecast: Forecast, *, sample_weight: ArrayLike | None = None
) -> pd.Series:
    """Split the CRPS into reliability, resolution and uncertainty (Gensler 2019, 6.11).

    Uncertainty is the score of the observations' own climatology. Resolution is what the
    forecast would save on it once recalibrated, and reliability what it loses for want of that.

    The probabilities at each of 100 thresholds are recalibrated by isotonic regression
    (Dimitriadis, Gneiting and Jordan 2021), so there are no bins to choose and the cost is
    ``n log n``. This fits the rows that it scores: a calibrated forecast's reliability is a
    little above 0, and falls as rows are added.

    Parameters
    ----------
    y_true, forecast, sample_weight
        As in :func:`crps`. The outputs of `Scenarios` are pooled.

    Returns
    -------
    Series
        ``score``, which equals ``reliability - resolution + uncertainty``, and those three.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import decompose_crps
    >>> decompose_crps([0.0, 4.0], Samples([[1.0], [5.0]])).round(2).to_dict()
    {'score': 1.0, 'reliability': 0.75, 'resolution': 0.75, 'uncertainty': 1.0}
    """
    y, marginal, weights = _cases(y_true, forecast, sample_weight)
    score = float(weights @ marginal.crps(y))
    return _over_thresholds(score, _brier_entropy, y, marginal, weights)


def decompose_crign(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    min_probability: float = MIN_PROBABILITY,
    sample_weight: ArrayLike | None = None,
) -> pd.Series:
    """Split :func:`crign` as :func:`decompose_crps` splits the CRPS (Gensler 2019, 6.19).

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import decompose_crign
    >>> decompose_crign([0.0, 1.0], Samples([[0.0], [1.0]])).round(2).to_dict()
    {'score': 0.0, 'reliability': 0.0, 'resolution': 0.69, 'uncertainty': 0.69}
    """
    y, marginal, weights = _cases(y_true, forecast, sample_weight)
    score = crign(y, marginal, min_probability=min_probability, sample_weight=weights)
    return _over_thresholds(score, lambda p: entr(p) + entr(1 - p), y, marginal, weights)


def decompose_pinball_loss(
    y_true: ArrayLike,
    forecast: Forecast,
    levels: ArrayLike | None = None,
    *,
    n_bins: int = 10,
    sample_weight: ArrayLike | None = None,
) -> pd.Series:
    """Split :func:`pinball_loss` into the parts of :func:`decompose_crps` (Gensler 2019, 6.21).

    At each level the rows are binned by their quantile. A bin is recalibrated by the better of
    a constant and a shift of its quantiles, so the parts add up and none is negative.

    Parameters
    ----------
    y_true, forecast, levels, sample_weight
        As in :func:`pinball_loss`.
    n_bins : int, default=10
        Bins of about equal weight; equal quantiles share a bin.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import decompose_pinball_loss
    >>> decompose_pinball_loss([0.0, 4.0], Samples([[1.0], [5.0]]), 0.5).to_dict()
    {'score': 0.5, 'reliability': 0.5, 'resolution': 1.0, 'uncertainty': 1.0}
    """
    chosen = PERCENTILES if levels is None else check_levels(levels)
    check_scalar(n_bins, "n_bins", Integral, min_val=1)
    y, marginal, weights = _cases(y_true, forecast, sample_weight)
    losses = [
        _losses_at_level(y, quantiles, weights, level, n_bins)
        for batch in row_chunks(chosen.size, len(y), _BATCH_VALUES)
        for level, quantiles in zip(chosen[batch], marginal.quantile(chosen[batch]).T, strict=True)
    ]
    return _parts(*np.mean(losses, axis=0))


def decompose_crps_hersbach(
    y_true: ArrayLike, forecast: Samples | Scenarios, *, sample_weight: ArrayLike | None = None
) -> pd.Series:
    """Split an ensemble's CRPS by the gaps between its members (Hersbach 2000).

    Its reliability measures how far the rank histogram is from flat, weighted by the gaps'
    widths. Resolution can be negative; ``uncertainty - resolution`` is the potential CRPS.
    The parameters and the result are those of :func:`decompose_crps`.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import decompose_crps_hersbach
    >>> decompose_crps_hersbach([0.0, 4.0], Samples([[1.0], [5.0]])).to_dict()
    {'score': 1.0, 'reliability': 1.0, 'resolution': 1.0, 'uncertainty': 1.0}
    """
    y, ensemble, weights = _cases(y_true, forecast, sample_weight)
    if not isinstance(ensemble, Samples) or ensemble.weights is not None:
        raise TypeError("Hersbach's parts need Samples without weights. Use decompose_crps.")
    if np.isnan(ensemble.values).any():
        raise ValueError("Hersbach's parts need every member in every row. Use decompose_crps.")
    n_members = ensemble.values.shape[1]
    # Of each gap, the mean length below and above the observation. The outer gaps reach to it.
    below, above = np.zeros((2, n_members + 1))
    outside = np.zeros(2)
    for rows in row_chunks(len(y), n_members):
        members, observed = np.sort(ensemble.values[rows]), y[rows, np.newaxis]
        least, most = members[:, :1], members[:, -1:]
        edges = np.hstack([np.minimum(least, observed), members, np.maximum(most, observed)])
        below += weights[rows] @ np.diff(np.minimum(edges, observed))
        above += weights[rows] @ np.diff(np.maximum(edges, observed))
        outside += weights[rows] @ np.hstack([observed < least, observed > most])
    widths = below + above
    frequency = np.divide(above, widths, out=np.zeros_like(above), where=widths > 0)
    frequency[[0, -1]] = outside[0], 1 - outside[1]
    widths[[0, -1]] /= np.where(outside > 0, outside, 1)
    potential = widths @ _brier_entropy(frequency)
    reliability = widths @ (frequency - np.arange(n_members + 1) / n_members) ** 2
    uncertainty = _uncertainty(_brier_entropy, y, weights)[1][-1]
    return _parts(reliability + potential, potential, uncertainty)


def _cases(
    y_true: ArrayLike, forecast: Forecast, sample_weight: ArrayLike | None
) -> tuple[FloatArray, Distribution, FloatArray]:
    y, marginal, rows = pool(y_true, forecast, sample_weight)
    weights = pooled_weights(sample_weight, len(forecast), rows)
    used = weights > 0
    return (y, marginal, weights) if used.all() else (y[used], marginal[used], weights[used])


def _parts(score: float, recalibrated: float, uncertainty: float) -> pd.Series:
    return pd.Series(
        [score, score - recalibrated, uncertainty - recalibrated, uncertainty],
        ["score", "reliability", "resolution", "uncertainty"],
    )


def _brier_entropy(p: FloatArray) -> FloatArray:
    return p * (1 - p)


def _uncertainty(
    entropy: Entropy, y: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The sorted observations, and the climatology's score over the thresholds up to each."""
    order = np.argsort(y)
    shares = np.minimum(np.cumsum(weights[order])[:-1], 1)
    return y[order], np.cumsum(np.append(0, entropy(shares) * np.diff(y[order])))


def _over_thresholds(
    score: float, entropy: Entropy, y: FloatArray, marginal: Distribution, weights: FloatArray
) -> pd.Series:
    values, running = _uncertainty(entropy, y, weights)
    uncertainty = running[-1]
    if uncertainty == 0:
        return _parts(score, 0.0, 0.0)
    # Each threshold stands for an equal slice of the uncertainty. What is averaged is the share
    # of it that remains, which is exact for a perfect forecast and for the climatology.
    slices = (np.arange(_N_THRESHOLDS) + 0.5) / _N_THRESHOLDS * uncertainty
    thresholds = np.interp(slices, running, values).clip(max=np.nextafter(values[-1], -np.inf))
    remaining = []
    for batch in row_chunks(_N_THRESHOLDS, len(y), _BATCH_VALUES):
        probabilities = marginal.cdf(thresholds[np.newaxis, batch])
        for threshold, probability in zip(thresholds[batch], probabilities.T, strict=True):
            # Rounded, so that rounding errors do not tell equal forecasts apart.
            group = np.unique(probability.round(12), return_inverse=True)[1]
            total = np.bincount(group, weights)
            hits = np.bincount(group, weights * (y <= threshold))
            fitted = isotonic_regression(hits / total, weights=total).x.clip(0, 1)
            remaining.append(total @ entropy(fitted) / entropy(hits.sum()))
    # The forecast is its own recalibration at worst; the grid alone could say otherwise.
    return _parts(score, min(score, uncertainty * min(1, np.mean(remaining))), uncertainty)


def _losses_at_level(
    y: FloatArray, quantiles: FloatArray, weights: FloatArray, level: float, n_bins: int
) -> tuple[float, float, float]:
    """The loss of the quantiles, of the recalibrated ones, and of the best constant."""

    def loss(errors: FloatArray, shares: FloatArray) -> float:
        return float(shares @ (errors * (level - (errors < 0))))

    def least_loss(errors: FloatArray, shares: FloatArray) -> float:
        order = np.argsort(errors)
        running = np.cumsum(shares[order])
        return loss(errors - errors[order[np.searchsorted(running, level * running[-1])]], shares)

    edges = Samples(quantiles, weights).quantile(np.arange(1, n_bins) / n_bins)[0]
    bins, errors = np.searchsorted(edges, quantiles), y - quantiles
    recalibrated = sum(
        min(least_loss(y[rows], weights[rows]), least_loss(errors[rows], weights[rows]))
        for rows in (np.flatnonzero(bins == label) for label in np.unique(bins))
    )
    return loss(errors, weights), recalibrated, least_loss(y, weights)
