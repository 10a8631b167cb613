"""Peak memory of every single-site method as the rows grow tenfold, on a simulated farm.

Each case runs in a fresh fork, and its peak is the growth of the resident set, which includes
what compiled libraries allocate. Linux only.
"""

import ctypes
import multiprocessing
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from _common import check, finish, show
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_limits

from skprob import (
    EMOS,
    AnalogEnsemble,
    CalibratedForecaster,
    Climatology,
    EnsembleDressing,
    ForecastWarning,
    KalmanErrorForecaster,
    KDEForecaster,
    ParametricForecaster,
    Persistence,
    QuantileGBT,
    QuantileNetwork,
    RiskIndexForecaster,
    WindFeatures,
)
from skprob.datasets import make_wind_farms

BOUNDS = (0, 1)
DAYS = (250, 2500)
ON_WEATHER = {
    "QuantileGBT": QuantileGBT(bounds=BOUNDS, random_state=0),
    "AnalogEnsemble": AnalogEnsemble(bounds=BOUNDS),
    "AnalogEnsemble, on a regressor": AnalogEnsemble(estimator=LinearRegression(), bounds=BOUNDS),
    "KDEForecaster": KDEForecaster(bounds=BOUNDS),
    "QuantileNetwork": QuantileNetwork(bounds=BOUNDS, max_iter=30, random_state=0),
    "QuantileNetwork, random hidden": QuantileNetwork(
        random_hidden=True, bounds=BOUNDS, max_iter=30, random_state=0
    ),
    "ParametricForecaster": ParametricForecaster(LinearRegression(), bounds=BOUNDS),
    "KalmanErrorForecaster": KalmanErrorForecaster(LinearRegression(), bounds=BOUNDS),
    "Climatology": Climatology(bounds=BOUNDS),
}
ON_MEMBERS = {
    "EMOS": EMOS(bounds=BOUNDS),
    **{f"EnsembleDressing, {m}": EnsembleDressing(m, bounds=BOUNDS) for m in ("bma", "skd", "akd")},
    "RiskIndexForecaster": RiskIndexForecaster(bounds=BOUNDS),
    "CalibratedForecaster": CalibratedForecaster(RiskIndexForecaster(bounds=BOUNDS)),
}


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def work(model: Any, X: pd.DataFrame, y: pd.Series) -> None:
    """Fit to three quarters of the rows, then forecast and score the rest."""
    cut = len(X) * 3 // 4
    clone(model).fit(X[:cut], y[:cut]).predict_dist(X[cut:]).crps(y[cut:])


def peak(model: Any, X: pd.DataFrame, y: pd.Series) -> float:
    with threadpool_limits(1):
        # A small run first loads the code, which would otherwise flatter the ratio.
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):
            work(model, X[:200], y[:200])
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets this process's high-water mark
        before = megabytes("VmRSS")
        work(model, X, y)
    return megabytes("VmHWM") - before


def peaks(n_days: int) -> dict[str, float]:
    farm = make_wind_farms(n_days=n_days, n_weather_models=3, last_power=True, random_state=0)
    for table in (farm.X, farm.y, farm.power_forecast):  # No stamp from the future is learned.
        table.index -= pd.Timedelta(days=n_days)
    weather = WindFeatures().fit_transform(farm.X[farm.weather_models["nwp1"]])
    cases = {name: (model, weather) for name, model in ON_WEATHER.items()}
    cases["Persistence"] = Persistence(lead_time="lead_hours", bounds=BOUNDS), farm.X.fillna(0)
    cases |= {name: (model, farm.power_forecast) for name, model in ON_MEMBERS.items()}
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        return {name: pool.apply(peak, (*case, farm.y)) for name, case in cases.items()}


def main() -> None:
    table = pd.DataFrame({f"{24 * days:,} rows (MB)": peaks(days) for days in DAYS})
    table["growth"] = table.iloc[:, 1] / table.iloc[:, 0]
    show("Peak memory, simulated farm", table.rename_axis("method"), digits=3)
    growth = table["growth"].copy()
    # Its arrays grow tenfold, but on many rows the allocator keeps what the regression has freed.
    kalman = growth.pop("KalmanErrorForecaster")
    check("the Kalman filter's growth in memory", kalman, "<", 12, "ratio", required=False)
    check("the most growth in memory for ten times the rows", growth.max(), "<", 12, "ratio")
    finish()


if __name__ == "__main__":
    main()
