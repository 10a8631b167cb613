"""The features and the forecaster of a `WindFarmForecaster`: its preset's, or the user's."""

from typing import Any

from sklearn.base import clone
from sklearn.compose import ColumnTransformer

from skprob._data.tables import Table, column_names, parts_of
from skprob._data.validation import Bounds, Seed, check_choice
from skprob._data.winds import parse_name
from skprob.base import check_forecaster
from skprob.forecasters import QuantileGBT, TemporalNetwork
from skprob.operation._accurate import Analogs, Pool
from skprob.operation._weather_model import WeatherModel
from skprob.preprocessing import WindFeatures

PRESETS = ("fast", "accurate")


def weather_model(farm: Any, table: Table) -> WeatherModel:
    """The unfitted model from raw weather to power, for the parameters of the `farm`."""
    check_choice(farm.preset, "preset", PRESETS)
    estimator = farm.estimator
    if estimator is None:
        bounds = (0, None if farm.capacity is None else 1)
        estimator = default_estimator(farm.preset, bounds, farm.random_state)
    check_forecaster(estimator)
    for place, (_, step) in enumerate(getattr(estimator, "steps", ())):
        if isinstance(step, WindFeatures):
            rest = estimator[-1] if place == len(estimator) - 2 else estimator[place + 1 :]
            return WeatherModel(clone(step), rest, estimator[:place] if place else None)
    winds = {name for name in column_names(table) if isinstance(name, str) and parse_name(name)}
    takes_raw = any(
        isinstance(part, WindFeatures | type(farm)) or winds & _chosen_columns(part)
        for part in parts_of(estimator)
    )
    return WeatherModel(WindFeatures(tendency=True), estimator, takes_raw=takes_raw)


def single_model(farm: Any, joint: WeatherModel, n_feeds: int) -> WeatherModel:
    """The model of each feed on its own. Of a preset's, only the `joint` one needs its best."""
    if farm.estimator is not None:
        return clone(joint)
    trees = default_estimator("fast", joint.estimator.bounds, farm.random_state)
    if n_feeds > 2:
        trees.set_params(n_estimators=80, n_refinements=8)
    return clone(joint).set_params(estimator=trees)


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
