"""The CPU time of a morning's update and forecast, with 30 and with 1,000 runs in the archive.

The farm and its daily runs are simulated. The job is the same for both archives.
"""

import os
import tempfile
import time
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
from _common import check, finish, show, target

from skprob.datasets import make_wind_farms
from skprob.io import store_weather
from skprob.job import Job

SIZES = (30, 1000)
REPEATS = 7
LEADS = np.arange(1, 61)
DAY = pd.Timedelta("1D")


def simulate(n_days: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A run from 00:00 of each day, with errors of its own, and the hourly meter."""
    X, y = make_wind_farms(n_days=n_days + 3, capacity=50, return_X_y=True, random_state=0)
    times = pd.date_range("2021-01-01", periods=len(X), freq="h", tz="UTC", name="time")
    rows = (24 * np.arange(n_days)[:, None] + LEADS).ravel()
    errors = np.random.default_rng(0).normal(0, 0.3, (len(rows), 2))
    runs = (X[["u100", "v100"]].iloc[rows] + errors).round(2).set_axis(times[rows]).reset_index()
    runs.insert(0, "issue_time", times[rows - np.tile(LEADS, n_days)])
    return runs, y.set_axis(times).round(2).to_frame("power")


def morning(
    job: Job, meter: pd.DataFrame, source: Path, today: pd.Timestamp
) -> tuple[float, pd.DataFrame]:
    """The CPU seconds to learn yesterday and forecast tomorrow, and the forecast."""
    job, now = deepcopy(job), today + pd.Timedelta("9h")
    start = time.process_time()
    job.update(meter[today - DAY : today], weather=source, now=now)
    forecast = job.predict(source, day=(today + DAY).date(), now=now)
    return time.process_time() - start, forecast.to_frame([0.1, 0.5, 0.9])


def main() -> None:
    runs, meter = simulate(max(SIZES))
    today = runs["issue_time"].max()
    job = Job(target="power", capacity=50, cutoff="09:20", delay="5h")
    job.fit(meter[today - 366 * DAY : today - DAY], weather=runs)
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        os.environ["SKPROB_CACHE"] = str(root / "cache")
        first = {}
        for size in SIZES:
            (folder := root / f"folder{size}").mkdir()
            for issued, run in list(runs.groupby("issue_time"))[-size:]:
                run.to_csv(folder / f"{issued:%Y%m%d%H}.csv", index=False)
            start = time.process_time()
            store_weather(folder, root / f"store{size}")
            first["store", size] = time.process_time() - start
            first["folder", size] = morning(job, meter, folder, today)[0]
        seconds = dict.fromkeys(first, np.inf)
        forecasts = []
        for _ in range(REPEATS):
            for kind, size in seconds:
                spent, forecast = morning(job, meter, root / f"{kind}{size}", today)
                seconds[kind, size] = min(seconds[kind, size], spent)
                forecasts.append(forecast)

    few, many = SIZES
    table = pd.Series(seconds).unstack().rename_axis("source")
    ratios = table[many] / table[few]
    table = table.rename(columns="{:,} runs (s)".format).assign(ratio=ratios)
    table[f"first reading of {many:,} (s)"] = pd.Series(first).unstack()[many]
    show("CPU time of update and predict for one farm, simulated data", table, digits=3)
    for kind, ratio in ratios.items():
        check(
            f"a morning with {many:,} runs against {few}, from a {kind}", ratio, "<=", 1.3, "ratio"
        )
    target("all four archives give one forecast", all(map(forecasts[0].equals, forecasts)))
    finish()


if __name__ == "__main__":
    main()
