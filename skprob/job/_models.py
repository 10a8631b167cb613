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

from skprob._data.names import fold
from skprob._data.sites import PLACE
from skprob._desk.settings import Settings
from skprob._runtime.problems import listing, quote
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
    given: dict[str, Any] = {"limit": "limit", "site": "site" if settings.site else None}
    if settings.has_capacity:
        given["capacity"] = "capacity"
    if len(feeds := {name: own for name, own in settings.feeds.items() if own}) > 1:
        given["feeds"] = feeds
    if settings.power_forecasts:
        given["power_forecasts"] = _power_columns(settings)
    if isinstance(settings.estimator, WindFarmForecaster):
        farm = clone(settings.estimator).set_params(**given)
    else:
        inner = _forecaster(settings.estimator, 1 if settings.has_capacity else None)
        farm = WindFarmForecaster(inner, preset=settings.preset, **given)
    places = pd.DataFrame.from_dict(settings.sites, orient="index").filter(PLACE)
    sites = places if settings.site and not places.empty else None
    return PortfolioForecaster(farm, sites=sites, random_state=0)


def _power_columns(settings: Settings) -> list[str]:
    """The columns of `power_forecasts`. A name stands for a column of any feed, or for a feed."""
    columns = []
    for name in settings.power_forecasts:
        found = [
            column
            for feed, own in (settings.feeds or {"": settings.columns}).items()
            for column in own
            if fold(column) in (fold(name), fold(feed + name))
            or (fold(name) == fold(feed) and len(own) == 1)
        ]
        if not found:
            raise ValueError(
                f"power_forecasts= names {quote(name)}, but the weather's usable columns are "
                f"{listing(settings.columns)}."
            )
        columns += found
    return columns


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
