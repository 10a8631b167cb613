"""Tables 2 to 4 of Thorarinsdottir et al. on the GEFCom2014 total, and the sampler's speed."""

import numpy as np
import pandas as pd
from _common import finish, show, target, timed
from _gefcom import FARMS, default_pipeline, gefcom

from skprob import BayesianTrajectoryForecaster, CopulaForecaster
from skprob.datasets import make_wind_farms
from skprob.metrics import coverage, crps, mae, rmse
from skprob.model_selection import backtest
from skprob.preprocessing import to_wide

ROLLING = {"start": "2013-07-01", "step": "7D", "window": "100D", "n_jobs": -1}
STRUCTURES = ["full", "independent_errors", "independent"]


def scores(y, forecast):
    measures = {"MAE": mae, "RMSE": rmse, "CRPS": crps}
    row = {name: score(y, forecast) for name, score in measures.items()}
    return row | {"80 % coverage": coverage(y, forecast, 0.8)}


def accuracy():
    data = gefcom()
    winds = data.X.filter(regex="^[uv]100")
    speed = np.mean([np.hypot(winds[f"u100_{f}"], winds[f"v100_{f}"]) for f in FARMS], axis=0)
    power = data.y.mean(axis=1, skipna=False)
    speed, winds, power = to_wide(pd.Series(speed, power.index), winds, power, closed="right")

    forecasts = {}
    for copula in (False, True):
        for structure in STRUCTURES:
            model = BayesianTrajectoryForecaster(
                structure, copula=copula, bounds=(0, 1), random_state=0
            )
            name = structure + (", copula" if copula else "")
            forecasts[name] = backtest(model, speed, power, **ROLLING)
    trees = CopulaForecaster(default_pipeline(), lead_time="hour_ending", random_state=0)
    forecasts["CopulaForecaster(QuantileGBT)"] = backtest(trees, winds, power, **ROLLING)

    observed = power.loc[ROLLING["start"] :]
    whole = observed.notna().all(axis=1).to_numpy()
    observed = observed[whole]
    views = {
        "Table 2: single hours": lambda f: scores(observed, f),
        "Table 3: the day's sum": lambda f: scores(observed.sum(axis=1), f.total()),
        "Table 4: the day's peak": lambda f: scores(observed.max(axis=1), f.maximum()),
    }
    for title, view in views.items():
        table = pd.DataFrame({name: view(f[whole]) for name, f in forecasts.items()}).T
        show(f"{title}, {len(observed)} days", table.rename_axis("model"), 3)


def speed():
    X, y = make_wind_farms(n_days=300, horizon=72, return_X_y=True, random_state=0)
    X = X.assign(speed=np.hypot(X["u100"], X["v100"]))[["speed", "lead_hours"]]
    X, y = to_wide(X, y, lead_time="lead_hours")
    seconds = {}
    for structure in STRUCTURES:
        model = BayesianTrajectoryForecaster(structure, bounds=(0, 1), n_draws=2000, random_state=0)
        seconds[structure] = timed(lambda model=model: model.fit(X, y))[1]
    table = pd.DataFrame({"seconds": seconds}).rename_axis("structure")
    show(f"{y.shape[1]} leads, {len(y)} simulated runs, 2,000 draws with the copula", table, 2)
    target("the sampler takes under 5 s", max(seconds.values()) < 5)


if __name__ == "__main__":
    speed()
    accuracy()
    finish()
