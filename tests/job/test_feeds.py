"""Named feeds with their own delay, step and horizon, and power forecasts, in the daily job."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from skprob._runtime.warnings import held_warnings
from skprob.datasets import make_wind_farms
from skprob.job import Job
from skprob.report._feeds import feed_tables
from tests.cli.farms import run_line
from tests.job.desk import quickly

pytestmark = pytest.mark.filterwarnings("error::skprob.ForecastWarning")
DAY, LAST = "2023-02-16", "2023-02-14"
DELAY = {"icon": "4h", "gfs": "6h", "arome": "2h"}


@cache
def desk():
    """Daily runs of a simulated farm: one hourly, one 3-hourly, and one that ends at noon."""
    data = make_wind_farms(n_days=54, n_weather_models=3, capacity=50, random_state=1)
    feeds = {}
    for number, (name, step, last) in enumerate(
        [("icon", 1, 72), ("gfs", 3, 96), ("arome", 1, 36)]
    ):
        leads = np.arange(step, last + 1, step)
        rows = (24 * np.arange(1, 50)[:, None] + leads - 1).ravel()
        wind = data.X.filter(regex=f"nwp{number + 1}_.100").set_axis(["u100", "v100"], axis=1)
        runs = wind.iloc[rows] + np.random.default_rng(number).normal(0, 0.2, (len(rows), 2))
        issued = runs.index - pd.to_timedelta(np.tile(leads, 49), "h")
        feeds[name] = runs.rename_axis("time").reset_index().assign(issue_time=issued)
    vendor = data.power_forecast["nwp1"].rename("mw").rename_axis("time").reset_index()
    vendor["issue_time"] = vendor["time"].dt.floor("D") - pd.Timedelta("20h")
    return feeds, data.y.rename("power").rename_axis("time"), vendor


@cache
def fitted():
    feeds, power, _ = desk()
    return quickly(Job("power", capacity=50, delay=DELAY).fit, power[:LAST], feeds)


def notes(weather, **when):
    with held_warnings():
        made = fitted().predict(weather, **(when or {"day": DAY}))
    return list(made.notes["code"] + ": " + made.notes["subject"])


def test_feeds_of_any_step_and_horizon_give_no_note():
    assert notes(desk()[0]) == []
    come = {name: runs[runs["issue_time"] < DAY] for name, runs in desk()[0].items()}
    assert notes(come, now="2023-02-15 12:00", horizon="34h") == []


def test_each_fault_is_one_note_that_names_the_feed(tmp_path):
    feeds = desk()[0]
    icon = feeds["icon"]
    faults = {
        "lost_feed": [tmp_path, icon[icon["issue_time"] < "2023-02-05"]],
        "stale_run": [icon[icon["issue_time"] < "2023-02-15"]],
        "rescaled_feed": [icon.assign(u100=3.6 * icon["u100"], v100=3.6 * icon["v100"])],
        "stale_feed": [icon.assign(u100=-icon["u100"], v100=-icon["v100"])],
    }
    for code, sources in faults.items():
        for source in sources:
            assert notes(feeds | {"icon": source}) == [f"{code}: icon"]


def test_the_report_shows_what_each_feed_is_worth():
    feeds, power, _ = desk()
    noise = np.random.default_rng(0).normal(0, 5, (len(feeds["gfs"]), 2))
    given = {
        "icon": feeds["icon"],
        "noise": feeds["gfs"].assign(u100=noise[:, 0], v100=noise[:, 1]),
    }
    made = quickly(Job("power", capacity=50).backtest, power[:DAY], given, start=LAST, update="1D")
    table, weights = feed_tables(made, power.reindex(made.distribution.index))
    assert np.allclose(weights.sum(axis=1), 1)
    assert table.loc["icon", "weight"] > 0.8
    assert table.loc["icon", "change"] > 0.5 > 0.1 > abs(table.loc["noise", "change"])


def test_the_command_takes_a_power_forecast_alone(tmp_path, monkeypatch):
    _, power, vendor = desk()
    monkeypatch.chdir(tmp_path)
    power[:LAST].to_csv("meter.csv")
    vendor.to_csv("vendor.csv", index=False)
    fit = "fit meter.csv --target power --capacity 50 --weather vendor=vendor.csv -o farm.skprob"
    assert not run_line(f"{fit} --power-forecasts mw").warnings
    assert "usable columns are 'vendor_mw'" in run_line(f"{fit} --power-forecasts kw", 1).err
    assert not run_line(f"predict farm.skprob vendor.csv --day {DAY} -o day.csv").warnings
    assert (
        np.corrcoef(pd.read_csv("day.csv")["0.5"], vendor.set_index("time")["mw"][DAY])[0, 1] > 0.9
    )
