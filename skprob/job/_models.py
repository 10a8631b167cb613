"""The estimator of a job, around the forecaster that it was given or that a name stands for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.utils import get_tags

from skprob._data.sites import PLACE
from skprob._desk.settings import Settings
from skprob.forecasters import (
    AnalogEnsemble,
    Climatology,
    KDEForecaster,
    ParametricForecaster,
    QuantileNetwork,
)
from skprob.operation import PortfolioForecaster, WindFarmForecaster
from skprob.preprocessing import WindFeatures

MODELS: dict[str, Callable[..., Any]] = {
    "analogs": AnalogEnsemble,
    "kde": KDEForecaster,
    "network": QuantileNetwork,
    "parametric": partial(ParametricForecaster, make_pipeline(SplineTransformer(), Ridge())),
    "climatology": Climatology,
}


def make_model(settings: Settings) -> PortfolioForecaster:
    """The forecaster of each row, with the dependence that totals and paths need."""
    farm = WindFarmForecaster(
        _forecaster(settings.estimator, 1 if settings.has_capacity else None),
        capacity="capacity" if settings.has_capacity else None,
        limit="limit",
        site="site" if settings.site else None,
        preset=settings.preset,
    )
    places = pd.DataFrame.from_dict(settings.sites, orient="index").filter(PLACE)
    sites = places if settings.site and not places.empty else None
    return PortfolioForecaster(farm, sites=sites, random_state=0)


def _forecaster(chosen: Any, ceiling: float | None) -> Any:
    """None stands for the trees, or whatever the preset chooses in their place."""
    if not isinstance(chosen, str):
        return chosen
    if chosen == "gbt":
        return None
    forecaster = clone(MODELS[chosen](bounds=(0, ceiling)))
    if "random_state" in forecaster.get_params():
        forecaster.set_params(random_state=0)
    if get_tags(forecaster).input_tags.allow_nan:
        return make_pipeline(WindFeatures(), forecaster)
    # As a DataFrame, so that the forecaster still sees the times.
    imputer = SimpleImputer(keep_empty_features=True).set_output(transform="pandas")
    return make_pipeline(WindFeatures(), imputer, forecaster)
