"""Probabilistic wind power forecasting for scikit-learn."""

from importlib import import_module
from typing import TYPE_CHECKING

from skprob._runtime import aliases as _aliases
from skprob._runtime.version import __version__
from skprob._runtime.warnings import ForecastWarning

_aliases.install()

# These are imported on first use, so that the command need not wait for scikit-learn to start.
if TYPE_CHECKING:
    from skprob.base import predict_dist
    from skprob.copulas import GaussianCopula, IndependenceCopula, StudentCopula, VineCopula
    from skprob.ensemble import PCSGE, CSGERegressor
    from skprob.forecasters import (
        AnalogEnsemble,
        Climatology,
        KDEForecaster,
        ParametricForecaster,
        PerLevelForecaster,
        Persistence,
        QuantileGBT,
        QuantileNetwork,
        TemporalNetwork,
    )
    from skprob.multivariate import (
        BayesianTrajectoryForecaster,
        CopulaForecaster,
        CopulaUpscaler,
        TurbineStackingForecaster,
    )
    from skprob.operation import (
        CapacityForecaster,
        IntradayForecaster,
        PooledForecaster,
        PortfolioForecaster,
        TrackingForecaster,
        WindFarmForecaster,
    )
    from skprob.postprocessing import (
        EMOS,
        CalibratedForecaster,
        EnsembleDressing,
        KalmanErrorForecaster,
        RiskIndexForecaster,
    )
    from skprob.preprocessing import WindFeatures

__all__ = [
    "EMOS",
    "PCSGE",
    "AnalogEnsemble",
    "BayesianTrajectoryForecaster",
    "CSGERegressor",
    "CalibratedForecaster",
    "CapacityForecaster",
    "Climatology",
    "CopulaForecaster",
    "CopulaUpscaler",
    "EnsembleDressing",
    "ForecastWarning",
    "GaussianCopula",
    "IndependenceCopula",
    "IntradayForecaster",
    "KDEForecaster",
    "KalmanErrorForecaster",
    "ParametricForecaster",
    "PerLevelForecaster",
    "Persistence",
    "PooledForecaster",
    "PortfolioForecaster",
    "QuantileGBT",
    "QuantileNetwork",
    "RiskIndexForecaster",
    "StudentCopula",
    "TemporalNetwork",
    "TrackingForecaster",
    "TurbineStackingForecaster",
    "VineCopula",
    "WindFarmForecaster",
    "WindFeatures",
    "__version__",
    "predict_dist",
]

# Where the names above are looked for, in the order of the layers.
_HOMES = (
    "base",
    "preprocessing",
    "forecasters",
    "copulas",
    "postprocessing",
    "ensemble",
    "multivariate",
    "operation",
)


def _public_modules() -> list[str]:
    from pkgutil import iter_modules

    return [found.name for found in iter_modules(__path__) if not found.name.startswith("_")]


def __dir__() -> list[str]:
    return sorted({*__all__, *_public_modules(), *(name for name in globals() if "__" in name)})


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in __all__:
            homes = (import_module(f"skprob.{home}") for home in _HOMES)
            globals()[name] = next(vars(home)[name] for home in homes if name in home.__all__)
            return globals()[name]
        if name in _public_modules():
            return import_module(f"skprob.{name}")
        raise AttributeError(f"module 'skprob' has no attribute {name!r}")
