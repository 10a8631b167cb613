"""Lets many ensembles share the same members at the cost of one."""

from typing import Any, Self

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skprob import predict_dist
from skprob.base import ForecasterMixin

RESULTS: dict[str, Any] = {}


def _digest(X: pd.DataFrame, *more: Any) -> str:
    return joblib.hash([list(X), pd.util.hash_pandas_object(X).to_numpy(), *more])


class Remembered(ForecasterMixin, BaseEstimator):
    """A forecaster that does not repeat a fit or a forecast on the same data."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: pd.DataFrame, y: Any) -> Self:
        self.key_ = _digest(X, np.asarray(y).tobytes(), repr(self.estimator))
        if self.key_ not in RESULTS:
            RESULTS[self.key_] = clone(self.estimator).fit(X, y)
        return self

    def predict_dist(self, X: pd.DataFrame) -> Any:
        key = _digest(X, self.key_)
        if key not in RESULTS:
            RESULTS[key] = predict_dist(RESULTS[self.key_], X)
        return RESULTS[key]
