"""The models that ``--model`` names."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.utils import get_tags

from skprob import (
    AnalogEnsemble,
    Climatology,
    KDEForecaster,
    ParametricForecaster,
    QuantileGBT,
    QuantileNetwork,
    WindFeatures,
)

BASELINE = "climatology"
MODELS: dict[str, Callable[..., Any]] = {
    "gbt": QuantileGBT,
    "analogs": AnalogEnsemble,
    "kde": KDEForecaster,
    "network": QuantileNetwork,
    "parametric": partial(ParametricForecaster, make_pipeline(SplineTransformer(), Ridge())),
    BASELINE: Climatology,
}


def make_model(name: str, capacity: float | None, step: float | None = None) -> Pipeline:
    """A pipeline from weather to power, which gives the same forecast on every run."""
    forecaster = clone(MODELS[name](bounds=(0, capacity)))
    if "random_state" in forecaster.get_params():
        forecaster.set_params(random_state=0)
    if get_tags(forecaster).input_tags.allow_nan:
        return make_pipeline(WindFeatures(step=step), forecaster)
    # As a DataFrame, so that the forecaster still sees the times.
    imputer = SimpleImputer(keep_empty_features=True).set_output(transform="pandas")
    return make_pipeline(WindFeatures(step=step), imputer, forecaster)
