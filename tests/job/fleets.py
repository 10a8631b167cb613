"""A small simulated fleet, and a forecaster that is quick on any worker."""

from functools import cache
from types import SimpleNamespace

import pandas as pd

from skprob import QuantileGBT
from skprob.datasets import make_wind_farms
from skprob.job import Job

QUICK = QuantileGBT(
    bounds=(0, 1), n_estimators=8, learning_rate=0.4, num_leaves=7, n_refinements=0, cv=2
)
WINDS = ["u100", "v100"]
UNTIL, DAY = "2023-02-10", "2023-02-13"


@cache
def simulate(n_farms=10, n_days=70):
    """A run at 00:00 for each next day, the meter, and the table of sites."""
    data = make_wind_farms(n_farms, n_days=n_days, capacity="random", random_state=0)
    times = data.y.index - pd.Timedelta("1h")
    issued = times.floor("D") - pd.Timedelta("1D")
    runs = pd.concat(
        pd.DataFrame({"site": farm, "issue_time": issued, "time": times}).assign(
            **{wind: data.X[f"{wind}_{farm}"].to_numpy() for wind in WINDS}
        )
        for farm in data.y
    )
    meter = data.y.set_axis(times).rename_axis(columns="site").stack().rename("power").reset_index()
    return SimpleNamespace(runs=runs.reset_index(drop=True), meter=meter, sites=data.sites)


def make_job(sites, **options):
    options = {"estimator": QUICK.set_params(random_state=0)} | options
    return Job("power", site="site", sites=sites, cutoff="09:20", delay="5h", **options)


def days(meter, first, end):
    return meter[(meter["time"] >= first) & (meter["time"] < end)]


def of(table, *farms):
    return table[table["site"].isin(farms)]


def make_small(patch):
    """Let ten farms with six weeks of history be what a thousand with a year are."""
    from skprob.job._fleet import _alone, _growing

    patch.setattr(_growing, "POOL_ROWS", 4000)
    patch.setattr(_growing, "GROUP_SIZE", 4)
    for module in (_alone, _growing):
        patch.setattr(module, "OWN_HISTORY", pd.Timedelta("20D"))
