"""`WindFarmForecaster` with its defaults, on farms as they are run."""

import pickle
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from _common import check, data_folder, finish, show, target, watch
from _gefcom import FARMS, gefcom
from sklearn.pipeline import make_pipeline
from sklearn.utils.parallel import Parallel, delayed

from skprob import ForecastWarning, QuantileGBT, WindFarmForecaster, WindFeatures, predict_dist
from skprob.metrics import coverage
from skprob.preprocessing import flag_measurements

DECILES = np.arange(1, 10) / 10
DAY = pd.Timedelta(days=1)
GEFCOM_START = "2013-01-01"


def read(folder: str, file: str, power: str) -> tuple[pd.DataFrame, pd.Series]:
    table = pd.read_csv(data_folder(folder) / file, parse_dates=["time"], index_col="time")
    table = table.drop(columns="issue_time", errors="ignore").dropna()
    return table.drop(columns=power), table[power]


def own_wind(farm: str) -> tuple[pd.DataFrame, pd.Series]:
    y = gefcom().y[farm].dropna()
    return gefcom().X.filter(regex=f"_{farm}$").loc[y.index], y


def scores(y: pd.Series, quantiles: np.ndarray) -> dict[str, float]:
    errors = y.to_numpy()[:, np.newaxis] - quantiles
    return {
        "pinball": np.mean(errors * (DECILES - (errors < 0))),
        "% below": 100 * np.mean(errors[:, 0] < 0),
        "% above": 100 * np.mean(errors[:, -1] > 0),
    }


def daily(X: pd.DataFrame, y: pd.Series, start: str, capacity: Any) -> dict[str, float]:
    """The daily protocol: Wednesday's forecast knows Monday's power, and nothing later."""
    past, days = X.index < start, X.index.floor("D")
    model = WindFarmForecaster(capacity=capacity).fit(X[past], y[past])
    sizes, seconds, quantiles = [len(pickle.dumps(model))], [], []
    for number, day in enumerate(days[~past].unique()):
        known, today = (days <= day - 2 * DAY) & (days > day - 4 * DAY), days == day
        began = time.perf_counter()
        if known.any():
            model.partial_fit(X[known], y[known])
        quantiles.append(model.predict(X[today], quantiles=DECILES))
        seconds.append(time.perf_counter() - began)
        if number == 80:  # By then, Hornsea 1's weeks without weather have been closed.
            sizes.append(len(pickle.dumps(model)))
    return {
        **scores(y[~past], np.vstack(quantiles)),
        "plain model": plain(X, y, start, capacity),
        "seconds a day": float(np.median(seconds)),
        "kB after 80 days": sizes[-1] / 1e3,
        "kB at the end": len(pickle.dumps(model)) / 1e3,
    }


def plain(X: pd.DataFrame, y: pd.Series, start: str, capacity: Any) -> float:
    """The pinball loss of features and trees, fitted once on the same rows."""
    past = X.index < start
    if isinstance(capacity, str):
        X, capacity = X.drop(columns=capacity), None
    # Grouped by day, the features too see one day's weather at a time.
    trees = QuantileGBT(bounds=(0, capacity), random_state=0)
    model = make_pipeline(WindFeatures(groups="day"), trees).fit(X[past].assign(day=0), y[past])
    coming = X[~past].assign(day=pd.factorize(X.index[~past].floor("D"))[0])
    return scores(y[~past], predict_dist(model, coming).quantile(DECILES))["pinball"]


def finland() -> tuple[pd.DataFrame, pd.Series]:
    X, y = read("finland2023", "data.csv.gz", "wind_mw")
    X = X.rename(columns=lambda name: name.replace("ws_", "ws_station"))
    sound = ~flag_measurements(y)["frozen"]
    return X[sound], y[sound]


def daily_protocol() -> None:
    X, y = finland()
    weather, power = read("sweden_se3", "data.csv.gz", "wind_power")
    tasks = {
        "Hornsea 1": (*read("hornsea1", "nwp_same_day.csv.gz", "wind_mwh"), "2022-10-27", 600),
        "SE3": (weather[["u100", "v100"]], power, "2018-09-01", None),
        "SE3, also temperature and pressure": (
            weather[["u100", "v100", "t2m", "sp"]],
            power,
            "2018-09-01",
            None,
        ),
        "SE3, all weather columns": (weather, power, "2018-09-01", None),
        "Finland, with its capacity": (X, y, "2023-10-01", "capacity_mw"),
        "Finland, without": (X.drop(columns="capacity_mw"), y, "2023-10-01", None),
        **{farm: (*own_wind(farm), GEFCOM_START, 1) for farm in FARMS},
    }
    results = Parallel(n_jobs=2)(delayed(daily)(*task) for task in tasks.values())
    table = pd.DataFrame(results, index=list(tasks))
    table.loc["GEFCom2014, mean"] = table.loc[FARMS].mean()
    show("The daily protocol", table)

    watch("pinball", table["pinball"].drop(FARMS))
    for name, most, aim in ("SE3", 40, 37), ("Hornsea 1", 23.2, 22.5):
        row = table.loc[name]
        check(f"{name}, pinball", row["pinball"], "<=", most, "loss")
        check(f"{name}, pinball, ambition", row["pinball"], "<=", aim, "loss", required=False)
        for tail in "% below", "% above":
            check(f"{name}, {tail}", row[tail], "between", (7, 13), "percent")
            check(
                f"{name}, {tail}, ambition",
                row[tail],
                "between",
                (9, 11),
                "percent",
                required=False,
            )
    behind = table["pinball"] / table["plain model"] - 1
    check("GEFCom2014 against the plain model", behind["GEFCom2014, mean"], "<=", 0.003, "change")
    check("Finland against the plain model", behind["Finland, with its capacity"], "<", 0, "change")
    check("an update and a forecast", table["seconds a day"].max(), "<", 0.2, "seconds")
    growth = (table["kB at the end"] / table["kB after 80 days"]).max()
    check("a saved model's size, against that after 80 days", growth, "<", 1.1, "ratio")


def missing_and_short() -> None:
    rows = []
    for number, farm in enumerate(FARMS):
        X, y = own_wind(farm)
        past = X.index < GEFCOM_START
        model = WindFarmForecaster(capacity=1).fit(X[past], y[past])
        high = dict.fromkeys(X.filter(like="100").columns, np.nan)
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):
            row = {
                "a year, all wind": coverage(y[~past], model.predict_dist(X[~past])),
                "a year, no wind at 100 m": coverage(
                    y[~past][:1000], model.predict_dist(X[~past][:1000].assign(**high))
                ),
                "a year, no wind at all": coverage(y[~past], model.predict_dist(X[~past] * np.nan)),
            }
        # Each farm begins in another month of 2013, and is scored on the next 30 days.
        first = past.sum() + number * 24 * 27
        for days in 14, 30:
            history, later = slice(first, first + 24 * days), slice(first + 24 * days, None)
            young = WindFarmForecaster(capacity=1).fit(X[history], y[history])
            row[f"{days} days, all wind"] = coverage(
                y[later][:720], young.predict_dist(X[later][:720])
            )
        rows.append(row)
    table = 100 * pd.DataFrame(rows).agg(["mean", "min", "max"]).T.rename_axis("history and input")
    show("Coverage of the 80 % interval over the ten GEFCom2014 farms, in %", table, digits=3)
    least = table.loc["a year, no wind at all", "min"]
    check("the least coverage with no wind", least, ">=", 70, "percent")


def capacity_and_disorder() -> None:
    X, y = own_wind(FARMS[0])
    X, y = X[:4000].assign(available=40.0), 40 * y[:4000]
    model = WindFarmForecaster(capacity="available").fit(X[:3000], y[:3000])
    full, quarter, none = (
        model.predict(X[-24:].assign(available=mw), quantiles=DECILES) for mw in (40, 10, 0)
    )
    target(
        "a quarter of the capacity gives a quarter of the forecast", np.allclose(quarter, full / 4)
    )
    target("no capacity gives a forecast of zero", not none.any())

    orderly, twice, late = (pickle.loads(pickle.dumps(model)) for _ in range(3))
    for first in range(3000, 3960, 24):
        day, two_days = slice(first, first + 24), slice(first - 24, first + 24)
        orderly.partial_fit(X[day], y[day])
        twice.partial_fit(X[day], y[day]).partial_fit(X[day], y[day])
        late.partial_fit(X[two_days], y[two_days].where(np.arange(48) < 24))
    late.partial_fit(X[day], y[day])
    expected = orderly.predict(X[-24:], quantiles=DECILES)
    for name, other in ("a job that runs twice", twice), ("a meter that is a day late", late):
        same = np.array_equal(other.predict(X[-24:], quantiles=DECILES), expected)
        target(f"{name} ends in the same model", same and not np.allclose(expected, full))


if __name__ == "__main__":
    daily_protocol()
    missing_and_short()
    capacity_and_disorder()
    finish()
