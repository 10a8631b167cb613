"""The layouts of datasets, and folders of runs."""

import gzip

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob import ForecastWarning
from skprob.io import TableError, TableWarning, read_weather
from skprob.preprocessing import WindFeatures, align_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SITE = (54, 1)
RUNS = pd.to_datetime(["2024-01-01 00:00", "2024-01-01 12:00"])
GRID = {"latitude": [53.0, 54.0], "longitude": [1.0, 2.0]}


@pytest.fixture
def folder(make_run, tmp_path):
    for day in (1, 2, 3):
        make_run(f"2024-01-0{day}").to_netcdf(tmp_path / f"run{day}.nc")
    return tmp_path


@pytest.mark.parametrize(
    ("issue", "lead", "leads"),
    [
        ("ref_datetime", "valid_datetime", [0, 6, 30]),
        ("reference_time", "valid_time", ("valid_time", [0, 6, 30], {"units": "hours"})),
        ("time", "step", pd.to_timedelta([0, 6, 30], "h")),
        ("time", "prediction_timedelta", pd.to_timedelta([0, 6, 30], "h")),
        ("init_time", "lead_time", ("lead_time", [0, 360, 1800], {"units": "minutes"})),
        ("forecast_reference_time", "forecast_period", [0.0, 6.0, 30.0]),
    ],
)
def test_runs_by_leads(xr, tmp_path, issue, lead, leads):
    field = (issue, lead, *GRID), np.arange(6.0).reshape(2, 3, 1, 1) * np.ones((2, 2))
    data = xr.Dataset(
        {"WindSpeed": field, "WindSpeed:100": field}, {issue: RUNS, lead: leads, **GRID}
    )
    data.to_netcdf(tmp_path / "runs.nc")
    table = read_weather(tmp_path / "runs.nc", sites=SITE)
    assert list(table)[3:] == ["wind_speed_10m", "wind_speed_100m"]
    assert list(table["issue_time"]) == list(RUNS.tz_localize("UTC").repeat(3))
    assert list(table["lead_hours"]) == [0, 6, 30] * 2
    assert table["time"].iloc[-1] == pd.Timestamp("2024-01-02 18:00Z")
    assert list(table["wind_speed_100m"]) == list(range(6))


def test_members_and_heights(make_run):
    run = make_run().rename(u100="u", v100="v").expand_dims(realization=[0, 1], height=[10, 80])
    table = read_weather(run + 100 * run.realization + run.height, sites=SITE)
    assert list(table)[:1] + list(table)[4:] == ["member", "u10", "u80", "v10", "v80"]
    assert_allclose(table["u80"], 54.1 + 80 + 100 * table["member"] + table["lead_hours"])
    assert_allclose(table["v10"], 1 + 10 + 100 * table["member"])


def test_pressure_levels_are_read_only_on_request(make_run):
    run = make_run()
    run["u"] = run["u100"].expand_dims(level=[850, 925])
    run["level"].attrs["units"] = "hPa"
    assert list(read_weather(run, sites=SITE))[3:] == ["u100", "v100"]
    assert list(read_weather(run, sites=SITE, variables="u"))[3:] == ["u_850hPa", "u_925hPa"]
    with pytest.raises(TableError, match=r"no variable 'gust', but .*'v100'"):
        read_weather(run, sites=SITE, variables="gust")


@pytest.mark.parametrize(("unit", "factor"), [("km h-1", 1 / 3.6), ("knots", 0.514444)])
def test_stated_units_are_converted(make_run, unit, factor):
    run = make_run()
    run["v100"].attrs["units"] = unit
    assert_allclose(read_weather(run, sites=SITE)["v100"], factor, rtol=1e-5)


def test_an_unknown_unit_is_an_error(make_run):
    run = make_run()
    run["v100"].attrs["units"] = "Beaufort"
    with pytest.raises(TableError, match="not a known unit"):
        read_weather(run, sites=SITE)


def test_a_point_chosen_with_xarray(make_run):
    table = read_weather(make_run().sel(latitude=54, longitude=1))
    assert list(table) == ["issue_time", "lead_hours", "time", "u100", "v100"]
    assert_allclose(table["u100"], [54.1, 55.1, 56.1])


def test_stations_by_name(make_run):
    run = make_run().isel(longitude=0, drop=True).rename(latitude="station")
    table = read_weather(run.assign_coords(station=["a", "b", "c"]), sites="b")
    assert list(table["u100"]) == [54, 55, 56]


def test_reanalysis_warns(make_run):
    analysis = make_run().drop_vars("forecast_reference_time")
    with pytest.warns(ForecastWarning, match="too sure of itself"):
        assert "issue_time" not in read_weather(analysis, sites=SITE)
    assert "issue_time" not in read_weather(analysis, sites=SITE, issue_time=False)


@pytest.mark.parametrize(("how", "first_lead"), [("first", 0), ("%Y%m%d_%H", 6)])
def test_issue_times_from_outside_the_file(make_run, tmp_path, how, first_lead):
    run = make_run("2024-01-01 06:00").drop_vars("forecast_reference_time")
    run.to_netcdf(tmp_path / "icon_20240101_00.nc")
    assert read_weather(tmp_path, sites=SITE, issue_time=how)["lead_hours"][0] == first_lead


def test_a_folder_a_pattern_and_a_list_agree(folder, capsys):
    (folder / "README.md").write_text("Runs of January")
    (folder / "run4.nc.part").write_bytes(b"\x89HDF")
    table = read_weather(folder, sites=SITE, verbose=True)
    assert "3/3" in capsys.readouterr().err
    assert list(table["v100"]) == [1] * 3 + [2] * 3 + [3] * 3
    for source in (str(folder / "*.nc"), [*folder.glob("*.nc"), folder / "run1.nc"]):
        pd.testing.assert_frame_equal(read_weather(source, sites=SITE), table)


def test_files_in_parallel(folder):
    with joblib.parallel_config(backend="threading"):
        table = read_weather(folder, sites=SITE, n_jobs=3)
    pd.testing.assert_frame_equal(table, read_weather(folder, sites=SITE))


def test_the_result_reaches_features(folder):
    times = pd.date_range("2024-01-02 00:30", periods=4, freq="30min", tz="UTC")
    aligned = align_runs(read_weather(folder, sites=SITE), times, cutoff="0h")
    speed = WindFeatures().fit_transform(aligned)["wind_speed_100m"]
    assert_allclose(speed, np.hypot([54.6, 55.1, 55.6, 56.1], 2))


def test_a_compressed_file(folder):
    (folder / "packed.gz").write_bytes(gzip.compress((folder / "run2.nc").read_bytes()))
    assert list(read_weather(folder / "packed.gz", sites=SITE)["v100"]) == [2] * 3


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("share", [0, 0.9])
def test_a_broken_file_is_named(make_run, folder, form, share):
    make_run("2024-01-02").to_netcdf(path := folder / "run2.nc", format=form)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(TableError, match=r"run2\.nc"):
        read_weather(folder, sites=SITE)
    with pytest.warns(TableWarning, match=r"1 of 3 files were left out.*run2\.nc"):
        assert set(read_weather(folder, sites=SITE, broken="warn")["v100"]) == {1, 3}
    with pytest.raises(TableError, match=r"run2\.nc"):
        read_weather(path, sites=SITE, broken="warn")


def test_a_wrong_site_is_no_broken_file(folder):
    with pytest.raises(TableError, match="outside"):
        read_weather(folder, sites=(10, 1), broken="warn")


def test_two_models_need_names(make_run):
    one, other = make_run(), make_run() + 1
    with pytest.raises(TableError, match="different values of 'u100'"):
        read_weather([one, other], sites=SITE)
    table = read_weather({"gfs": one, "icon": other}, sites=SITE)
    assert table.groupby("model")["v100"].first().to_dict() == {"gfs": 1, "icon": 2}


def test_a_file_that_the_user_holds_open(xr, make_run, tmp_path):
    make_run().assign_coords(expver=("time", ["0001"] * 3)).to_netcdf(path := tmp_path / "run.nc")
    with xr.open_dataset(path):
        assert [len(read_weather(path, sites=SITE)) for _ in range(3)] == [3] * 3
