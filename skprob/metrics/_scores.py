"""The everyday scores: CRPS, pinball loss, coverage and skill."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.validation import (
    PERCENTILES,
    FloatArray,
    check_levels,
    check_same_order,
    interval_levels,
)
from skprob._kernels import pinball
from skprob._runtime.parallel import map_row_chunks
from skprob.distributions import Distribution, Forecast, Samples
from skprob.metrics._averaging import score_marginals


def crps(
    y_true: ArrayLike,
    forecast: Forecast,
    *,
    fair: bool = False,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The continuous ranked probability score, in the unit of `y_true`. Lower is better.

    .. math:: \mathrm{CRPS}(F, y) = \int (F(t) - 1\{t \ge y\})^2 \, dt

    It is the absolute error for a point forecast (Gensler 2019, chapter 6).

    Parameters
    ----------
    y_true : array-like of shape (n,) or (n, n_outputs)
        With several outputs the score is the mean over them, and NaN is left out.
    forecast : Distribution or Scenarios
    fair : bool, default=False
        For `Samples` and `Scenarios`: remove the penalty for having few members.
    sample_weight : array-like of shape (n,), optional
    per_row : bool, default=False
        Return each row's score, in the shape of `y_true`, instead of their mean.

    Returns
    -------
    float or ndarray

    See Also
    --------
    pinball_loss : Scores only some quantiles.
    evaluate : A table of the main scores.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import crps
    >>> crps([2.0], Samples([[1.0, 3.0]]))
    0.5
    """

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        if not fair:
            return marginal.crps(y)
        if not isinstance(marginal, Samples):
            raise ValueError(f"fair=True is for Samples, not for {type(marginal).__name__}.")
        return marginal.crps(y, fair=True)

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def pinball_loss(
    y_true: ArrayLike,
    forecast: Forecast,
    levels: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    r"""The pinball loss (quantile score), averaged over levels. Lower is better.

    .. math:: L_\tau(q, y) = \max(\tau (y - q), (\tau - 1)(y - q))

    Over many even levels it tends to half the CRPS (Gensler 2019, equation 5.24).

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`crps`.
    levels : float or array-like, optional
        By default 0.01, 0.02, ..., 0.99, as in GEFCom2014.

    See Also
    --------
    crps : Scores the whole distribution.
    interval_score : Scores a central interval.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import pinball_loss
    >>> pinball_loss([5.0], Samples([[1.0]]), levels=0.75)
    3.0
    """
    chosen = PERCENTILES if levels is None else check_levels(levels)

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        def chunk_losses(rows: slice) -> FloatArray:
            losses = np.empty(len(y[rows]))
            pinball.mean_loss(marginal[rows].quantile(chosen), chosen, y[rows], losses)
            return losses

        return map_row_chunks(chunk_losses, len(y), chosen.size)

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def coverage(
    y_true: ArrayLike,
    forecast: Forecast,
    nominal: float = 0.8,
    *,
    sample_weight: ArrayLike | None = None,
    per_row: bool = False,
) -> Any:
    """The share of observations in the central interval. It should be near `nominal`.

    An observation on a point mass counts by the chance that its randomised PIT falls in the
    interval. Counting it whole would make a calibrated forecast with many zeros look too wide.
    The interval of `Samples` ends on members, so with few of them it covers less than `nominal`.

    Parameters
    ----------
    y_true, forecast, sample_weight, per_row
        As in :func:`crps`.
    nominal : float, default=0.8
        The probability that the interval holds.

    See Also
    --------
    reliability_curve : The same for each quantile.
    sharpness : How wide the intervals are.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import coverage
    >>> coverage([0.5, 2.0], Normal([0.0, 0.0], 1.0), 0.8)
    0.5
    """
    lower, upper = interval_levels(nominal)

    def rule(y: FloatArray, marginal: Distribution) -> FloatArray:
        below, up_to = marginal.cdf(y, strict=True), marginal.cdf(y)
        overlap = np.clip(up_to, lower, upper) - np.clip(below, lower, upper)
        # Not by the CDF, which is flat between members and beyond the support.
        start, end = marginal.interval(nominal)
        inside = ((start <= y) & (y <= end)).astype(float)
        return np.divide(overlap, up_to - below, out=inside, where=up_to > below)

    return score_marginals(rule, y_true, forecast, sample_weight, per_row)


def skill_score(
    y_true: ArrayLike,
    forecast: Forecast,
    reference: Forecast,
    *,
    score: Callable[..., float] = crps,
    **options: Any,
) -> Any:
    r"""The share of a reference's score that a forecast saves. Higher is better, and 1 perfect.

    .. math:: 1 - \bar S / \bar S_{\text{reference}}

    Parameters
    ----------
    y_true, forecast
        As in :func:`crps`.
    reference : Distribution or Scenarios
        A forecast of the same rows, such as the climatology.
    score : callable, default=crps
        A score that is 0 for a perfect forecast.
    **options
        Passed to `score`: ``sample_weight``, ``levels`` and so on. With ``per_row=True`` each
        row's score is set against the reference's mean, so that the rows average to the skill.

    See Also
    --------
    bootstrap_difference : Whether the gain is more than luck.

    Examples
    --------
    >>> from skprob.distributions import Samples
    >>> from skprob.metrics import skill_score
    >>> skill_score([0.0], Samples([[1.0]]), Samples([[4.0]]))
    0.75
    """
    if isinstance(forecast, Forecast):
        check_same_order(reference, forecast.index, "reference")
    whole = {name: value for name, value in options.items() if name != "per_row"}
    baseline = score(y_true, reference, **whole)
    if not 0 < baseline < np.inf:
        raise ValueError(
            f"The reference scores {baseline:g}, so a share of it means nothing. Compare the "
            "difference of the scores instead."
        )
    return 1 - score(y_true, forecast, **options) / baseline
