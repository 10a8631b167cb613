"""Whether one forecast is better than another, or only luckier."""

from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import stats
from scipy.ndimage import uniform_filter1d
from sklearn.utils import Bunch, check_scalar

from skprob._data.containers import as_pandas
from skprob._data.tables import row_index, without_times
from skprob._data.time import Duration, count_steps, row_times
from skprob._data.validation import (
    FloatArray,
    Seed,
    as_floats,
    check_choice,
    check_enough_rows,
    check_finite,
    check_rng,
    check_share,
    same_labels,
)
from skprob._runtime.parallel import row_chunks
from skprob.distributions import Forecast
from skprob.metrics._long_run import (
    MIN_ROWS,
    along_time,
    covariance_of_mean,
    independent_pieces,
    time_steps,
    zero_mean_test,
)


def diebold_mariano(
    scores: ArrayLike, reference: ArrayLike, *, alternative: str = "two-sided"
) -> Bunch:
    r"""Test whether two forecasts have the same mean score (Diebold and Mariano 1995).

    .. math:: t = \bar d \,/\, \sqrt{\hat\sigma^2_{\text{long run}} / n}

    The long-run variance of the differences :math:`d` comes from their slowest cosines, as many
    as their autocorrelation allows (Lazarus, Lewis, Stock and Watson 2018). There is no lag to set.

    Parameters
    ----------
    scores, reference : array-like of shape (n,) or (n, n_outputs)
        Both forecasts' scores from ``per_row=True``, in order of time or as pandas objects on
        timestamps. The outputs of a row count as one step; what is NaN in both is left out.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        ``"less"`` asks whether `scores` is lower, which is better.

    Returns
    -------
    Bunch
        ``difference`` (the mean of `scores` less that of `reference`), ``standard_error``,
        ``statistic``, ``dof`` (of its t law) and ``pvalue``.

    See Also
    --------
    bootstrap_difference : An interval for the difference.
    friedman_nemenyi : Ranks several models.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob.metrics import diebold_mariano
    >>> first, second = np.random.default_rng(0).random((2, 500))
    >>> diebold_mariano(first, second + 0.2).pvalue < 0.01
    True
    """
    tails = {"two-sided": lambda t: -abs(t), "less": lambda t: t, "greater": lambda t: -t}
    check_choice(alternative, "alternative", tails)
    differences, _ = _paired_series(scores, reference)
    covariance, dof = covariance_of_mean(differences[:, np.newaxis])
    mean, error = float(differences.mean()), float(np.sqrt(covariance[0, 0]))
    statistic = float(_ratio(mean, error))
    tail = float(stats.t.cdf(tails[alternative](statistic), dof))
    pvalue = 2 * tail if alternative == "two-sided" else tail
    return Bunch(difference=mean, standard_error=error, statistic=statistic, dof=dof, pvalue=pvalue)


def bootstrap_difference(
    scores: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    relative: bool = False,
    confidence: float = 0.95,
    block_size: Duration | None = None,
    n_resamples: int = 2000,
    random_state: Seed = None,
) -> Bunch:
    """A confidence interval for the difference of two mean scores, by the block bootstrap.

    Blocks of consecutive rows are drawn from the series bent into a circle, and each resample
    is studentised by its own blocks (Götze and Künsch 1996), which keeps the interval honest
    when blocks are few.

    Parameters
    ----------
    scores, reference : array-like of shape (n,) or (n, n_outputs)
        As in :func:`diebold_mariano`. With no `reference` the interval is for the mean score.
    relative : bool, default=False
        Divide by the mean of `reference`: -0.05 then says 5 % better.
    confidence : float, default=0.95
    block_size : int or duration, optional
        The time steps in a block, or its length. By default it follows the length and the
        memory of the series.
    n_resamples : int, default=2000
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    Bunch
        ``difference`` (negative where `scores` is better), ``lower``, ``upper``, ``pvalue``
        (two-sided, of no difference) and ``block_size``.

    See Also
    --------
    diebold_mariano : A test of the same difference.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob.metrics import bootstrap_difference
    >>> first, second = np.random.default_rng(0).random((2, 500))
    >>> result = bootstrap_difference(first, second + 0.2, random_state=0)
    >>> result.lower < result.difference < result.upper < 0
    True
    """
    check_share(confidence, "confidence")
    check_scalar(n_resamples, "n_resamples", Integral, min_val=20)
    series, baseline = _paired_series(scores, reference)
    if relative:
        if not baseline.mean() > 0:
            raise ValueError("relative=True needs a reference whose mean score is positive.")
        # The linearised ratio: its mean is the ratio, and it varies as the ratio does.
        ratio = series.mean() / baseline.mean()
        series = ratio + (series - ratio * baseline) / baseline.mean()
    if block_size is None:
        size = len(series) // max(4, independent_pieces(series[:, np.newaxis]) // 2)
    else:
        size = count_steps(block_size, _times_of(scores, reference), "block_size")
    check_scalar(size, "block_size", Integral, min_val=1, max_val=len(series) // 3)

    mean, n_steps = float(series.mean()), len(series)
    error = float(_block_error(series, size))
    blocks = sliding_window_view(np.pad(series - mean, (0, size - 1), "wrap"), size)
    rng, pivots = check_rng(random_state), np.empty(n_resamples)
    for part in row_chunks(n_resamples, n_steps):
        starts = rng.integers(n_steps, size=(len(pivots[part]), -(-n_steps // size)))
        drawn = blocks[starts].reshape(len(starts), -1)[:, :n_steps]
        pivots[part] = np.abs(_ratio(drawn.mean(axis=1), _block_error(drawn, size)))
    # Blocks of a centred series vary less than fresh ones would, by their share of its length.
    pivots *= np.sqrt(n_steps / (n_steps - size))
    margin = error * float(np.quantile(pivots, confidence, method="higher")) if error else 0.0
    beyond = np.count_nonzero(pivots >= abs(_ratio(mean, error)))
    return Bunch(
        difference=mean,
        lower=mean - margin,
        upper=mean + margin,
        pvalue=float((beyond + 1) / (n_resamples + 1)),
        block_size=size,
    )


def friedman_nemenyi(
    scores: Any, *, confidence: float = 0.95, autocorrelated: bool | None = None
) -> Bunch:
    r"""Rank :math:`M` models on :math:`N` cases: Friedman's test, then Nemenyi's for each pair.

    .. math:: \mathrm{CD} = q \sqrt{M (M + 1) / (6 N)}

    Two models differ if Friedman's test rejects and their mean ranks are more than the
    critical difference apart (Gensler 2019, section 2.8.3).

    Parameters
    ----------
    scores : DataFrame, dict or array-like of shape (n_cases, n_models)
        A column for each model and a row for each farm, month or day. Lower is better.
    confidence : float, default=0.95
    autocorrelated : bool, optional
        Whether the rows follow each other in time, so that the ranks' long-run variance is
        used. By default they do if the table has at least ten different timestamps.

    Returns
    -------
    Bunch
        ``statistic`` (chi-squared with ties corrected, or F if `autocorrelated`), ``pvalue``,
        ``mean_ranks`` (a Series, best first), ``critical_difference`` and ``pairwise_pvalues``.

    Examples
    --------
    >>> from skprob.metrics import friedman_nemenyi
    >>> result = friedman_nemenyi({"a": [1, 2, 1, 3], "b": [2, 3, 2, 4], "c": [3, 4, 5, 6]})
    >>> round(result.pvalue, 3), round(result.critical_difference, 2)
    (0.018, 1.66)
    """
    confidence = check_share(confidence, "confidence")
    timed = pd.DataFrame(as_pandas(scores))
    table, times = pd.DataFrame(without_times(timed)), row_times(timed)
    n_cases, n_models = table.shape
    if min(table.shape) < 2:
        raise ValueError(f"scores has shape {table.shape}; give at least 2 cases and 2 models.")
    values = as_floats(table, "scores")
    check_finite(values, "scores", "Keep the cases on which every model has a score.")
    ranks = stats.rankdata(values, axis=1)
    centred = ranks - (n_models + 1) / 2
    steps = time_steps(times, n_cases)
    if autocorrelated is None:
        autocorrelated = times is not None and steps.max() + 1 >= MIN_ROWS

    if autocorrelated:
        series = along_time(centred, steps)
        check_enough_rows(len(series), MIN_ROWS, "A test of autocorrelated ranks")
        statistic, pvalue = zero_mean_test(series)
        covariance, pieces = covariance_of_mean(series)
        unit, dof = np.sqrt(np.trace(covariance) / (n_models - 1)), pieces * (n_models - 1.0)
    else:
        squares = np.sum(centred.sum(axis=0) ** 2)
        statistic = float((n_models - 1) * _ratio(squares, np.sum(centred**2)))
        pvalue = float(stats.chi2.sf(statistic, n_models - 1))
        unit, dof = np.sqrt(n_models * (n_models + 1) / (12 * n_cases)), np.inf

    means = pd.Series(ranks.mean(axis=0), table.columns, name="mean_rank")
    means = means.sort_values(kind="stable")
    gaps = _ratio(np.abs(np.subtract.outer(means.to_numpy(), means.to_numpy())), unit)
    distinct, where = np.unique(gaps, return_inverse=True)  # the law is slow to evaluate
    pairwise = stats.studentized_range.sf(distinct, n_models, dof)[where].reshape(gaps.shape)
    return Bunch(
        statistic=statistic,
        pvalue=pvalue,
        mean_ranks=means,
        critical_difference=float(unit * _critical_range(confidence, n_models, dof)),
        pairwise_pvalues=pd.DataFrame(pairwise, means.index, means.index),
    )


@lru_cache  # a quarter of a second a call
def _critical_range(confidence: float, n_models: int, dof: float) -> float:
    return stats.studentized_range.ppf(confidence, n_models, dof)


def _block_error(series: FloatArray, block_size: int) -> FloatArray:
    """The standard error of the mean along the last axis, from the means of all blocks."""
    means = uniform_filter1d(series, block_size, mode="wrap")
    return means.std(axis=-1) * np.sqrt(block_size / (series.shape[-1] - block_size))


def _ratio(signal: Any, noise: Any) -> Any:
    """A test statistic that is 0 with no signal, and infinite with a signal and no noise."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(signal == 0, 0.0, np.divide(signal, noise))


def _paired_series(scores: Any, reference: Any) -> tuple[FloatArray, FloatArray]:
    """The differences and the reference's scores, one of each for every step in time."""
    if isinstance(scores, Forecast) or isinstance(reference, Forecast):
        raise TypeError("Give scores, not forecasts: for example crps(y, forecast, per_row=True).")
    times = _times_of(scores, reference)
    scores, reference = (_numbers_of(side) for side in (scores, reference))
    first = as_floats(scores, "scores")
    second = np.where(np.isnan(first), np.nan, 0) if reference is None else reference
    second = as_floats(second, "reference")
    if first.shape != second.shape or first.ndim not in (1, 2):
        raise ValueError(
            f"scores has shape {first.shape} and reference has shape {second.shape}. Score both "
            "forecasts on the same rows, with per_row=True."
        )
    labelled = [side for side in (scores, reference) if row_index(side) is not None]
    if len(labelled) == 2 and not all(map(same_labels, scores.axes, reference.axes)):
        raise ValueError("scores and reference have different labels. Align them first.")
    known = ~(np.isnan(first) & np.isnan(second))
    pairs = np.column_stack([first[known], second[known]])
    check_finite(pairs, "The pair of scores", "Compare the rows on which both are finite.")
    check_enough_rows(len(pairs), MIN_ROWS, "A comparison of scores")
    pairs[:, 0] -= pairs[:, 1]
    steps = time_steps(times, len(first))
    series = along_time(pairs, steps[np.nonzero(known)[0]])
    check_enough_rows(len(series), MIN_ROWS, "A comparison of scores")
    return series[:, 0], series[:, 1]


def _numbers_of(side: Any) -> Any:
    side = as_pandas(side)
    return without_times(side) if isinstance(side, pd.DataFrame) else side


def _times_of(scores: Any, reference: Any) -> pd.DatetimeIndex | None:
    sides = [as_pandas(side) for side in (scores, reference)]
    found = [row_times(side) for side in sides if isinstance(side, pd.Series | pd.DataFrame)]
    known = [times for times in found if times is not None]
    if len(known) == 2 and not same_labels(*known):
        raise ValueError("scores and reference have different labels. Align them first.")
    return known[0] if known else None
