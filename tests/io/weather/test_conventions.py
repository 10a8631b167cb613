"""What a NetCDF file says about itself comes before what its variables are called."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob._data.winds import as_fitted, parse_name
from skprob.io import TableWarning, read_weather
from skprob.preprocessing import WindFeatures

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES = pd.date_range("2024-01-01", periods=2, freq="h")


@pytest.fixture
def read(xr):
    def read(variables, **coords):
        table = read_weather(xr.Dataset(variables, {"time": TIMES, **coords}), issue_time=False)
        return table.iloc[0, 1:].to_dict()

    return read


def series(value=8.0, **attrs):
    return "time", [value, value], attrs


@pytest.mark.parametrize(
    ("name", "attrs", "column", "is_wind"),
    [
        ("wind_direction", {"standard_name": "wind_to_direction"}, "wind_direction_towards", True),
        ("u100", {"standard_name": "northward_wind"}, "v100", True),
        ("ff", {"standard_name": "wind_speed", "long_name": "10 minute mean"}, "wind_speed", True),
        ("u100", {"standard_name": "unknown"}, "u100", True),
        ("WIND_78D5maboveground", {}, "wind_speed_78.5m", True),
        ("ws10", {"standard_name": "wind_speed_of_gust"}, "wind_speed_of_gust_10m", False),
        (
            "u",
            {"standard_name": "eastward_sea_water_velocity"},
            "eastward_sea_water_velocity",
            False,
        ),
        ("ws", {"standard_name": "wind_speed standard_error"}, "wind_speed_standard_error", False),
        ("ws100", {"cell_methods": "area: mean time: maximum"}, "ws100_maximum", False),
    ],
)
def test_attributes_come_before_the_name(read, name, attrs, column, is_wind):
    assert read({name: series(**attrs)}) == {column: 8}
    assert (parse_name(column) is not None) == is_wind


@pytest.mark.parametrize(
    ("name", "heights", "attrs"),
    [
        ("zagl", [10, 78.5], {"units": "m", "positive": "up"}),
        ("k", [0.01, 0.0785], {"units": "km", "axis": "Z"}),
        ("lv", np.array([10, 78.5]) / 0.3048, {"units": "ft", "standard_name": "height"}),
    ],
)
@pytest.mark.parametrize("is_auxiliary", [False, True])
def test_a_vertical_coordinate_is_known_by_its_attributes(read, name, heights, attrs, is_auxiliary):
    dim = "n" if is_auxiliary else name
    found = read({"ws": (("time", dim), [[5.0, 9]] * 2)}, **{name: (dim, heights, attrs)})
    assert found == {"wind_speed_10m": 5, "wind_speed_78.5m": 9}


def test_a_scalar_height_comes_before_the_name_unless_it_is_anothers(read):
    assert list(read({"ws10": series()}, height=100.0)) == ["wind_speed_100m"]
    assert list(read({"u10": series(), "u100": series()}, heightAboveGround=10.0)) == [
        "u10",
        "u100",
    ]
    assert list(read({"tas": series(), "u100": series()}, height=2.0)) == ["tas", "u100"]
    elevation = ((), 320.0, {"standard_name": "altitude", "units": "m", "positive": "up"})
    assert list(read({"u100": series()}, alt=elevation)) == ["u100"]


def test_a_wind_that_is_left_out_is_named(read):
    wind = ("time", "k"), [[5.0, 9]] * 2
    with pytest.warns(TableWarning, match="'u' on 'k' was left out"):
        assert list(read({"u": wind, "u10": series()})) == ["u10"]
    with pytest.warns(TableWarning, match="no wind near the ground, and 'u' on 'k'"):
        read({"u": wind, "t2m": series()}, k=("k", [850, 925], {"units": "hPa"}))
    with pytest.warns(TableWarning, match="'u100' are missing"):
        read({"u100": series(np.nan), "u10": series()})


def test_a_wind_with_times_of_its_own(xr):
    later = TIMES + pd.Timedelta("1h")
    run = xr.Dataset(
        {"t2m": series(), "u100": ("time1", [1.0, 2])}, {"time": TIMES, "time1": later}
    )
    assert_allclose(read_weather(run, issue_time=False)["u100"], [np.nan, 1, 2])


def test_winds_in_a_group(xr, tmp_path):
    xr.Dataset({"t2m": series()}, {"time": TIMES}).to_netcdf(path := tmp_path / "run.nc")
    xr.Dataset({"u100": series(3.0)}).to_netcdf(path, mode="a", group="hub/wind")
    assert read_weather(path, issue_time=False).iloc[0, 1:].to_dict() == {"t2m": 8, "u100": 3}


PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(20)}


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("kind", "attrs", "stored"),
    [
        ("f4", {"valid_range": np.float32([0, 75.1])}, [0, 75.1, 99.9, -1]),
        ("f8", {"valid_min": 0.0, "missing_value": 50.0}, [0, 50, 99.9, -1]),
        ("i2", PACKED | {"valid_range": np.int16([-2000, 5500])}, [-2000, 5500, 5501, -2001]),
        ("i2", PACKED | {"valid_range": np.float32([-2000, 5500])}, [-2000, 5500, 5501, -2001]),
        ("i2", {"scale_factor": -0.01, "valid_max": np.int16(0)}, [-800, 0, 1, -32766]),
    ],
)
def test_missing_values_are_those_of_the_netcdf_library(xr, tmp_path, form, kind, attrs, stored):
    import netCDF4

    with netCDF4.Dataset(path := tmp_path / "run.nc", "w", format=form) as file:
        file.createDimension("time", 5)
        time = file.createVariable("time", "f8", ("time",))
        time.units, time[:] = "hours since 2024-01-01", range(5)
        file.createVariable("t2m", "f4", ("time",))[:] = 280
        wind = file.createVariable("u100", kind, ("time",))
        wind[:4] = stored  # The last value is never written.
        wind.setncatts(attrs)
    with netCDF4.Dataset(path) as file:
        expected = file["u100"][:].filled(np.nan)
    assert 1 < np.isnan(expected).sum() < 5
    assert_allclose(read_weather(path, issue_time=False)["u100"], expected, atol=1e-4)


def test_a_valid_range_in_real_units_beside_packing(xr, tmp_path):
    wind = "time", [30.0, 80], {"valid_range": np.float32([0, 75])}
    encoding = {"u100": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    run = xr.Dataset({"u100": wind}, {"time": TIMES})
    run.to_netcdf(tmp_path / "run.nc", encoding=encoding)
    assert_allclose(read_weather(tmp_path, issue_time=False)["u100"], [30])


@pytest.mark.parametrize(("kind", "leads"), [(3, [6, 7]), (0, [])])
def test_the_issue_time_of_wgrib2(xr, kind, leads):
    attrs = {"reference_time_type": kind, "reference_date": "2023.12.31 18:00:00 UTC"}
    run = xr.Dataset({"UGRD_100maboveground": series()}, {"time": ("time", TIMES, attrs)})
    assert list(read_weather(run, issue_time=False).get("lead_hours", [])) == leads


@pytest.mark.parametrize(
    "name", ["wind_speed_78.5m", "WS 78,5 m", "ws78p5m", "wind_speed_78_5m", "WindSpeed78.5"]
)
def test_a_height_with_decimals_reaches_the_shear(name):
    low = np.array([5.0, 6.0])
    table = pd.DataFrame({"wind_speed_40m": low, name: low * (78.5 / 40) ** 0.2}, TIMES)
    read = read_weather(table, issue_time=False)
    assert list(read)[1:] == ["wind_speed_40m", "wind_speed_78.5m"]
    for winds in (table, read):
        assert_allclose(WindFeatures().fit_transform(winds).filter(like="shear"), [[0.2]] * 2)


def test_other_numbers_are_no_decimals():
    assert parse_name("ws_1_10m") == ("speed", "1", 10)
    assert parse_name("u100.1", ["u100"]) == ("u", "1", 100)
    assert "ws_1_10m" in read_weather(pd.DataFrame({"ws_1_10m": 5.0}, TIMES), issue_time=False)


def test_the_names_that_earlier_models_were_fitted_on():
    former = {
        "wind_speed_78.5m": "wind_speed_785m",
        "icon_u_99.9m": "icon_u_100m",
        "wind_speed_10m": "WIND_10maboveground",
        "wind_speed_100m": "wind_speed_100m_previous_day1",
    }
    assert as_fitted([*former, "t2m"], [*former.values(), "t2m", "u10"]) == former
    assert as_fitted(["u_78.5m", "u_78m"], ["u_78m"]) == {}
