"""A simulated farm with a meter of quarter-hours, round the day when the clocks go back."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from skprob.job import Job
from tests.cli.farms import simulate, use_quick_trees

ZONE, LONG_DAY, QUARTER = "Europe/Berlin", "2023-10-29", pd.Timedelta("15min")


@cache
def farm(seed=0):
    """The runs, and the power in MW on the start of each quarter-hour."""
    runs, hourly = simulate(seed)
    power = hourly["2023-10-10":"2023-11-02"].resample(QUARTER).interpolate().tz_convert(ZONE)
    noise = np.random.default_rng(seed).normal(1, 0.05, len(power))
    return runs[runs["issue_time"] >= "2023-10-07"], (power * noise).clip(0, 50).round(3)


def dual_prices(seed=0):
    """Hourly. A shortfall costs about 30 more than the day-ahead price, and a surplus 10 less."""
    hours = pd.date_range("2023-09-01", "2023-11-04", freq="h", tz="UTC", name="time")
    spot, short, long = np.random.default_rng(seed).uniform(0, 2, (3, len(hours)))
    prices = {"day_ahead": 0, "shortfall": 30 * short, "surplus": -10 * long}
    return pd.DataFrame(prices, hours).add(50 + 20 * spot, axis=0).round(2)


def job(target="power", capacity=50, **options):
    return Job(target, capacity=capacity, cutoff="12:00", delay="5h", **options)


def quickly(step, /, *arguments, **options):
    """Call a step of a job with small trees."""
    with pytest.MonkeyPatch.context() as patch:
        use_quick_trees(patch)
        return step(*arguments, **options)


@cache
def fitted():
    runs, power = farm()
    return quickly(job().fit, power[:"2023-10-26"], runs, prices=dual_prices()[:"2023-10-26"])


def fleet():
    """The runs and the meter of two farms, whose errors are independent."""
    farms = {"north": farm(0), "south": farm(1)}
    runs = pd.concat(runs.assign(site=name) for name, (runs, _) in farms.items())
    meter = pd.concat(power.to_frame().assign(site=name) for name, (_, power) in farms.items())
    return runs, meter.sort_index()


@cache
def fitted_fleet():
    runs, meter = fleet()
    return quickly(job(site="site").fit, meter[:"2023-10-26"], runs, prices=dual_prices())
