"""Pictures of calibration and sharpness."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob import metrics
from skprob._data.validation import Seed
from skprob.distributions import Forecast, named_forecasts
from skprob.plotting._axes import Axes, get_axes, legend_label, plain, show_legend

Forecasts: TypeAlias = Mapping[Any, Forecast] | Forecast

_IDEAL: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
_BAND: dict[str, Any] = {"color": "gray", "alpha": 0.2, "linewidth": 0}


def plot_reliability(
    y_true: ArrayLike,
    forecasts: Forecasts,
    levels: ArrayLike | None = None,
    *,
    deviation: bool = False,
    confidence: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw the share of observations below each quantile, with a consistency band.

    Parameters
    ----------
    y_true : array-like
    forecasts : forecast, or dict of them by name
    levels : array-like, optional
        By default 0.05, 0.1, ..., 0.95.
    deviation : bool, default=False
        Draw the distance from the diagonal, which shows small faults.
    confidence : float, default=0.9
        How often a calibrated forecast stays in the band, at each level. The band allows for
        autocorrelation, which differs between forecasts: it is that of the first.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.plotting import plot_reliability
    >>> truth = Normal([0.0] * 200, 1.0)
    >>> y = truth.sample(random_state=0)
    >>> ax = plot_reliability(y, {"right": truth, "narrow": Normal(truth.loc, 0.5)})
    """
    curves = {
        name: metrics.reliability_curve(y_true, f, levels, confidence=confidence).sort_index()
        for name, f in named_forecasts(forecasts, y_true).items()
    }
    first = next(iter(curves.values()))
    x = first.index.to_numpy()
    shift = x if deviation else 0
    ax = get_axes(ax, figsize=(5, 4.5))
    for name, curve in curves.items():
        ax.plot(x, curve["observed"] - shift, marker=".", label=legend_label(name))
    band = first["lower"] - shift, first["upper"] - shift
    ax.fill_between(x, *band, label=_band_name(confidence, curves), **_BAND)
    ax.plot([0, 1], [0, 0 if deviation else 1], **_IDEAL)
    ylabel = "Share observed below, less the level" if deviation else "Share observed below"
    ax.set(xlabel="Level of the quantile", ylabel=ylabel, xlim=(0, 1))
    return show_legend(ax)


def plot_sharpness(
    forecasts: Forecasts, nominal: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the mean width of the central intervals against the probability that they hold.

    Parameters
    ----------
    forecasts, ax
        As in :func:`plot_reliability`.
    nominal : array-like, optional
        By default 0.1, 0.2, ..., 0.9.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.plotting import plot_sharpness
    >>> ax = plot_sharpness({"sharp": Normal(0, 1), "vague": Normal(0, 2)})
    """
    curves = {
        name: metrics.sharpness_curve(forecast, nominal).sort_index()
        for name, forecast in named_forecasts(forecasts).items()
    }
    ax = get_axes(ax, figsize=(5, 4.5))
    for name, curve in curves.items():
        ax.plot(curve.index, curve, marker=".", label=legend_label(name))
    ax.update_datalim([(0, 0)])
    ax.set(xlabel="Nominal coverage", ylabel="Mean width of the interval", xlim=(0, 1))
    return show_legend(ax)


def plot_pit_histogram(
    y_true: ArrayLike,
    forecasts: Forecasts,
    n_bins: int = 10,
    *,
    confidence: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw :func:`~skprob.metrics.pit_histogram`, scaled so that a calibrated forecast is at 1.

    Parameters
    ----------
    y_true, forecasts, confidence, ax
        As in :func:`plot_reliability`.
    n_bins : int, default=10

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.plotting import plot_pit_histogram
    >>> forecast = Normal([0.0] * 200, 1.0, bounds=(0, None))
    >>> ax = plot_pit_histogram(forecast.sample(random_state=0), forecast)
    """
    label = "Probability integral transform"
    return _draw_histograms(metrics.pit_histogram, y_true, forecasts, n_bins, confidence, label, ax)


def plot_rank_histogram(
    y_true: ArrayLike,
    forecasts: Forecasts,
    n_bins: int | None = None,
    *,
    confidence: float = 0.9,
    random_state: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw :func:`~skprob.metrics.rank_histogram`, scaled so that a calibrated ensemble is at 1.

    Parameters
    ----------
    y_true, forecasts, confidence, ax
        As in :func:`plot_reliability`.
    n_bins, random_state
        As in :func:`~skprob.metrics.rank_histogram`.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob.distributions import Samples
    >>> from skprob.plotting import plot_rank_histogram
    >>> draws = np.random.default_rng(0).normal(size=(200, 10))
    >>> ax = plot_rank_histogram(draws[:, 0], Samples(draws[:, 1:]))
    """
    count = partial(metrics.rank_histogram, random_state=random_state)
    label = "Rank of the observation, from lowest to highest"
    return _draw_histograms(count, y_true, forecasts, n_bins, confidence, label, ax)


def plot_band_depth_histogram(
    y_true: ArrayLike,
    forecasts: Forecasts,
    n_bins: int | None = None,
    *,
    confidence: float = 0.9,
    random_state: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw :func:`~skprob.metrics.band_depth_histogram` of `Scenarios`, which says how to read it.

    The parameters are those of :func:`plot_rank_histogram`.

    Examples
    --------
    >>> import numpy as np
    >>> from skprob.distributions import Scenarios
    >>> from skprob.plotting import plot_band_depth_histogram
    >>> paths = np.random.default_rng(0).normal(size=(200, 10, 6)).cumsum(axis=2)
    >>> ax = plot_band_depth_histogram(paths[:, 0], Scenarios(paths[:, 1:]))
    """
    count = partial(metrics.band_depth_histogram, random_state=random_state)
    label = "Band-depth rank, from outlying to central"
    return _draw_histograms(count, y_true, forecasts, n_bins, confidence, label, ax)


def _draw_histograms(
    count: Callable[..., pd.DataFrame],
    y_true: ArrayLike,
    forecasts: Forecasts,
    n_bins: int | None,
    confidence: float,
    xlabel: str,
    ax: Axes | None,
) -> Axes:
    heights = {}
    for name, forecast in named_forecasts(forecasts, y_true).items():
        table = count(y_true, forecast, n_bins, confidence=confidence)
        n_bins = len(table)  # the first forecast sets the bins of all
        heights[name] = table * n_bins
    first = next(iter(heights.values()))
    edges = np.linspace(0, 1, len(first) + 1)
    ax = get_axes(ax, figsize=(5, 4.5))
    ax.update_datalim([(0, 0)])
    for name, table in heights.items():
        ax.step(edges, _to_last_edge(table["observed"]), where="post", label=legend_label(name))
    band = _to_last_edge(first["lower"]), _to_last_edge(first["upper"])
    ax.fill_between(edges, *band, step="post", label=_band_name(confidence, heights), **_BAND)
    ax.axhline(1, **_IDEAL)
    ax.set(xlabel=xlabel, ylabel="Frequency, relative to flat", xlim=(0, 1))
    return show_legend(ax)


def _to_last_edge(heights: ArrayLike) -> np.ndarray:
    return np.pad(heights, (0, 1), "edge")


def _band_name(confidence: float, tables: dict[Any, pd.DataFrame]) -> str:
    owner = f" of {plain(next(iter(tables)))}" if len(tables) > 1 else ""
    return f"{100 * confidence:g} % consistency band{owner}"
