"""GRIB files, written from ecCodes' samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob._data.winds import find_winds
from skprob.io import TableError, TableWarning, read_weather

pytest.importorskip("xarray")
pytest.importorskip("cfgrib")
eccodes = pytest.importorskip("eccodes")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def message(name, value, *, edition=2, west=0, spacing=1, **keys):
    """A field of 3 by 3 points from 55 N, with `value` in the middle."""
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    settings = {
        "Ni": 3,
        "Nj": 3,
        "latitudeOfFirstGridPointInDegrees": 55,
        "latitudeOfLastGridPointInDegrees": 55 - 2 * spacing,
        "longitudeOfFirstGridPointInDegrees": west,
        "longitudeOfLastGridPointInDegrees": west + 2 * spacing,
        "iDirectionIncrementInDegrees": spacing,
        "jDirectionIncrementInDegrees": spacing,
        "dataDate": 20240101,
        "dataTime": 1200,
        "dataType": "fc",
        "step": 6,
    }
    for key, setting in (settings | keys | {"shortName": name}).items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, value + np.arange(-4.0, 5))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


@pytest.mark.parametrize("edition", [1, 2])
def test_heights_and_steps_and_no_index_file(path, edition):
    winds = {"10u": 1, "10v": 2, "100u": 3, "100v": 4}
    fields = [(name, value + step, step) for name, value in winds.items() for step in (0, 6)]
    path.write_bytes(b"".join(message(n, v, step=s, edition=edition) for n, v, s in fields))
    table = read_weather(path.parent, sites=(54, 1))
    assert list(table["time"]) == list(pd.to_datetime(["2024-01-01 12:00Z", "2024-01-01 18:00Z"]))
    assert set(table["issue_time"]) == {pd.Timestamp("2024-01-01 12:00Z")}
    assert_allclose(table[["u10", "v10", "u100", "v100"]], [[1, 2, 3, 4], [7, 8, 9, 10]], atol=1e-3)
    assert list(path.parent.iterdir()) == [path]


def test_a_file_for_each_variable_and_step(tmp_path):
    for name, value in {"10u": 1, "10v": 2}.items():
        for step in (3, 6):
            (tmp_path / f"{name}_{step}.grib2").write_bytes(message(name, value * step, step=step))
    table = read_weather(tmp_path, sites=(54, 1))
    assert_allclose(table[["lead_hours", "u10", "v10"]], [[3, 3, 6], [6, 6, 12]], atol=1e-3)


def test_members(path):
    ensemble = {"productDefinitionTemplateNumber": 1}
    path.write_bytes(b"".join(message("10u", 10 * n, **ensemble, number=n) for n in range(3)))
    table = read_weather(path, sites=(54, 1))
    assert_allclose(table[["member", "u10"]], [[0, 0], [1, 10], [2, 20]], atol=1e-3)


def test_each_site_takes_the_finest_grid_that_covers_it(path):
    grids = message("10u", 30, spacing=2), message("10u", 10), message("10u", 20, west=100)
    path.write_bytes(b"".join(grids))
    table = read_weather(path, sites={"a": (54, 1), "b": (54, 101), "c": (51, 2)})
    assert_allclose(table["u10"], [10, 20, 33], atol=1e-3)


def test_a_file_cut_short_is_named(path):
    path.write_bytes(message("10u", 1) + message("10v", 1)[:-20])
    with pytest.raises(TableError, match="run cannot be read"):
        read_weather(path, sites=(54, 1))


def field(value, parameter=1, height=10, template=0, **keys):
    """A field by its numbers in WMO's tables: 1 is the speed, and 2 is u."""
    handle = eccodes.codes_new_from_message(message("10u", 0, centre=7))
    level = {"scaleFactorOfFirstFixedSurface": 0, "scaledValueOfFirstFixedSurface": height}
    settings = {"productDefinitionTemplateNumber": template, "parameterNumber": parameter, **level}
    for key, setting in (settings | keys).items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, np.full(9, float(value)))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def test_statistics_of_the_wind_are_not_the_wind(path):
    above = {"probabilityType": 1, "scaleFactorOfUpperLimit": 1, "scaledValueOfUpperLimit": 125}
    others = {
        "si10_percentile10": {"template": 6, "percentileValue": 10},
        "si10_percentile90": {"template": 6, "percentileValue": 90},
        "si10_spread": {"template": 2, "derivedForecast": 2},
        "si10_max": {"template": 2, "derivedForecast": 9},
        "si10_statistic7": {"template": 2, "derivedForecast": 7},
        "si10_probability_above_12.5": {"template": 5, **above},
        "si10_error": {"typeOfGeneratingProcess": 7},
    }
    fields = [field(20 + i, **keys) for i, keys in enumerate(others.values())]
    mean = field(7, template=2, derivedForecast=0)
    path.write_bytes(b"".join([*fields, mean, field(8)]))
    table = read_weather(path, sites=(54, 1))
    assert table.iloc[0, 3:].to_dict() == {
        "wind_speed_10m": 8,
        **{name: 20 + i for i, name in enumerate(others)},
    }
    assert [wind.columns for wind in find_winds(list(table))] == [{"speed": "wind_speed_10m"}]
    path.write_bytes(mean)
    assert read_weather(path, sites=(54, 1))["wind_speed_10m"].item() == 7


def test_two_fields_for_one_time_must_agree(path):
    path.write_bytes(field(8) + field(8))
    assert read_weather(path, sites=(54, 1))["wind_speed_10m"].item() == 8
    path.write_bytes(field(8) + field(9))
    with pytest.raises(TableError, match="different values"):
        read_weather(path, sites=(54, 1))


def test_a_height_with_decimals_and_a_wind_above_the_sea(path):
    above_sea = field(5, parameter=2, height=100, typeOfFirstFixedSurface=102)
    path.write_bytes(field(9, height=785, scaleFactorOfFirstFixedSurface=1) + above_sea)
    with pytest.warns(TableWarning, match="'u' on 'heightAboveSea' 100 was left out"):
        assert read_weather(path, sites=(54, 1))["wind_speed_78.5m"].item() == 9


STEP = {"DxInMetres": 1e5, "DyInMetres": 1e5}
CONE = {"LaDInDegrees": 50, "LoVInDegrees": 20, "Latin1InDegrees": 50, "Latin2InDegrees": 60}
PROJECTIONS = {
    "regular_ll": {"iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1},
    "lambert": STEP | CONE,
    "polar_stereographic": STEP | {"LaDInDegrees": 60, "orientationOfTheGridInDegrees": 20},
    "mercator": {"DiInMetres": 1e5, "DjInMetres": 1e5, "LaDInDegrees": 54},
}


def scanned(kind, mode, first, last, values):
    """A field of u on 3 rows of 4 points, and the places that ecCodes gives them."""
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    settings = {"gridType": kind, "shapeOfTheEarth": 6, "Ni": 4, "Nj": 3, **PROJECTIONS[kind]}
    ends = (
        {"First": first, "Last": last} if kind in ("regular_ll", "mercator") else {"First": first}
    )
    for end, (north, east) in ends.items():
        settings[f"latitudeOf{end}GridPointInDegrees"] = north
        settings[f"longitudeOf{end}GridPointInDegrees"] = east % 360
    for key, setting in (settings | {"scanningMode": mode, "shortName": "10u"}).items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, values)
    places = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content, np.column_stack(places)


@pytest.mark.parametrize(
    ("kind", "mode"),
    [("regular_ll", mode) for mode in range(0, 256, 16)]
    + [("lambert", mode) for mode in (0, 80, 96, 192, 176)]
    + [("polar_stereographic", 128), ("mercator", 160)],
)
def test_every_scanning_mode(path, kind, mode):
    """The same field, written point by point as flag table 3.4 says, gives the same values."""
    _, places = scanned(kind, 64, (53, -1), (55, 2), np.zeros(12))
    rows, columns = range(3)[:: 1 if mode & 64 else -1], range(4)[:: -1 if mode & 128 else 1]
    lines = [[4 * row + column for column in columns] for row in rows]
    lines = [list(line) for line in zip(*lines, strict=True)] if mode & 32 else lines
    order = [p for i, line in enumerate(lines) for p in line[:: -1 if mode & 16 and i % 2 else 1]]
    ends = places[lines[0][0]], places[lines[-1][-1]]
    path.write_bytes(scanned(kind, mode, *ends, np.array(order, dtype=float))[0])
    method = "nearest" if kind == "mercator" else "bilinear"
    table = read_weather(path, sites=places.tolist(), method=method)
    assert_allclose(table["u10"], np.arange(12), atol=1e-2)


def test_a_field_is_decoded_once_for_all_sites(path, monkeypatch):
    path.write_bytes(message("10u", 1) + message("10v", 2))
    asked, get = [], eccodes.codes_get_array
    monkeypatch.setattr(eccodes, "codes_get_array", lambda *a: asked.append(a[1]) or get(*a))
    sites = np.random.default_rng(0).uniform([53, 0], [55, 2], (1000, 2))
    table = read_weather(path, sites=sites.tolist(), method="bilinear")
    assert asked.count("values") == 2
    assert_allclose(table["u10"], 1 + 3 * (54 - sites[:, 0]) + sites[:, 1] - 1, atol=1e-3)
