"""The ten farms of GEFCom2014 (Hong et al., 2016), as the benchmarks use them."""

from functools import cache
from typing import Any, NamedTuple

import pandas as pd
from _common import data_folder
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import Bunch

from skprob import QuantileGBT, WindFeatures
from skprob.datasets import load_gefcom2014

FARMS = [f"zone{number}" for number in range(1, 11)]
LAST_TRAINING_HOUR = pd.Timestamp("2013-07-01 00:00")


class Split(NamedTuple):
    X_train: pd.DataFrame
    y_train: Any
    X_test: pd.DataFrame
    y_test: Any


@cache
def gefcom() -> Bunch:
    """All farms' weather `X`, power `y` and `columns`. Shared, so do not write to them."""
    return load_gefcom2014(data_folder("gefcom2014"))


def farm_table(farm: str) -> tuple[pd.DataFrame, pd.Series]:
    """A farm's own wind with the others' at 100 m, and its power: NaN where not measured."""
    data = gefcom()
    return data.X[data.columns[farm]], data.y[farm]


def default_pipeline(**params: Any) -> Pipeline:
    """`WindFeatures` and a seeded `QuantileGBT`, which takes `params`."""
    model = QuantileGBT(bounds=(0, 1), random_state=0).set_params(**params)
    return make_pipeline(WindFeatures(), model)


def split(X: pd.DataFrame, y: Any, last_training_hour: Any = LAST_TRAINING_HOUR) -> Split:
    """Train to 1 July 2013 and test on the rest, without the hours that lack any of `y`."""
    measured = pd.DataFrame(y).notna().all(axis=1)
    past = X.index <= last_training_hour
    return Split(X[measured & past], y[measured & past], X[measured & ~past], y[measured & ~past])


def farm_split(farm: str, *, features: bool = False) -> Split:
    """`split` of a farm's table, which has been through `WindFeatures` if `features`."""
    X, y = farm_table(farm)
    return split(WindFeatures().fit_transform(X) if features else X, y)


def compact_split(farm: str) -> Split:
    """`split` of 41 features: those of the farm's own wind, and the other farms' speeds."""
    X, y = farm_table(farm)
    features = WindFeatures().fit_transform(X)
    return split(features.filter(regex=rf"_{farm}(_|$)|^hour|^wind_speed_100m_zone\d+$"), y)
