"""The fan chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skprob._data.tables import row_index
from skprob._data.validation import as_floats, check_same_order
from skprob.distributions import Distribution
from skprob.plotting._axes import Axes, RowAxis, get_axes, is_lone, legend_label, make_legend, plain


def plot_fan(
    forecast: Distribution,
    y_true: ArrayLike | None = None,
    *,
    nominal: float | Sequence[float] = (0.5, 0.8, 0.9),
    color: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forecast's median and central intervals along its index.

    The rows are drawn in order of time, and nothing is drawn across a gap.

    Parameters
    ----------
    forecast : Distribution
    y_true : array-like, optional
        What was observed, NaN where nothing was. A Series of times is matched to a forecast of
        times by timestamp, and may be longer; anything else goes row by row.
    nominal : float or sequence of float, default=(0.5, 0.8, 0.9)
        The probability that each band holds.
    color : str, optional
        By default the next colour of the axes.
    label : str, optional
        The forecast's name in the legend, to tell apart several fans on the same axes.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    plot_scenarios : Draws single paths.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.plotting import plot_fan
    >>> forecast = Normal([0.2, 0.5, 0.9], [0.1, 0.2, 0.1], bounds=(0, 1))
    >>> ax = plot_fan(forecast, [0.1, 0.6, 1.0])
    >>> ax.figure.savefig("fan.png")  # doctest: +SKIP
    """
    if not isinstance(forecast, Distribution):
        raise TypeError(
            f"plot_fan takes a Distribution first, not {type(forecast).__name__}. Get one from "
            "predict_dist, or from Scenarios with marginal or total."
        )
    if not len(forecast):
        raise ValueError("The forecast has no rows to draw.")
    widths = np.unique(np.asarray(nominal, dtype=float))[::-1]
    if not np.all((widths > 0) & (widths < 1)):
        raise ValueError(f"nominal takes probabilities between 0 and 1, as 0.8; got {nominal!r}.")

    index = forecast.index
    if index is None and isinstance(y_true, pd.Series) and len(y_true) == len(forecast):
        index = y_true.index
    axis = RowAxis(index, len(forecast))
    observed = None if y_true is None else _observations(y_true, axis.index, index)
    levels = np.concatenate([[0.5], (1 - widths) / 2, (1 + widths) / 2])
    median, *limits = axis.arrange(forecast.quantile(levels)).T
    lone = is_lone(median)

    ax = get_axes(ax, figsize=(10, 4))
    name = "Median" if label is None else legend_label(label)
    (line,) = ax.plot(axis.x, median, color=color, label=name, **_marks(lone, "_"))
    bands = {f"{100 * w:g} %": 0.15 + 0.2 * rank / len(widths) for rank, w in enumerate(widths)}
    for rank, (text, alpha) in enumerate(bands.items()):
        lower, upper = limits[rank], limits[rank + len(widths)]
        style: dict[str, Any] = {"color": line.get_color(), "alpha": alpha}
        band = text if label is None else None
        ax.fill_between(axis.x, lower, upper, linewidth=0, label=band, **style)
        if lone.any():
            ax.vlines(axis.x[lone], lower[lone], upper[lone], linewidth=6, **style)
    if observed is not None:
        values = axis.arrange(observed)
        marks = _marks(is_lone(values), ".")
        ax.plot(axis.x, values, color="black", linewidth=1, label="Observed", **marks)

    axis.label(ax)
    if not ax.get_ylabel():
        ax.set_ylabel(plain(getattr(y_true, "name", None) or "Forecast"))
    ax.margins(x=0.01)
    # Above the axes, since power fills them from bottom to top.
    placement: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    legend = make_legend(ax, ncols=6, frameon=False, **placement)
    # A band is seen through the wider ones, so its swatch must be as dark as all of them.
    clear = 1.0
    for entry, swatch in zip(legend.texts, legend.legend_handles, strict=True):
        if swatch is not None and entry.get_text() in bands:
            clear *= 1 - bands[entry.get_text()]
            swatch.set_alpha(1 - clear)
    return ax


def _observations(y_true: Any, index: pd.Index, labels: pd.Index | None) -> NDArray:
    times = row_index(y_true)
    if isinstance(times, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        same_clock = (times.tz is None) == (index.tz is None)
        if not same_clock or times.has_duplicates or not index.isin(times).any():
            raise ValueError(
                "y_true must have some of the forecast's times, each once, and a time zone only "
                "if the forecast has one. To go row by row, pass y_true.to_numpy()."
            )
        y_true = y_true.reindex(index)
    else:
        check_same_order(y_true, labels, "y_true")
    values = as_floats(y_true, "y_true")
    if values.shape not in (index.shape, (len(index), 1)):
        raise ValueError(f"y_true has shape {values.shape}, but the forecast has {index.shape}.")
    return values.ravel()


def _marks(lone: NDArray, marker: str) -> dict:
    return {"marker": marker, "markevery": lone} if lone.any() else {}
