"""What each weather feed was worth: its weight over time, and the loss without it."""

from typing import Any

import numpy as np
import pandas as pd

from skprob._data.date_axis import format_dates
from skprob._desk.forecast import Forecast
from skprob.distributions import Quantiles
from skprob.metrics import pinball_loss


def feed_tables(forecast: Forecast, measured: Any) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """A row for each feed, and their weights day by day; None unless there were several.

    `measured` has a value for each row of the forecast's distribution, NaN if it is not scored.
    The loss without a feed is that of the same model, as if the feed had been lost throughout.
    """
    issues = forecast._issues
    if any(issue.feeds is None for issue in issues):
        return None
    weighed = pd.concat([issue.feeds for issue in issues])
    # A feed that a model was fitted without had no weight in its forecasts.
    weights = pd.DataFrame(weighed.xs("weight", axis=1, level=1)).fillna(0)
    y = np.asarray(measured, dtype=float)
    scored, rows = ~np.isnan(y), {}
    for feed in weights.columns:
        without = weighed[feed].drop(columns="weight")
        levels = without.columns.astype(float).to_numpy()
        given = forecast.distribution.quantile(levels)
        losses = [
            pinball_loss(y[scored], Quantiles(np.sort(values[scored]), levels), levels=levels)
            if scored.any()
            else np.nan
            for values in (given, np.where(without.isna(), given, without))
        ]
        rows[feed] = {
            "weight": weights[feed].mean(),
            "used": (weights[feed] > 0).mean(),
            "pinball": losses[0],
            "pinball_without": losses[1],
            "change": losses[1] / losses[0] - 1 if losses[0] else np.nan,
        }
    days = pd.DatetimeIndex(weights.index).tz_localize(None).normalize().rename("day")
    by_day = weights.groupby(days).mean().rename_axis(columns="feed")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("feed"), by_day


def plot_feed_weights(weights: pd.DataFrame, ax: Any) -> Any:
    """Stack the weights of each day."""
    edges = weights.index.append(weights.index[-1:] + pd.Timedelta("1D"))
    heights = np.vstack([weights, weights.iloc[-1:]]).T
    areas = ax.stackplot(edges, heights, step="post", alpha=0.85)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1), ylabel="weight")
    names = [str(name).replace("$", r"\$") for name in weights.columns]
    ax.legend(areas[::-1], names[::-1], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    format_dates(ax)
    return ax
