"""One table of the main scores, for several forecasts and by group."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skprob._data.tables import row_index
from skprob._data.validation import (
    FloatArray,
    IntArray,
    check_same_order,
    check_share,
    same_labels,
    weights_or_ones,
)
from skprob.distributions import (
    Forecast,
    Scenarios,
    check_observed,
    check_scenarios,
    named_forecasts,
)
from skprob.metrics._calibration import sharpness
from skprob.metrics._joint import total_crps
from skprob.metrics._long_run import index_times
from skprob.metrics._point import bias, mae, rmse
from skprob.metrics._scores import coverage, crps, pinball_loss

Score = Callable[..., float]

# Read from the local clock, on which a day may have 23 or 25 hours.
_CALENDAR: dict[str, Callable[[pd.DatetimeIndex], pd.Index]] = {
    "hour": lambda times: times.hour,
    "day": lambda times: times.to_period("D"),
    "month": lambda times: times.to_period("M"),
    "year": lambda times: times.year,
}


def evaluate(
    y_true: ArrayLike,
    forecasts: Mapping[Any, Forecast] | Forecast,
    *,
    by: Any = None,
    reference: Any = None,
    nominal: float = 0.8,
    scores: Mapping[str, Score] | None = None,
    sample_weight: ArrayLike | None = None,
) -> pd.DataFrame:
    """A table of the main scores, with a row for each forecast, or for each forecast and group.

    Parameters
    ----------
    y_true : array-like of shape (n,) or (n, n_outputs)
    forecasts : dict of Distribution or Scenarios, or a single one
        ``{name: forecast}``, all of the same rows.
    by : str, array-like of shape (n,), or a list of those, optional
        A label for each row, such as ``X["lead_time"]``; the name of an index level; "hour",
        "day", "month" or "year" of the timestamps; or "output" for each site or lead time of
        `Scenarios`. A group with no measurement has no row.
    reference : optional
        The name of one of the forecasts. Adds ``skill``, the share of its CRPS that is saved.
    nominal : float, default=0.8
        The probability of the central interval.
    scores : dict of callable, optional
        ``{column: score}`` to use in place of the main scores.
    sample_weight : array-like of shape (n,), optional

    Returns
    -------
    DataFrame
        ``crps``, ``pinball_loss``, ``mae``, ``rmse``, ``bias``, the interval's ``coverage`` and
        ``width``, ``total_crps`` for `Scenarios`, and ``count``, the number of observations.
        With `scores`, ``skill`` is that of the first.

    See Also
    --------
    diebold_mariano : Tests the difference between two forecasts.
    skprob.plotting.plot_score_by : Draws a score by group.

    Examples
    --------
    >>> from skprob.distributions import Normal
    >>> from skprob.metrics import evaluate
    >>> forecasts = {"sharp": Normal([1, 2], 0.1), "vague": Normal([1, 2], 1.0)}
    >>> evaluate([1.0, 2.0], forecasts, reference="vague")[["crps", "skill"]].round(3)
            crps  skill
    model
    sharp  0.023    0.9
    vague  0.234    0.0
    """
    named = named_forecasts(forecasts, y_true)
    if reference is not None and reference not in named:
        raise ValueError(f"reference must name one of {list(named)}; got {reference!r}.")
    first = _check_alike(named)
    observed = {
        name: check_observed(y_true, forecast, sample_weight) for name, forecast in named.items()
    }
    weights = weights_or_ones(sample_weight, len(first))
    indexes = [index for index in (first.index, row_index(y_true)) if index is not None]
    keys, by_output = _keys(by, indexes, len(first))
    if scores is None:
        scores = _main_scores(nominal, isinstance(first, Scenarios) and not by_output)
    elif not isinstance(scores, Mapping) or not scores:
        raise ValueError("scores must be a dict of at least one score, such as {'mae': mae}.")

    outputs = check_scenarios(first, "by='output'").names if by_output else None
    labels, records = [], []
    for name, forecast in named.items():
        indexed = forecast.with_index(indexes[0]) if indexes else forecast
        for output, y, whole in _outputs(observed[name], indexed, outputs):
            counts = np.count_nonzero(~np.isnan(y.reshape(len(y), -1)), axis=1) * (weights > 0)
            for group, rows in _groups(keys, counts > 0):
                part = whole if len(rows) == len(whole) else whole[rows]
                options = {} if sample_weight is None else {"sample_weight": weights[rows]}
                record = {key: score(y[rows], part, **options) for key, score in scores.items()}
                labels.append((name, *output, *group))
                records.append(record | {"count": counts[rows].sum()})
    if not records:
        raise ValueError("There is no measured row with a positive weight to score.")

    levels = ["model", *(["output"] if by_output else []), *(key.name for key in keys)]
    table = pd.DataFrame(records, _index_in_order(labels, levels))
    if reference is not None:
        leading = dict(zip(labels, table.iloc[:, 0], strict=True))
        baseline = np.array([leading[reference, *label[1:]] for label in labels])
        table.insert(1, "skill", 1 - table.iloc[:, 0] / np.where(baseline > 0, baseline, np.nan))
    return table.set_axis(table.index.get_level_values(0)) if len(levels) == 1 else table


def _index_in_order(labels: list[tuple], names: list[Any]) -> pd.MultiIndex:
    """An index whose levels keep the user's order, so that pandas treats it as sorted."""
    columns = (pd.Index(list(column), tupleize_cols=False) for column in zip(*labels, strict=True))
    codes, levels = zip(*(column.factorize() for column in columns), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def _main_scores(nominal: float, joint: bool) -> dict[str, Score]:
    def width(y: FloatArray, forecast: Forecast, **options: Any) -> float:
        return sharpness(forecast, nominal, **options)

    return {
        "crps": crps,
        "pinball_loss": pinball_loss,
        "mae": mae,
        "rmse": rmse,
        "bias": bias,
        "coverage": partial(coverage, nominal=check_share(nominal, "nominal")),
        "width": width,
        **({"total_crps": total_crps} if joint else {}),
    }


def _check_alike(named: dict[Any, Any]) -> Any:
    """Refuse forecasts of different rows or outputs, and return one of them."""
    name, first = max(named.items(), key=lambda item: item[1].index is not None)
    for other, forecast in named.items():
        if forecast.index is not None and not same_labels(forecast.index, first.index):
            raise ValueError(
                f"The forecasts {name!r} and {other!r} have different indexes. Select the same "
                "rows of both, or use with_index if only the labels differ."
            )
        if set(getattr(forecast, "names", ())) != set(getattr(first, "names", ())):
            raise ValueError(f"The forecasts {name!r} and {other!r} have different outputs.")
    return first


def _keys(by: Any, indexes: list[pd.Index], n_rows: int) -> tuple[list[pd.Index], bool]:
    """The named labels of the rows for each key, and whether outputs are kept apart."""
    if isinstance(by, pd.DataFrame):
        by = [column for _, column in by.items()]
    known = {"output", *_CALENDAR, *(name for index in indexes for name in index.names)}
    several = isinstance(by, list | tuple) and all(
        np.ndim(key) > 0 or (isinstance(key, str) and key in known) for key in by
    )
    keys: list[pd.Index] = []
    by_output = False
    for key in [] if by is None else by if several else [by]:
        if isinstance(key, str) and key == "output":
            by_output = True
            continue
        check_same_order(key, indexes[0] if indexes else None, "by")
        if not isinstance(key, str) and np.shape(key) != (n_rows,):
            raise ValueError(f"by has shape {np.shape(key)}; give a label a row, ({n_rows},).")
        labels = _named_key(key, indexes) if isinstance(key, str) else pd.Index(key)
        if labels.hasnans:
            raise ValueError(f"by has no label for {labels.isna().sum()} rows. Fill or drop them.")
        default = f"group_{len(keys) + 1}" if keys else "group"
        keys.append(labels.rename(default) if labels.name is None else labels)
    return keys, by_output


def _named_key(key: str, indexes: list[pd.Index]) -> pd.Index:
    for index in indexes:
        if key in index.names:
            return index.get_level_values(key)
        if key in _CALENDAR and (times := index_times(index)) is not None:
            return _CALENDAR[key](times.tz_localize(None)).rename(key)
    raise ValueError(
        f"by={key!r} is not the name of an index level, 'output', or one of {list(_CALENDAR)} "
        f"with one level of timestamps. Give the labels themselves, as in by=X[{key!r}]."
    )


def _outputs(y: FloatArray, forecast: Any, names: Any) -> Iterator[tuple[tuple, FloatArray, Any]]:
    if names is None:
        yield (), y, forecast
        return
    for name in names:
        yield (name,), y[:, forecast.names.index(name)], forecast.marginal(name)


def _groups(keys: list[pd.Index], used: np.ndarray) -> Iterator[tuple[tuple, IntArray]]:
    rows = np.flatnonzero(used)
    if keys:
        for group, members in pd.Series(rows).groupby([key[rows] for key in keys], observed=True):
            yield group, members.to_numpy()
    elif rows.size:
        yield (), rows
