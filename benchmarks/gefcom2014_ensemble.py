"""The accurate preset on GEFCom2014 (Hong et al., 2016), and day by day beside the fast one.

Each fit's scores are saved in the folder `SKPROB_CACHE`, if that is set, so a run can be resumed.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show
from _gefcom import FARMS, farm_table
from sklearn.utils.parallel import Parallel, delayed

from skprob import WindFarmForecaster
from skprob.distributions import Quantiles
from skprob.metrics import coverage, pinball_loss

MONTHS = pd.period_range("2013-01", "2013-12", freq="M")
LEVELS = np.arange(1, 100) / 100
NOMINAL = {"50%": 0.5, "80%": 0.8, "90%": 0.9}
FORECASTS = ["accurate", "trees", "network", "analogs", "trees and analogs"]
DAY = pd.Timedelta(days=1)
# The file, the power, the first day to forecast and the capacity.
DAILY = {
    "hornsea1": ("nwp_same_day.csv.gz", "wind_mwh", "2022-10-27", 600),
    "sweden_se3": ("data.csv.gz", "wind_power", "2018-09-01", None),
}


def score_month(farm: str, month: pd.Period) -> pd.DataFrame:
    """Fit on the hours up to 00:00 on the 1st, and score each measured hour of the month."""
    X, y = farm_table(farm)
    past = X.index <= month.start_time
    coming = X[~past & (X.index <= (month + 1).start_time)]
    model = WindFarmForecaster(capacity=1, preset="accurate").fit(X[past], y[past])

    features, pool = model.features_.transform(coming), model.estimator_
    forecasts = {"accurate": model.predict_dist(coming)}
    for name, member in zip(pool.member_names_, pool.estimators_, strict=True):
        forecasts[name] = member.predict_dist(features)
    others = (forecasts["trees"].quantile(LEVELS) + forecasts["analogs"].quantile(LEVELS)) / 2
    forecasts["trees and analogs"] = Quantiles(others, LEVELS, (0, 1), index=coming.index)

    measured, observed = y[coming.index].notna().to_numpy(), y[coming.index].dropna()
    scores = {
        name: pinball_loss(observed, forecast[measured], per_row=True)
        for name, forecast in forecasts.items()
    }
    for name, nominal in NOMINAL.items():
        scores[name] = coverage(observed, forecasts["accurate"][measured], nominal, per_row=True)
    return pd.DataFrame(scores).assign(month=str(month))


def score_days(name: str, preset: str) -> pd.DataFrame:
    """The daily protocol: Wednesday's forecast knows Monday's power, and nothing later."""
    file, power, start, capacity = DAILY[name]
    X = pd.read_csv(data_folder(name) / file, parse_dates=["time"], index_col="time")
    X = X.drop(columns="issue_time", errors="ignore").dropna()
    y, past, days = X.pop(power), X.index < start, X.index.floor("D")
    model = WindFarmForecaster(capacity=capacity, preset=preset).fit(X[past], y[past])
    deciles, quantiles = LEVELS[9::10], []
    for day in days[~past].unique():
        if (known := (days <= day - 2 * DAY) & (days > day - 4 * DAY)).any():
            model.partial_fit(X[known], y[known])
        quantiles.append(model.predict(X[days == day], quantiles=deciles))
    errors = y[~past].to_numpy()[:, np.newaxis] - np.vstack(quantiles)
    scores = {
        "pinball loss": np.mean(errors * (deciles - (errors < 0))),
        "% below 0.1": 100 * np.mean(errors[:, 0] < 0),
        "% above 0.9": 100 * np.mean(errors[:, -1] > 0),
    }
    return pd.DataFrame([{"data": name, "preset": preset, **scores}])


def saved(score: Callable[..., pd.DataFrame], first: Any, second: Any) -> pd.DataFrame:
    if "SKPROB_CACHE" not in os.environ:
        return score(first, second)
    path = Path(os.environ["SKPROB_CACHE"]) / f"accurate-{second}-{first}.csv"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        score(first, second).to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
    return pd.read_csv(path)


def competition() -> None:
    tasks = [delayed(saved)(score_month, farm, month) for month in MONTHS for farm in FARMS]
    hours = pd.concat(Parallel(n_jobs=-1, batch_size=1)(tasks))
    table = hours.groupby("month")[FORECASTS].mean()
    teams = pd.read_csv(data_folder("gefcom2014") / "leaderboard.csv", index_col="month")
    table["kPower"], table["best of the top five"] = teams["kPower"], teams.min(axis=1)
    won = table["accurate"] < table["best of the top five"]
    twelve, eleven = table.mean(skipna=False), table[table["kPower"].notna()].mean()
    table.loc["without February"], table.loc["all twelve"] = eleven, twelve
    show("Pinball loss over 99 levels and ten farms", table)
    covered = hours[list(NOMINAL)].mean().rename_axis("nominal").to_frame("coverage")
    show("Central intervals of the accurate preset", covered, digits=3)

    check("the eleven months", eleven["accurate"], "<=", 0.0363, "loss")
    check("the eleven months, ambition", eleven["accurate"], "<=", 0.036, "loss", required=False)
    check("months as the best entry", won.sum(), ">=", len(won), "number", required=False)


def daily_protocol() -> None:
    tasks = [delayed(saved)(score_days, name, p) for p in ("accurate", "fast") for name in DAILY]
    table = pd.concat(Parallel(n_jobs=-1)(tasks)).sort_values("data", kind="stable")
    show("The daily protocol, at the levels 0.1 to 0.9", table.set_index("data"))
    losses = table.pivot(index="data", columns="preset", values="pinball loss")
    for name, change in (losses["accurate"] / losses["fast"] - 1).items():
        check(f"accurate against fast, {name}", change, "<=", 0, "change")


if __name__ == "__main__":
    competition()
    daily_protocol()
    finish()
