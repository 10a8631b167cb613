"""The models that ``--model`` names."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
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
    PortfolioForecaster,
    QuantileGBT,
    QuantileNetwork,
    WindFarmForecaster,
    WindFeatures,
)
from skprob._data.sites import PLACE
from skprob.cli._ceilings import has_capacity
from skprob.cli._job import Job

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


def make_farm(name: str, job: Job) -> WindFarmForecaster:
    """The forecaster of each row of a job. The trees are its own default."""
    return WindFarmForecaster(
        None if name == "gbt" else make_model(name, 1 if has_capacity(job) else None),
        capacity="capacity" if has_capacity(job) else None,
        limit="limit",
        site="site" if job.site else None,
        preset=job.preset,
    )


def make_portfolio(name: str, job: Job) -> PortfolioForecaster:
    """`make_farm`, with the dependence between farms and times that totals and paths need."""
    places = pd.DataFrame.from_dict(job.sites, orient="index").filter(PLACE)
    sites = places if job.site and not places.empty else None
    return PortfolioForecaster(make_farm(name, job), sites=sites, random_state=0)
