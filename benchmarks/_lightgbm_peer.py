"""The usual way to forecast quantiles with LightGBM: a model for each of 19 levels."""

import lightgbm as lgb
import numpy as np
from numpy.typing import ArrayLike

from skprob.distributions import Quantiles

LEVELS = np.arange(1, 20) / 20
N_TREES = 500
PARAMS = {
    "objective": "quantile",
    "learning_rate": 0.05,
    "min_data_in_leaf": 30,
    "bagging_fraction": 0.75,
    "bagging_freq": 1,
    "seed": 0,
    "verbosity": -1,
}


def lightgbm_forecast(X_train: ArrayLike, y_train: ArrayLike, X_test: ArrayLike) -> Quantiles:
    """Fit and forecast power as a share of capacity; the quantiles are sorted and clipped."""
    data = lgb.Dataset(np.asarray(X_train), np.asarray(y_train))
    values = [
        lgb.train(PARAMS | {"alpha": level}, data, N_TREES).predict(np.asarray(X_test))
        for level in LEVELS
    ]
    return Quantiles(np.clip(np.column_stack(values), 0, 1), LEVELS, bounds=(0, 1))
