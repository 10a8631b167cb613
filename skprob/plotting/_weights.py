"""The picture of an ensemble's weights."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.validation import as_floats, check_probabilities, check_same_order
from skprob._runtime.optional import import_extra
from skprob.plotting._axes import Axes, RowAxis, get_axes, is_lone, legend_label, make_legend

_MAX_DISTINCT = 100
_BINS = 20


def plot_weights(
    weights: pd.DataFrame, *, by: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Stack the weights of an ensemble's members over time, or against any other quantity.

    Members named ``"weather model/power model"`` get a hue for each weather model.

    Parameters
    ----------
    weights : DataFrame
        A column for each member, as from an ensemble's ``predict_weights``.
    by : array-like of shape (n,), optional
        A number for each row, such as the lead time or the wind speed. The mean weights are
        drawn at each of its values, or in 20 bins of equal count if it has over 100. Rows where
        it is NaN are left out.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.plotting import plot_weights
    >>> weights = pd.DataFrame({"persistence": [0.9, 0.4, 0.1], "gbt": [0.1, 0.6, 0.9]})
    >>> ax = plot_weights(weights, by=pd.Series([1, 2, 3], name="Lead time (h)"))
    """
    if not isinstance(weights, pd.DataFrame) or weights.empty:
        raise TypeError("plot_weights takes a DataFrame with rows, as from predict_weights(X).")
    check_probabilities(weights, "weights")
    if by is not None:
        weights = _mean_by(weights, by)
    elif weights.index.has_duplicates:
        raise ValueError(
            "The index has repeated values, so the rows do not make one line. Select one run, or "
            "average over them, as with by=X['lead_hours']."
        )
    axis = RowAxis(weights.index, len(weights))
    # Bins are unevenly spaced by design, so only rows have gaps.
    x, shares = (axis.x, axis.arrange(weights)) if by is None else (weights.index, weights.values)
    labels = [legend_label(name) for name in weights.columns]

    ax = get_axes(ax, figsize=(10, 4))
    colors = _colors(labels)
    bands = ax.stackplot(x, shares.T, colors=colors, linewidth=0)
    # An area needs two rows, so one between gaps is drawn as a bar.
    if (lone := is_lone(shares[:, 0])).any():
        for top, share, color in zip(shares[lone].cumsum(1).T, shares[lone].T, colors, strict=True):
            ax.vlines(np.asarray(x)[lone], top - share, top, color=color, linewidth=4)
    axis.label(ax)
    ax.set(ylabel="Weight", ylim=(0, 1))
    ax.margins(x=0)
    entries = dict(zip(labels[::-1], bands[::-1], strict=True))
    make_legend(ax, entries, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def _mean_by(weights: pd.DataFrame, by: Any) -> pd.DataFrame:
    check_same_order(by, weights.index, "by")
    if getattr(getattr(by, "dtype", None), "kind", "") == "m":
        by = by / np.timedelta64(1, "h")
    values = as_floats(by, "by")
    if values.shape != (len(weights),) or not np.isfinite(values).any():
        raise ValueError(
            f"by must hold a number for each of the {len(weights)} rows; got shape {values.shape}."
        )
    place = pd.Series(values).where(np.isfinite(values))
    if place.nunique() > _MAX_DISTINCT:
        bins = pd.qcut(place, _BINS, labels=False, duplicates="drop")
        place = place.groupby(bins).transform("mean")
    return weights.groupby(place.to_numpy()).mean().rename_axis(getattr(by, "name", None) or "by")


def _colors(labels: list[str]) -> list[Any]:
    to_rgb = import_extra("matplotlib.colors", "plot").to_rgb
    families = [label.rpartition("/")[0] or label for label in labels]
    hues = list(dict.fromkeys(families))
    colors = []
    for number, family in enumerate(families):
        hue = hues.index(family)
        # The cycle has ten colours, so a second round of them is paler.
        strength = (1 - 0.8 * families[:number].count(family) / families.count(family)) / (
            1 + hue // 10
        )
        colors.append(1 - strength * (1 - np.array(to_rgb(f"C{hue}"))))
    return colors
