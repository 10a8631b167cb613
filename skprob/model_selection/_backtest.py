"""History replayed as it was lived: refit now and then, and update in between."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skprob._data.tables import Column, Table, as_table, row_labels, take_rows, with_times
from skprob._data.validation import FloatArray, IntArray, check_choice, check_weights
from skprob._runtime.parallel import run_tasks
from skprob._runtime.warnings import one_warning
from skprob.base import (
    check_forecaster,
    final_estimator,
    fit_clone,
    partial_fit_inside,
    predict_dist,
)
from skprob.distributions import concat
from skprob.model_selection._out_of_fold import cross_val_predict_dist, measured_rows
from skprob.model_selection._split import Duration, RollingOrigin

# The rows to fit on; then, for each update, those to learn and those to forecast.
Replay = tuple[IntArray, list[tuple[IntArray, IntArray]]]


@one_warning()
def backtest(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    start: Any = None,
    step: Duration | None = None,
    update: Duration | None = None,
    end: Any = None,
    window: Duration | None = None,
    gap: Duration | None = None,
    time: Column | None = None,
    sample_weight: ArrayLike | None = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Any:
    """Replay history: refit at each origin, and forecast the rows up to the next one.

    `start`, `step`, `end`, `window`, `gap` and `time` are those of :class:`RollingOrigin`, and
    the parameters not listed here are those of :func:`out_of_fold`.

    Parameters
    ----------
    update : duration, optional
        How often, between refits, ``partial_fit`` gets the measurements that have come. `gap`
        holds for these too: ``update="1D", gap="1D"`` is a day-ahead bid, in which Wednesday's
        forecast knows Monday's power. Of a pipeline, the last step is updated.

    Returns
    -------
    Distribution or Scenarios
        The joined forecast of the rows from `start` on, as from :func:`cross_val_predict_dist`.

    See Also
    --------
    RollingOrigin : The same folds, for a search.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob import Climatology
    >>> from skprob.model_selection import backtest
    >>> X = pd.DataFrame({"wind": 5.0}, index=pd.date_range("2024-01-01", "2024-04-30"))
    >>> y = X.index.month
    >>> forecast = backtest(Climatology(), X, y, start="2024-03-01", step="MS", window="MS")
    >>> forecast.to_frame(0.5).loc[["2024-03-31", "2024-04-01"]]
                0.5
    2024-03-31  2.0
    2024-04-01  3.0
    """
    table = with_times(as_table(X), estimator, time)
    cv = RollingOrigin(start=start, step=step, end=end, window=window, gap=gap, time=time)
    shared: dict[str, Any] = {"n_jobs": n_jobs, "verbose": verbose}
    if update is None:
        return cross_val_predict_dist(
            estimator, table, y, cv=cv, sample_weight=sample_weight, missing=missing, **shared
        )
    check_choice(missing, "missing", ["raise", "skip"])
    check_forecaster(estimator)
    if not hasattr(learner := final_estimator(estimator), "partial_fit"):
        raise TypeError(
            f"update= needs partial_fit, which {type(learner).__name__} lacks. Wrap the model in "
            "TrackingForecaster or CalibratedForecaster, or leave update out."
        )
    weights = check_weights(sample_weight, table)
    replays = _plan(cv, update, table, y, measured_rows(y, table, weights, missing))
    task = partial(_replay, estimator, table, y, weights)
    forecasts = run_tasks(task, replays, label="refits", **shared)
    rows = np.concatenate([test for _, updates in replays for _, test in updates])
    return concat(forecasts).with_index(row_labels(table, rows))[np.argsort(rows)]


def _plan(cv: RollingOrigin, update: Duration, X: Table, y: Any, measured: Any) -> list[Replay]:
    replays = []
    for refit in cv._periods(X, y):
        daily = RollingOrigin(
            start=refit.origin, step=update, end=refit.end, gap=cv.gap, time=cv.time
        )
        trained, updates = refit.train[measured[refit.train]], []
        if not len(trained):
            raise ValueError("A refit has no measured row to train on. Choose a later start.")
        offered = ~measured
        offered[refit.known] = True
        for period in daily._periods(X, y):
            new = period.train[~offered[period.train]]
            offered[new] = True
            updates.append((new, period.test))
        replays.append((trained, updates))
    return replays


def _replay(estimator: Any, X: Table, y: Any, weights: FloatArray | None, replay: Replay) -> Any:
    train, updates = replay
    model = fit_clone(estimator, *(take_rows(part, train) for part in (X, y, weights)))
    forecasts = []
    for new, test in updates:
        if len(new):
            partial_fit_inside(model, *(take_rows(part, new) for part in (X, y, weights)))
        forecasts.append(predict_dist(model, take_rows(X, test)))
    return concat(forecasts)
