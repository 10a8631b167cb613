"""The features and the forecaster of a `WindFarmForecaster`: its preset's, or the user's."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer

from skprob._data.tables import Table, column_names, parts_of
from skprob._data.time import row_hours, usual_step
from skprob._data.validation import Bounds, Seed, check_choice
from skprob._data.winds import parse_name
from skprob.base import check_forecaster
from skprob.forecasters import QuantileGBT, TemporalNetwork
from skprob.operation._accurate import Analogs, Pool
from skprob.operation._weather_model import WeatherModel
from skprob.preprocessing import WindFeatures

PRESETS = ("fast", "accurate")
_FEW_TREES = 50
_SHORT_HOURS = 320 * 24


def weather_model(estimator: Any, table: Table, own_kind: type) -> WeatherModel:
    """The unfitted model from the raw weather in `table` to power.

    An estimator makes its own features if it has a part of the caller's `own_kind`, or others
    that need the winds as they are.
    """
    check_forecaster(estimator)
    for place, (_, step) in enumerate(getattr(estimator, "steps", ())):
        if isinstance(step, WindFeatures):
            rest = estimator[-1] if place == len(estimator) - 2 else estimator[place + 1 :]
            return WeatherModel(clone(step), rest, estimator[:place] if place else None)
    winds = {name for name in column_names(table) if isinstance(name, str) and parse_name(name)}
    takes_raw = any(
        isinstance(part, WindFeatures | own_kind) or winds & _chosen_columns(part)
        for part in parts_of(estimator)
    )
    return WeatherModel(WindFeatures(tendency=True), estimator, takes_raw=takes_raw)


def for_history(forecaster: Any, table: Table, y: Any) -> Any:
    """A preset's forecaster, with fewer and smaller trees for a history of well under a year."""
    if not isinstance(forecaster, QuantileGBT) or np.size(y) != len(table):
        return forecaster
    step = usual_step(row_hours(table)) or 1.0
    if np.count_nonzero(pd.notna(np.asarray(y))) * step >= _SHORT_HOURS:
        return forecaster
    return forecaster.set_params(
        n_estimators=min(forecaster.n_estimators, 90), num_leaves=min(forecaster.num_leaves, 10)
    )


def lighter(trees: QuantileGBT) -> QuantileGBT:
    """Trees for one of many feeds. Averaged with the others, they lose nothing by being few."""
    if trees.n_estimators <= _FEW_TREES:
        return trees
    return trees.set_params(n_estimators=_FEW_TREES, learning_rate=0.15, n_refinements=0, cv=3)


def _chosen_columns(part: Any) -> set[Any]:
    steps = part.transformers if isinstance(part, ColumnTransformer) else []
    named = [[own] if isinstance(own, str) else own for *_, own in steps]
    return {name for own in named if isinstance(own, list | tuple) for name in own}


def default_estimator(preset: str, bounds: Bounds, random_state: Seed) -> Any:
    """An unfitted forecaster of wind features, whose fitted state holds only skprob's classes."""
    check_choice(preset, "preset", PRESETS)
    trees = QuantileGBT(bounds=bounds, random_state=random_state)
    if preset == "fast":
        return trees
    members = [
        ("trees", trees),
        ("network", TemporalNetwork(bounds=bounds, max_iter=2500, random_state=random_state)),
        ("analogs", Analogs(bounds=bounds)),
    ]
    # Out-of-fold errors misjudge the members by a few percent, each in its own way. The penalty
    # keeps the weights near equal unless a member is plainly weaker.
    return Pool(members, eta={"power_local": 0}, regularization=1e-3, bounds=bounds)
