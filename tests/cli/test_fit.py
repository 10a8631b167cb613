"""The forms of files that fit takes, and those that it refuses."""

import re
from contextlib import chdir
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skprob.io import read_table
from tests.cli.farms import issued, run_line, simulate

RUNS, POWER = simulate()
RUNS, PAST = issued(RUNS, "2023-09-10", "2023-09-26"), POWER["2023-09-12":"2023-09-24"]
FIT = "fit meter.csv --weather runs.csv --target power --cutoff 09:20 --delay 5h -o m"
PREDICT = "predict m runs.csv --day 2023-09-26"


@pytest.fixture
def fit(skprob):
    def fit(options="--capacity 50", meter=PAST, runs=RUNS, status=0):
        save(meter, runs)
        return skprob(f"{FIT} {options}", status)

    return fit


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The forecast from tidy files."""
    with chdir(tmp_path_factory.mktemp("plain")):
        save(PAST, RUNS)
        run_line(f"{FIT} --capacity 50")
        return forecast(run_line)


def save(meter=PAST, runs=RUNS):
    meter.to_csv("meter.csv")
    runs.to_csv("runs.csv", index=False)


def forecast(skprob, options="", line=PREDICT):
    return pd.read_csv(StringIO(skprob(f"{line} {options}").out), index_col="time")


def test_quarter_hours_lose_no_rows(fit, skprob):
    meter = POWER.resample("15min").interpolate()["2023-09-12":"2023-09-24"]
    lead = RUNS["time"] - RUNS["issue_time"]
    result = fit(meter=meter, runs=RUNS[lead.between("24h", "47h")])
    assert f"Fitting on {13 * 96:,} rows" in result.err
    assert len(forecast(skprob, "--strict")) == 96


def test_the_days_are_those_of_the_market(fit, skprob):
    fit("--market-timezone Europe/London", PAST.shift(freq="30min"))
    times = forecast(skprob, line="predict m runs.csv --day 2024-03-31").index
    assert (len(times), times[0], times[1]) == (
        23,
        "2024-03-31T00:30:00+00:00",
        "2024-03-31T02:30:00+01:00",
    )


def test_a_folder_of_netcdf_runs(plain, skprob):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    Path("runs").mkdir()
    # Only the point nearest to the farm has the right wind.
    grid = xarray.DataArray([[3, 1], [2, 0.5]], {"latitude": [55, 54], "longitude": [7, 8]})
    for start, run in RUNS.groupby("issue_time"):
        winds = run.set_index(run["time"].dt.tz_localize(None))[["u100", "v100"]].to_xarray()
        dataset = (winds * grid).assign_coords(forecast_reference_time=start.tz_localize(None))
        dataset.to_netcdf(f"runs/{start:%Y%m%d%H}.nc")
    Path("sites.csv").write_text("Name;Lat;Lon;Capacity (MW)\nNorth Sea;54,9;7,9;50\n")
    save()
    skprob(f"{FIT.replace('runs.csv', 'runs/')} --sites sites.csv")
    found = forecast(skprob, "--strict", PREDICT.replace("runs.csv", "runs/"))
    pd.testing.assert_frame_equal(found, plain)


def test_a_day_of_rows_is_read_as_the_history_was(skprob):
    def export(power):
        power.to_csv(
            "meter.csv", sep=";", decimal=",", date_format="%d/%m/%Y %H:%M", float_format="%.3f"
        )

    save()
    export(PAST)
    simulate()[0][-3000:].to_csv("later.csv", index=False)
    skprob(f"{FIT} --timezone UTC")
    export(POWER["2023-10-05":"2023-10-05"] + 1)
    assert "until 2023-10-05 23:00" in skprob("update m meter.csv --weather later.csv --strict").err


def test_workers(farm):
    distributed = pytest.importorskip("dask.distributed")
    line = "predict farm.skprob runs.csv archive.csv --day 2023-10-27"
    expected = farm(line).out
    settings = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(
        processes=False, host="127.0.0.1", protocol="tcp", **settings
    ) as cluster:
        assert farm(f"{line} --jobs 2 --scheduler {cluster.scheduler_address}").out == expected
        assert cluster.workers[0].state.executed_count > 0


def test_an_ensemble_is_as_windy_as_its_members(fit, skprob):
    turned = RUNS.assign(u100=-RUNS["v100"], v100=RUNS["u100"])
    fit(runs=pd.concat([RUNS.assign(member=1), turned.assign(member=2)]))
    table = forecast(skprob, "--details")
    run = issued(RUNS, "2023-09-25", "2023-09-25")[23:47]
    np.testing.assert_allclose(table["wind_speed"], np.hypot(run["u100"], run["v100"]), atol=0.01)


def test_named_weather_models_and_the_loss_of_one(skprob):
    save()
    RUNS.assign(u100=RUNS["u100"] + 1).to_csv("icon.csv", index=False)
    result = skprob(FIT.replace("runs.csv", "gfs=runs.csv icon=icon.csv"))
    assert "'gfs_u100', 'gfs_v100', 'icon_u100'" in result.err
    assert "icon" in skprob(PREDICT.replace("runs.csv", "gfs=runs.csv")).warnings[0]


def test_a_capacity_column_is_carried_on_with_a_warning(fit, plain, skprob):
    available = pd.Series(np.where(PAST.index < "2023-09-20", 50, 25), PAST.index)
    fit("--capacity MW", (PAST * available / 50).to_frame("power").assign(MW=available))
    assert "such as 25" in skprob(PREDICT).warnings[0]
    np.testing.assert_allclose(forecast(skprob), plain / 2, atol=1e-3)
    np.testing.assert_allclose(forecast(skprob, "--capacity 50 --strict"), plain, atol=1e-3)


def test_a_schedule_is_read_again_for_each_forecast(fit, skprob):
    Path("available.csv").write_text("time,available\n2023-01-01 00:00,50\n")
    fit("--capacity available.csv")
    Path("available.csv").write_text("time,available\n2023-01-01 00:00,50\n2023-09-26 12:00,0\n")
    assert (forecast(skprob, "--strict")["0.9"] > 0).tolist() == [True] * 12 + [False] * 12


def test_one_farm_is_found_among_the_weather_of_several(fit, plain, skprob):
    runs = pd.concat([RUNS.assign(site="south", u100=1), RUNS.assign(site="North")])
    assert "--where site=North" in fit(runs=runs, status=1).err
    fit(meter=PAST.to_frame().assign(farm="north"), runs=runs)
    pd.testing.assert_frame_equal(forecast(skprob), plain)


def test_a_history_with_its_own_weather(skprob):
    weather = RUNS.drop_duplicates("time").set_index("time")[["u100", "v100"]]
    weather.join(PAST, how="inner").to_csv("history.csv")
    weather["2023-09-26":"2023-09-26"].to_csv("weather.csv")
    skprob("fit history.csv --target power --capacity 50 -o m")
    saved = skprob("predict m weather.csv --day 2023-09-26 --limit 20 --strict").out
    assert skprob("forecast history.csv weather.csv --target power --capacity 50 --limit 20").out
    assert len(saved.splitlines()) == 25


def test_forecast_is_fit_and_predict_in_one(plain, skprob):
    save()
    line = "forecast meter.csv runs.csv --target power --capacity 50 --cutoff 09:20 --delay 5h"
    pd.testing.assert_frame_equal(forecast(skprob, "--day 2023-09-26", line), plain)


def test_a_portfolio(skprob):
    farms = {"North": simulate(0), "=2": simulate(1)}
    sizes = {"North": 1, "=2": 0.1}
    meter = pd.concat(
        (y[PAST.index] * sizes[name]).to_frame().assign(Farm=name) for name, (_, y) in farms.items()
    )
    meter.to_csv("meter.csv")
    runs = pd.concat(runs.loc[RUNS.index].assign(site=name) for name, (runs, _) in farms.items())
    runs.to_csv("runs.csv", index=False)
    Path("sites.csv").write_text("farm,capacity\nNorth,50\n=2,5\n")
    assert "--site Farm or --where Farm=North" in skprob(FIT, 1).err
    assert "--site Farm" in skprob(f"{FIT} --site north", 1).err
    assert "differ in size" in skprob(f"{FIT} --site farm --strict", 1).warnings[0]
    skprob(f"{FIT} --site farm --sites sites.csv")
    skprob(f"{PREDICT} --scenarios 300 --bid 1,1 --details -o f.csv")

    assert ",=2" not in Path("f.csv").read_text()
    table = read_table("f.csv", text_columns="Farm").pivot(columns="Farm")
    assert table["capacity"].iloc[0].to_dict() == {"North": 50, "=2": 5, "total": 55}
    np.testing.assert_allclose(table["bid"], table["0.5"], atol=1e-3)
    paths = read_table("f_scenarios.csv", text_columns="Farm")
    totals = paths.groupby(["time", "scenario"])["power"].sum().unstack()
    assert totals.le(table["0.8", "total"], axis=0).mean(axis=None) == pytest.approx(0.8, abs=0.05)
    widths = table["0.9"] - table["0.1"]
    assert widths["total"].mean() < (widths["North"] + widths["=2"]).mean()

    later = pd.concat((y * sizes[n]).to_frame().assign(Farm=n) for n, (_, y) in farms.items())
    later.to_csv("later.csv")
    scores = skprob("score f.csv later.csv --target power").out
    error = (table["0.5", "total"] - later.groupby("time")["power"].sum()).abs().mean() / 55
    assert re.search(rf"\ntotal +24 +\S+ +{error:.1%}", scores)

    line = FIT.replace("fit", "backtest").replace("-o m", "--model gbt --site farm -o b.csv")
    assert "for the total" in skprob(f"{line} --sites sites.csv --start 2023-09-22 --step 7D").out
    replayed = read_table("b.csv").pivot(columns="Farm")["0.5"]
    np.testing.assert_allclose(replayed["total"], replayed["North"] + replayed["=2"], atol=3)


def test_backtest_of_the_daily_job(skprob):
    save()
    line = "backtest meter.csv --weather runs.csv --target power --capacity 50 --cutoff 09:20"
    line += " --delay 5h --model gbt --start 2023-09-22 --step 7D --update 1D -o f.csv"
    replayed = skprob(line).out.splitlines()[3].split()
    scored = skprob("score f.csv meter.csv --target power").out.splitlines()[3].split()
    assert (replayed[0], replayed[3]) == ("gbt", scored[3])

    # What is measured on the day before cannot reach a forecast that is due at 09:20.
    first = read_table("f.csv")
    PAST.mask(PAST.index >= "2023-09-23 09:00", 0).to_csv("meter.csv")
    skprob(line)
    pd.testing.assert_frame_equal(read_table("f.csv"), first)


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        ("", {"meter": PAST.cumsum()}, "register of an energy meter"),
        ("--capacity 5", {}, "far outside 0 to 5"),
        ("", {"meter": PAST.tz_localize(None)}, "--timezone UTC"),
        ("", {"meter": pd.concat([PAST, PAST + 1])}, "several rows have the time"),
        ("", {"meter": POWER["2023-11":]}, "0 rows with both.*The measurements span 2023-11-01"),
        (
            "--timezone Europe/Berlin",
            {"runs": RUNS.apply(lambda c: c.dt.tz_localize(None) if c.dtype.kind == "M" else c)},
            "--weather-timezone UTC",
        ),
        ("--capacity available", {}, "no number, no file, and no column"),
        ("--market-timezone Berlin", {}, "Europe/Berlin"),
        ("--ignore nothing", {}, "no column 'nothing'"),
        ("--capacity 500 --strict", {}, "--strict allows no warning"),
    ],
)
def test_errors(fit, options, files, message):
    assert re.search(message, fit(options, **files, status=1).err.splitlines()[-1])
    assert not Path("m").exists()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"meter": POWER[:"2023-10-05"].shift(freq="6h")},
            "best the weather stamped 6 hours earlier",
        ),
        ({"meter": pd.concat([PAST, PAST[:3] + 1])}, "3 rows came again with another value"),
        ({"meter": simulate(2)[1][:"2023-10-05"]}, "hardly follows"),
        ({"runs": RUNS[RUNS["time"] - RUNS["issue_time"] <= "36h"]}, "11 of the day's hours"),
        ({"runs": RUNS.drop_duplicates("time").drop(columns="issue_time")}, "too sure.*--issue"),
    ],
)
def test_warnings(fit, files, message):
    files = {"runs": issued(simulate()[0], "2023", "2023-10-05")} | files
    assert re.search(message, "\n".join(fit("--strict", **files, status=1).warnings))
