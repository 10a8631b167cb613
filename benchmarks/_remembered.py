"""Lets many ensembles share the same members at the cost of one."""

import hashlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skprob import predict_dist
from skprob.base import ForecasterMixin

_results: dict[str, Any] = {}


def forget() -> None:
    """Free the memory that the fits and forecasts take."""
    _results.clear()


def _digest(X: pd.DataFrame, *more: bytes) -> str:
    parts = [repr(list(X)).encode(), X.index.values.tobytes(), X.to_numpy(float).tobytes(), *more]
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _once(key: str, compute: Callable[[], Any]) -> Any:
    if key not in _results:
        _results[key] = compute()
    return _results[key]


class Remembered(ForecasterMixin, BaseEstimator):
    """A forecaster of numeric tables that does not repeat a fit or a forecast on the same data.

    `name` must differ between estimators that differ.
    """

    def __init__(self, name: str, estimator: Any) -> None:
        self.name = name
        self.estimator = estimator

    def __sklearn_clone__(self) -> Self:
        # The estimator is cloned when it is really fitted.
        return type(self)(self.name, self.estimator)

    def fit(self, X: pd.DataFrame, y: Any) -> Self:
        self.key_ = _digest(X, np.asarray(y).tobytes(), self.name.encode())
        _once(self.key_, lambda: clone(self.estimator).fit(X, y))
        return self

    def predict_dist(self, X: pd.DataFrame) -> Any:
        return _once(_digest(X, self.key_.encode()), lambda: predict_dist(_results[self.key_], X))
