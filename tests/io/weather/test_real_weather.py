"""Files as weather services delivered them, against xarray and pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob import ForecastWarning
from skprob._runtime.warnings import held_warnings
from skprob.io import TableWarning, read_weather
from skprob.preprocessing import align_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COLUMNS = {"si10": "wind_speed_10m", "si100": "wind_speed_100m"}


@pytest.fixture
def files(data_folder):
    return data_folder / "weather_files"


@pytest.fixture
def open_grib(xr):
    pytest.importorskip("cfgrib")

    def open_grib(path, **keys):
        options = {"indexpath": "", "filter_by_keys": keys}
        return xr.load_dataset(path, engine="cfgrib", decode_timedelta=True, backend_kwargs=options)

    return open_grib


@pytest.mark.parametrize(("method", "peers"), [("nearest", "nearest"), ("bilinear", "linear")])
def test_era5(xr, files, method, peers):
    path = files / "era5_cds_wind.nc"
    with pytest.warns(ForecastWarning, match="too sure"):
        table = read_weather(path, sites=(23.31, 90.07), method=method)
    point = xr.load_dataset(path).interp(latitude=23.31, longitude=90.07, method=peers)
    assert_allclose(table[["u10", "v10"]].T, [point["u10"], point["v10"]], atol=1e-5)
    assert list(table["time"].dt.tz_localize(None)) == list(point.indexes["valid_time"])


@pytest.mark.parametrize(
    ("name", "variable"),
    [("gfs_10u.grib2", "u10"), ("ecmwf_ens_mean_si10_si100.grib", "si100")],
)
def test_regular_grib(open_grib, files, name, variable):
    field = open_grib(files / name, cfVarName=variable)[variable]
    table = read_weather(files / name, sites=(53.9, -1.8))
    east = -1.8 if field.longitude.min() < 0 else 358.2
    point = field.sel(latitude=53.9, longitude=east, method="nearest")
    assert_allclose(table[COLUMNS.get(variable, variable)], point)
    assert set(table["issue_time"].dt.tz_localize(None)) == {pd.Timestamp(field.time.item())}
    assert_allclose(table["lead_hours"], field.step / np.timedelta64(1, "h"))


def test_two_grids(open_grib, files):
    import cfgrib

    path = files / "ecmwf_multiarea.grib"
    sizes = {message["numberOfPoints"] for _, message in cfgrib.FileStream(str(path)).items()}
    assert len(sizes) == 2
    fields = [open_grib(path, cfVarName="u100", numberOfPoints=n)["u100"] for n in sorted(sizes)]
    points = [field.isel(latitude=5, longitude=7) for field in fields]
    sites = [(point.latitude.item(), point.longitude.item()) for point in points]
    table = read_weather(path, sites=sites, variables="u100")
    assert_allclose(table["u100"], np.ravel(points))


def check_lambert(table, point, u, v, meridian, parallel):
    """On Lambert's cone, the grid is turned by sin(parallel) times the longitude from its axis."""
    turn = np.sin(np.radians(parallel)) * np.radians(point.longitude.item() - meridian)
    wind = (point[u].to_numpy() + 1j * point[v].to_numpy()) * np.exp(-1j * turn)
    assert abs(turn) > 0.1
    assert_allclose(np.hypot(table["u10"], table["v10"]), np.abs(wind), rtol=1e-6)
    assert_allclose(table["u10"] + 1j * table["v10"], wind, rtol=1e-3)


def test_arome(xr, files):
    data = xr.load_dataset(path := files / "arome_metcoop_run.nc")
    point, cone = data.isel(y=40, x=90), data["projection_lambert"].attrs
    site = point.latitude.item() + 0.003, point.longitude.item()
    table = read_weather(path, sites=site, issue_time="first")
    axes = cone["longitude_of_central_meridian"], np.mean(cone["standard_parallel"])
    check_lambert(table, point, "x_wind_10m", "y_wind_10m", *axes)


def test_nam(open_grib, files):
    path = files / "nam_awp211.grib2"
    point = open_grib(path, typeOfLevel="heightAboveGround", level=10).isel(y=30, x=15)
    table = read_weather(path, sites=(point.latitude.item(), point.longitude.item() - 360.1))
    cone = point["u10"].attrs
    axes = cone["GRIB_LoVInDegrees"], cone["GRIB_Latin1InDegrees"]
    check_lambert(table, point, "u10", "v10", *axes)


def test_open_meteo(files):
    table = read_weather(path := files / "open_meteo_archive.csv", issue_time=False)
    raw = pd.read_csv(path, skiprows=3, parse_dates=["time"]).dropna()
    assert_allclose(table["wind_speed_10m"], raw.iloc[:, 1])
    assert list(table["time"].dt.tz_localize(None)) == list(raw["time"] - pd.Timedelta("2h"))
    with pytest.warns(TableWarning, match="no hourly values"):
        table = read_weather(path := files / "open_meteo_forecast.json", issue_time=False)
    current = json.loads(path.read_text("utf-8"))["current"]
    assert_allclose(table["wind_speed_10m"], current["wind_speed_10m"] / 3.6)


@pytest.mark.parametrize(
    ("name", "key", "option"),
    [("hornsea1_oct2024", "model", "model"), ("gefcom2012", "site", None)],
)
def test_archives_align_as_they_do_from_pandas(data_folder, tmp_path, name, key, option):
    raw = pd.read_csv(data_folder / name / "forecasts.csv.gz", nrows=6000)
    raw.to_csv(tmp_path / "runs.csv", index=False)
    runs = read_weather(tmp_path / "runs.csv")
    assert list(runs) == list(raw)
    if option is None:
        runs, raw = runs.drop(columns=key), raw.drop(columns=key)
    times = pd.date_range(runs["time"].min() + pd.Timedelta("3D"), periods=48, freq="30min")
    with held_warnings():  # The GFS runs of 6 October really are incomplete.
        ours, theirs = (align_runs(r, times, cutoff="12h", model=option) for r in (runs, raw))
    assert len(ours) == 48
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, check_like=True)
