"""Signs that usable inputs are not what the user meant. Each is a sentence for a warning."""

from collections.abc import Iterator

import pandas as pd

from skprob.cli._console import count
from skprob.io._problems import listing, quote

# Energy in half an hour is at most half the capacity, and in a quarter of an hour less still.
_LOW_PEAK = 0.55
# A turbine's own anemometer ranks the hours this well, and no weather forecast for a farm does.
_MEASURED_CORRELATION = 0.97
_FEWEST_TO_CORRELATE = 100


def extent(y: pd.Series) -> str:
    """The name of the target, with its least and greatest value."""
    return f"{quote(y.name)} runs from {y.min():.8g} to {y.max():.8g}"


def doubt_history(X: pd.DataFrame, y: pd.Series, capacity: float | None) -> Iterator[str]:
    """Point out a capacity that does not fit the target, and columns that look measured."""
    if capacity and y.max() < _LOW_PEAK * capacity:
        yield (
            f"{extent(y)} only. Is --capacity {capacity:.8g} in its unit? For energy, give the "
            "most that one row can hold."
        )
    if capacity and (n_above := (y > 1.02 * capacity).sum()):
        yield (
            f"{extent(y)}, well above --capacity {capacity:.8g} in {count(n_above, 'row')}. No "
            "forecast will pass the capacity."
        )
    both = pd.concat([X, y], axis="columns", sort=False)
    correlations = both.corr("spearman", min_periods=_FEWEST_TO_CORRELATE).iloc[:-1, -1]
    measured = correlations.to_numpy() > _MEASURED_CORRELATION
    if measured.any():
        yield (
            f"{listing(X.columns[measured])} follows {quote(y.name)} as closely as a measurement. "
            "If it is no forecast, name it in --ignore, or the intervals will be far too narrow."
        )


def doubt_weather(X: pd.DataFrame, X_next: pd.DataFrame) -> Iterator[str]:
    """Point out where the rows to forecast are unlike those of the history."""
    if n_seen := X_next.index.isin(X.index).sum():
        yield f"the model is fitted on {n_seen:,} of these times, so do not score them."
    past, coming = hours_apart(X), hours_apart(X_next)
    if past and coming and past != coming:
        yield (
            f"rows are {60 * coming:g} minutes apart, but {60 * past:g} in the history. Each "
            "forecast is of one value like the history's, not of a sum or a mean of several."
        )
    outside = (X_next.lt(X.min()) | X_next.gt(X.max())).sum() > X_next.count() / 2
    if outside.any():
        names = listing(X.columns[outside])
        yield f"most of {names} lies outside the history's range. Is the unit the same?"
    if (new_gaps := X.columns[X_next.isna().any() & X.notna().all()]).size:
        n_rows = count(X_next[new_gaps].isna().any(axis=1).sum(), "row")
        yield (
            f"{listing(new_gaps)} is missing in {n_rows} but never in the history, so the "
            "forecast is less sure there than it says."
        )


def hours_apart(table: pd.DataFrame) -> float:
    """The commonest time from one row to the next, or 0 if there are too few rows to tell."""
    steps = table.index.sort_values().to_series().diff().mode()
    return steps.iloc[0].total_seconds() / 3600 if len(table) > 3 else 0.0
