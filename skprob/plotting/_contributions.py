"""The picture of why a forecast is what it is."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_scalar

from skprob.plotting._axes import Axes, RowAxis, get_axes, legend_label, make_legend, plain


def plot_contributions(
    contributions: pd.DataFrame | pd.Series, *, n_features: int = 8, ax: Axes | None = None
) -> Axes:
    """Show how much each feature adds to the baseline to give the point forecast.

    One row is drawn as a waterfall. Several are drawn along their index, with the features that
    raise the forecast stacked above the baseline and those that lower it below.

    Parameters
    ----------
    contributions : DataFrame or Series
        The result of ``explain(X)``, or one of its rows.
    n_features : int, default=8
        The features that get their own colour or bar. The smaller ones are added up.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    skprob.QuantileGBT.explain : Gives the contributions.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.plotting import plot_contributions
    >>> ax = plot_contributions(pd.Series({"speed": 14.0, "direction": -3.0, "baseline": 20.0}))
    """
    check_scalar(n_features, "n_features", Integral, min_val=1)
    table = contributions.to_frame().T if isinstance(contributions, pd.Series) else contributions
    if not isinstance(table, pd.DataFrame) or table.empty or table.columns[-1] != "baseline":
        raise TypeError(
            "plot_contributions takes rows of explain(X), whose last column is 'baseline'."
        )
    if table.index.has_duplicates or (len(table) > 1 and table.index.nlevels > 1):
        raise ValueError("The rows do not make one line. Select those of one site and one run.")
    baseline, effects = table.iloc[:, -1], table.iloc[:, :-1]
    effects = effects.iloc[:, np.argsort(-effects.abs().mean().to_numpy(), kind="stable")]
    if (n_others := effects.shape[1] - n_features) > 1:
        others = effects.iloc[:, n_features:].sum(axis=1).rename(f"{n_others} others")
        effects = pd.concat([effects.iloc[:, :n_features], others], axis=1)
    if len(table) == 1:
        return _waterfall(get_axes(ax, figsize=(8, 4)), effects.iloc[0], baseline.iloc[0])
    return _stacks(get_axes(ax, figsize=(10, 4)), effects, baseline, n_others > 1)


def _waterfall(ax: Axes, effects: pd.Series, baseline: float) -> Axes:
    places, ends = np.arange(len(effects)), baseline + effects.cumsum()
    colors = np.where(effects > 0, "C0", "C3").tolist()
    bars = ax.barh(places, effects, left=ends - effects, color=colors)
    ax.bar_label(bars, [f"{effect:+.3g}" for effect in effects], padding=3)
    ax.axvline(baseline, color="gray", linestyle=":", label="baseline")
    ax.axvline(ends.iloc[-1], color="black", label="forecast")
    ax.set_yticks(places, [plain(name) for name in effects.index])
    ax.invert_yaxis()
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    ax.set_xlabel("Point forecast")
    make_legend(ax)
    return ax


def _stacks(ax: Axes, effects: pd.DataFrame, baseline: pd.Series, has_others: bool) -> Axes:
    axis = RowAxis(effects.index, len(effects))
    parts, start = axis.arrange(effects), axis.arrange(baseline.to_frame())[:, 0]
    colors = [f"C{number}" for number in range(parts.shape[1] - has_others)] + ["lightgray"]
    entries: dict[str, Any] = {}
    for side in parts.clip(min=0), parts.clip(max=0):
        ends = start[:, None] + side.cumsum(axis=1)
        for name, end, size, color in zip(effects.columns, ends.T, side.T, colors, strict=False):
            entries[legend_label(name)] = ax.fill_between(
                axis.x, end - size, end, color=color, linewidth=0
            )
    (entries["baseline"],) = ax.plot(axis.x, start, color="black", linestyle=":")
    (entries["forecast"],) = ax.plot(axis.x, start + parts.sum(axis=1), color="black")
    axis.label(ax)
    ax.set_ylabel("Point forecast")
    ax.margins(x=0)
    make_legend(ax, entries, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
