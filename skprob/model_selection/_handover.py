"""Taking out-of-fold forecasts from a forecaster that has ``fit_out_of_fold``."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skprob._data.tables import Table, row_labels
from skprob._data.time import row_times
from skprob._data.validation import FloatArray
from skprob.base import inputs_for


def handed_over(
    estimator: Any,
    X: Table,
    y: Any,
    weights: FloatArray | None = None,
    times: pd.DatetimeIndex | None = None,
) -> tuple[Any, Any] | None:
    """A fitted clone and its ``OutOfFold``, or None if it has no honest one to hand over.

    Give the rows' valid `times` if they may not be those that `row_times` finds in `X`.
    """
    if not may_hand_over(estimator):
        return None
    model = clone(estimator)
    steps, final = _unpack(model)
    features = inputs_for(model, X)
    for step in steps:
        features = step.fit_transform(features, y)
    if times is None and steps:
        times = row_times(X)
    if times is not None and not _same_folds(times, row_times(features)):
        return None
    unseen = getattr(final, _handover_method(type(final)))(features, y, weights)
    if unseen is None:
        return None
    return model, unseen._replace(forecast=unseen.forecast.with_index(row_labels(X, unseen.rows)))


def may_hand_over(estimator: Any) -> bool:
    """Whether `handed_over` is worth a try."""
    steps, final = _unpack(estimator)
    return bool(_handover_method(type(final))) and all(map(_ignores_target, steps))


def _handover_method(kind: type) -> str:
    """The method's name, unless a subclass has since changed how the model fits or forecasts."""
    for owner in kind.__mro__:
        for name in "fit_out_of_fold", "_fit_out_of_fold":  # The second is its earlier name.
            if name in vars(owner):
                shared = [m for m in ("fit", "predict_dist") if hasattr(owner, m)]
                return name if all(getattr(owner, m) is getattr(kind, m) for m in shared) else ""
    return ""


def _unpack(model: Any) -> tuple[list[Any], Any]:
    """The transformers of nested pipelines, and the estimator at their end."""
    if type(model) is not Pipeline:
        return [], model
    *before, last = (step for _, step in model.steps)
    inner, final = _unpack(last)
    return [step for step in before if step not in (None, "passthrough")] + inner, final


def _ignores_target(step: Any) -> bool:
    """Whether a step may be fitted on all folds at once. Of a user's class that is not known."""
    module = type(step).__module__
    # Some selectors read the target though their tags do not say so.
    if not module.startswith(("sklearn.", "skprob.")) or "feature_selection" in module:
        return False
    inner = [part for part in step.get_params().values() if hasattr(part, "fit")]
    return not get_tags(step).target_tags.required and all(map(_ignores_target, inner))


def _same_folds(times: pd.DatetimeIndex, seen: pd.DatetimeIndex | None) -> bool:
    """Whether blocks of the times that the forecaster has `seen` are blocks of the true `times`."""
    if seen is None:
        return bool(times.is_monotonic_increasing and times.is_unique)
    return np.array_equal(times.argsort(kind="stable"), seen.argsort(kind="stable")) and (
        times.nunique() == seen.nunique()
    )
