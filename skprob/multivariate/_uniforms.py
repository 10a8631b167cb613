"""From fitted marginals to what a copula learns from: each measurement's place in its forecast."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skprob._data.validation import FloatArray, IntArray
from skprob._runtime.parallel import run_tasks
from skprob.model_selection import OutOfFold
from skprob.multivariate._marginals import Marginal, fit_marginal, pit_values
from skprob.multivariate._pooled_marginals import fit_pooled
from skprob.multivariate._smoothing import fit_smoothing


class Request(NamedTuple):
    """What is wanted of every marginal."""

    seed: int
    in_shares: bool
    keep: IntArray
    """The rows whose out-of-fold forecasts are returned."""
    slots: IntArray | None
    """The rows of each run and lead, if the smoothing is to be chosen."""


class Fitted(NamedTuple):
    """One output's model, and what its out-of-fold forecasts show."""

    model: Any
    pit: FloatArray
    smoothing: float
    unseen: OutOfFold


def fit_marginals(tasks: list[Marginal], request: Request, site: Any, **jobs: Any) -> list[Fitted]:
    """Fit a model for each task or, if they have a `site` column, one for all."""
    if site is not None:
        pooled = zip(enumerate(tasks), fit_pooled(tasks, site), strict=True)
        return [_judged(request, *task, *fitted) for task, fitted in pooled]
    return run_tasks(partial(_fit_one, request), enumerate(tasks), label="models", **jobs)


def _fit_one(request: Request, task: tuple[int, Marginal]) -> Fitted:
    return _judged(request, *task, *fit_marginal(task[1]))


def _judged(
    request: Request, position: int, task: Marginal, model: Any, unseen: OutOfFold
) -> Fitted:
    rows, forecast, _ = unseen
    if not len(rows):
        return Fitted(model, np.full(len(task.y), np.nan), np.nan, unseen)
    upper = forecast.bounds[1]
    if request.in_shares and 1.5 < upper < np.inf:
        raise ValueError(
            f"The estimator's upper bound is {upper:g}, but where sites has a capacity it works on "
            "shares of that. Use bounds=(0, 1)."
        )
    # A mean, since a model with no bounds may overshoot in a few rows.
    if request.in_shares and (typical := forecast.median().mean()) > 1.5:
        raise ValueError(
            f"The forecasts of {task.name!r} average {typical:.3g}, but where sites has a "
            "capacity the estimator must forecast shares of that. Fit it on power / capacity."
        )
    rng = np.random.default_rng([request.seed, position])
    pit = pit_values(forecast, rows, task.y, rng)
    smoothing = 0.0
    if request.slots is not None:
        smoothing = fit_smoothing(forecast, rows, task.y, pit, task.weights, request.slots, rng)
    kept = np.isin(rows, request.keep)
    return Fitted(model, pit, smoothing, OutOfFold(rows[kept], forecast[kept], []))
