"""A simulated fleet as an aggregator has it: a store of runs, meters and a table of sites."""

from pathlib import Path

import pandas as pd

from skprob.datasets import make_wind_farms
from skprob.io import store_weather

WINDS = ["u10", "v10", "u100", "v100"]
DAY = pd.Timedelta("1D")
END = pd.Timestamp("2024-01-01", tz="UTC")
OPTIONS = {"target": "power", "site": "site", "cutoff": "09:20", "delay": "5h"}


def simulate(folder: Path, n_farms: int, n_more_days: int) -> None:
    """A store with a run for each next day, a year's meter, and a meter for each later day."""
    data = make_wind_farms(
        n_farms, n_days=365 + n_more_days, capacity="random", area_km=600, random_state=0
    )
    times, farms = data.y.index - pd.Timedelta("1h"), data.y.columns.rename("site")
    data.sites.to_csv(folder / "sites.csv")
    meter = data.y.set_axis(times).set_axis(farms, axis=1).round(2)
    for name, rows in {"history": times < END, "later": times >= END}.items():
        meter[rows].stack().to_frame("power").reset_index().to_parquet(folder / f"{name}.parquet")
    for _, rows in times.groupby(times.strftime("%Y%m")).items():
        month = data.X.iloc[times.get_indexer(rows)].round(2)
        runs = pd.DataFrame(
            {wind: month[wind + "_" + farms].to_numpy().ravel() for wind in WINDS},
            pd.MultiIndex.from_product([rows.rename("time"), farms]),
        ).reset_index()
        store_weather(runs.assign(issue_time=runs["time"].dt.floor("D") - DAY), folder / "store")
