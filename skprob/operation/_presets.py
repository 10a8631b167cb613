"""The forecaster that `WindFarmForecaster` uses if it is given none."""

from typing import Any

from skprob._data.validation import Bounds, Seed, check_choice
from skprob.forecasters import QuantileGBT, TemporalNetwork
from skprob.operation._accurate import Analogs, Pool

PRESETS = ("fast", "accurate")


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
