"""Pictures that compare the scores of several forecasts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob.metrics import crps, evaluate, friedman_nemenyi
from skprob.plotting._axes import Axes, draw_along, get_axes, legend_label, plain, show_legend
from skprob.plotting._calibration import Forecasts

_ACRONYMS = {"crps", "crign", "mae", "mase", "rmse", "sde"}


def plot_score_by(
    y_true: ArrayLike,
    forecasts: Forecasts,
    by: Any,
    *,
    score: Callable[..., float] = crps,
    ax: Axes | None = None,
) -> Axes:
    """Draw each forecast's score by lead time, or by month, site or any other label.

    Parameters
    ----------
    y_true, forecasts, ax
        As in :func:`plot_reliability`.
    by : str or array-like of shape (n,)
        One key of :func:`~skprob.metrics.evaluate`: ``X["lead_time"]``, ``"month"``, or
        ``"output"`` for the lead times or sites of `Scenarios`.
    score : callable, default=crps

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.plotting import plot_score_by
    >>> ax = plot_score_by([0.1, 0.4, 0.0, 0.7], Normal([0.0] * 4, 0.3), by=[1, 2, 1, 2])
    """
    table = evaluate(y_true, forecasts, by=by, scores={"score": score})["score"]
    if table.index.nlevels != 2:
        raise ValueError("by must be a single key, to lay along the x axis.")
    models, groups = table.index.unique(0), table.index.unique(1)

    ax = get_axes(ax, figsize=(7, 4))
    for model in models:
        values = table.xs(model, level=0).reindex(groups).to_numpy()
        draw_along(ax, groups, values, marker="o", markersize=4, label=legend_label(model))
    name = getattr(getattr(score, "func", score), "__name__", "score")
    ax.set_ylabel(plain(" ".join(w.upper() if w in _ACRONYMS else w for w in name.split("_"))))
    return show_legend(ax)


def plot_critical_difference(
    scores: Any,
    *,
    confidence: float = 0.95,
    autocorrelated: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the models' mean ranks, each with a bar as long as the critical difference.

    Two models differ if their bars do not overlap and Friedman's test, in the title, rejects.

    Parameters
    ----------
    scores, confidence, autocorrelated
        As in :func:`~skprob.metrics.friedman_nemenyi`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from skprob.plotting import plot_critical_difference
    >>> ax = plot_critical_difference({"a": [1, 2, 1, 3], "b": [2, 3, 2, 4], "c": [3, 4, 5, 6]})
    """
    result = friedman_nemenyi(scores, confidence=confidence, autocorrelated=autocorrelated)
    ranks, reach = result.mean_ranks, result.critical_difference / 2
    places = np.arange(len(ranks))
    ax = get_axes(ax, figsize=(6, 1.5 + 0.35 * len(ranks)))
    ax.axvspan(ranks.iloc[0] - reach, ranks.iloc[0] + reach, color="gray", alpha=0.2, linewidth=0)
    ax.errorbar(ranks.to_numpy(), places, xerr=reach, fmt="o", capsize=3)
    ax.set_yticks(places, [plain(name) for name in ranks.index])
    ax.set(xlabel="Mean rank (1 is best)", ylabel="Model", ylim=(len(ranks) - 0.5, -0.5))
    title = f"Friedman p = {result.pvalue:.2g}; critical difference {2 * reach:.2f}"
    ax.set_title(title, fontsize="medium")
    return ax
