"""Runs that are partial or copies are passed over, and honest ones are not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skprob._runtime.warnings import held_warnings
from skprob.preprocessing import align_runs

START, HOUR = pd.Timestamp("2024-03-01", tz="UTC"), pd.Timedelta("1h")
TOMORROW = pd.date_range(START + 96 * HOUR, periods=24, freq="h")
NEWEST = START + 72 * HOUR


def make_runs(every=24, sites="a", seed=0):
    keys = [list(sites), pd.date_range(START, NEWEST, freq=every * HOUR), range(73)]
    runs = pd.MultiIndex.from_product(keys, names=["site", "issue_time", "lead_hours"])
    values = np.random.default_rng(seed).normal(8, 3, (len(runs), 3)).round(2)
    return pd.DataFrame(values, runs, ["u100", "v100", "t2m"]).reset_index()


def align(runs, times=TOMORROW, **options):
    with held_warnings() as said:
        options = {"cutoff": "09:20", "delay": "5h", "groups": "site"} | options
        return align_runs(runs, times, **options), said


@pytest.mark.parametrize("every", [6, 24])
@pytest.mark.parametrize("lost", ["v100", ["u100", "v100"], "t2m", "all", "rows"])
def test_each_row_falls_back_on_the_run_that_is_whole(every, lost):
    runs = make_runs(every, "ab")
    broken = runs.eval("site == 'b' and lead_hours >= 30") & (runs["issue_time"] == NEWEST)
    expected = align(runs)[0].copy()
    rows = ((expected["site"] == "b") & (expected["lead_hours"] >= 30)).to_numpy()
    older = align(runs[runs["issue_time"] < NEWEST])[0]
    if lost == "rows":
        runs = runs[~broken]
    else:
        runs.loc[broken, ["u100", "v100", "t2m"] if lost == "all" else lost] = np.nan
    table, said = align(runs)
    assert_frame_equal(table[rows], older[rows])
    assert_frame_equal(table[~rows], expected[~rows])
    assert list(said) == ["partial run"]
    assert "2024-03-04 00:00" in said["partial run"]
    assert "18 rows" in said["partial run"]


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_matches_a_plain_search_for_the_fullest_wind(seed):
    runs, rng = make_runs(12, "ab", seed).drop(columns="t2m"), np.random.default_rng(seed)
    runs[["u100", "v100"]] = runs[["u100", "v100"]].mask(rng.random((len(runs), 2)) < 0.4)
    table, _ = align(runs.sample(frac=1, random_state=rng), max_gap=0, drop_uncovered=False)
    runs["time"] = runs["issue_time"] + runs["lead_hours"] * HOUR
    runs["n"] = runs[["u100", "v100"]].count(axis=1)
    best = runs[runs["n"] > 0].sort_values(["n", "issue_time"]).groupby(["time", "site"]).tail(1)
    best = best.set_index(["time", "site"]).reindex(table.set_index("site", append=True).index)
    columns = ["lead_hours", "u100", "v100"]
    assert_allclose(table[columns], best[columns])


@pytest.mark.parametrize("kept", ["leads", "times", "some leads"])
@pytest.mark.parametrize("age", [24, 48])
def test_a_copy_is_passed_over_for_the_real_run(kept, age):
    runs = make_runs(sites="ab").query("issue_time < @NEWEST")
    copy = runs[runs["issue_time"] == NEWEST - age * HOUR].assign(issue_time=NEWEST)
    copy["lead_hours"] -= age * (kept == "times")
    copy = copy[copy["lead_hours"] < (40 if kept == "some leads" else 99)]
    table, said = align(pd.concat([runs, copy]).assign(model="icon"), model="model")
    assert_frame_equal(table, align(runs.assign(model="icon"), model="model")[0])
    assert list(said) == ["repeated run: icon"]
    assert "48 rows" in said["repeated run: icon"]
    each, said = align(pd.concat([runs, copy]), cutoff="each_run")
    assert each["issue_time"].max() < NEWEST


def honest_runs():
    runs = make_runs(6, "ab")
    hours = (runs["issue_time"] - START) / HOUR + runs["lead_hours"]
    is_short = runs["issue_time"].dt.hour == 0
    perfect = runs.assign(u100=np.sin(hours), v100=np.cos(hours / 3))
    return {
        "short at one hour": runs[~is_short | (runs["lead_hours"] <= 30)],
        "no gust at first": runs.assign(gust=runs["t2m"].where(runs["lead_hours"] > 30)),
        "equal where they overlap": perfect[hours < 120],
        "cut to the day": perfect[hours.between(96, 119)],
        "constant": runs.assign(u100=5.0, v100=0.1 * runs["lead_hours"]),
        "daily cycle": runs.assign(u100=np.sin(hours % 24), v100=1.0),
        "two farms in one cell": pd.concat([make_runs(sites=site) for site in "ab"]),
    }


@pytest.mark.parametrize("name", honest_runs())
def test_honest_runs_give_no_warning(name):
    table, said = align(honest_runs()[name])
    assert not said
    assert table["issue_time"].iloc[0] == NEWEST
    assert (table["issue_time"] == NEWEST).all() or name == "short at one hour"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gefcom2012/forecasts.csv.gz", {"groups": "site"}),
        ("hornsea1_oct2024/forecasts.csv.gz", {"model": "model"}),
        ("hornsea1/nwp_day_ahead_2023.csv.gz", {}),
        ("fingrid_forecasts/forecasts.csv.gz", {"issue_time": "recorded_time"}),
    ],
)
def test_real_archives_have_no_copies_or_partial_runs(data_folder, name, options):
    runs = pd.read_csv(data_folder / name, nrows=15_000).drop(columns="wind_mwh", errors="ignore")
    times = pd.DataFrame({"power": 1.0}, pd.to_datetime(runs["time"].unique()).sort_values())
    times = times.assign(site="wf1") if "groups" in options else times
    times = pd.concat([times, times[-1:].shift(30, "D")])  # so that none is still to come
    for cutoff in "09:20", "1h":
        said = align(runs, times, **{"groups": None, "delay": 0} | options, cutoff=cutoff)[1]
        assert not [cause for cause in said if cause.startswith(("partial", "repeated"))]
