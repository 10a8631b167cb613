"""Open-Meteo's layouts, with made-up values."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob import ForecastWarning
from skprob.io import TableError, TableWarning, read_weather
from skprob.preprocessing import align_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES = ["2024-07-01T02:00", "2024-07-01T03:00"]


def place(latitude=52.5, unit="km/h", time=TIMES, **hourly):
    hourly = hourly or {"wind_speed_100m": [36, 18]}
    return {
        "latitude": latitude,
        "longitude": 13.4,
        "utc_offset_seconds": 7200,
        "timezone": "Europe/Berlin",
        "hourly_units": {name: unit if "speed" in name else "°" for name in hourly},
        "hourly": {"time": time, **hourly},
    }


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "answer"
        path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
        return read_weather(path, **{"issue_time": False} | options)

    return read


@pytest.mark.parametrize(
    ("unit", "speed"), [("km/h", 10), ("m/s", 36), ("kn", 18.52), ("mp/h", 16.09344)]
)
def test_units(read, unit, speed):
    table = read(place(unit=unit, wind_speed_100m=[36, None], wind_direction_100m=[270, 280]))
    assert list(table) == ["time", "wind_speed_100m", "wind_direction_100m"]
    assert_allclose(table.iloc[:, 1:], [[speed, 270], [float("nan"), 280]])


@pytest.mark.parametrize("time", [TIMES, [1719792000, 1719795600]])
def test_times_come_back_in_utc(read, time):
    assert read(place(time=time))["time"][0] == pd.Timestamp("2024-07-01 00:00Z")


def test_only_past_weather_warns(read):
    with pytest.warns(ForecastWarning, match="too sure of itself"):
        read(place(), issue_time=None)
    today = pd.date_range(pd.Timestamp.now().normalize(), periods=72, freq="h")
    coming = place(time=list(today.strftime("%Y-%m-%dT%H:%M")), wind_speed_10m=[5] * 72)
    assert len(read(coming, issue_time=None)) == 72


def test_members(read):
    table = read(place(wind_speed_10m=[36, 36], wind_speed_10m_member01=[72, 18]))
    assert_allclose(table[["member", "wind_speed_10m"]], [[0, 10], [0, 10], [1, 20], [1, 5]])


def test_previous_runs_do_not_look_ahead(read):
    hours = pd.date_range("2024-07-01 02:00", periods=96, freq="h").strftime("%Y-%m-%dT%H:%M")
    days = {f"wind_speed_10m_previous_day{day}": [day] * 96 for day in (1, 2)}
    runs = read(place(unit="m/s", time=list(hours), wind_speed_10m=[0] * 96, **days))
    assert (runs["lead_hours"] == 24 * runs["wind_speed_10m"]).all()
    day = pd.date_range("2024-07-03", periods=24, freq="h", tz="UTC")
    assert list(align_runs(runs, day, cutoff="09:20")["wind_speed_10m"]) == [1] * 10 + [2] * 14


def test_several_places(read):
    places = [place(), place(48.1, wind_speed_100m=[72, 72])]
    assert list(read(places)["site"]) == [0, 0, 1, 1]
    table = read(places, sites={"south": (48.14, 13.37)})
    assert table[["site", "wind_speed_100m"]].to_numpy().tolist() == [["south", 20]] * 2
    with pytest.raises(TableError, match="outside"):
        read(places, sites=(50.0, 13.4))


def test_several_places_in_csv(read):
    table = read(
        "location_id,latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "0,52.5,13.4,38.0,7200,Europe/Berlin,CEST\n"
        "1,51.5,-0.1,23.0,3600,Europe/London,BST\n\n"
        "location_id,time,wind_speed_100m (km/h),wind_direction_100m (°)\n"
        "0,2024-07-01T02:00,36,10\n0,2024-07-01T03:00,18,20\n"
        "1,2024-07-01T02:00,72,30\n1,2024-07-01T03:00,NaN,40\n"
    )
    assert list(table["time"].dt.hour) == [0, 1, 1, 2]
    assert_allclose(table["wind_speed_100m"], [10, 5, 20, float("nan")])
    assert list(table["wind_direction_100m"]) == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ({"error": True, "reason": "Latitude must be in range"}, "Latitude must be in range"),
        ({"utc_offset_seconds": 0, "daily": {"time": ["2024-07-01"]}}, "holds daily values"),
    ],
)
def test_an_answer_without_hours_says_what_it_holds(read, content, said):
    with pytest.raises(TableError, match=said):
        read(content)


@pytest.mark.parametrize(
    ("offset", "label", "expected"),
    [
        (5.5, "12:00", "07:00"),
        (5.75, "12:00", "07:00"),
        (-3.5, "12:00", "15:00"),
        (5.5, "12:30", "07:00"),
    ],
)
def test_hours_in_a_zone_with_a_broken_offset(read, offset, label, expected):
    answer = place(time=[f"2024-07-01T{label}"], wind_speed_100m=[36])
    answer["utc_offset_seconds"] = int(3600 * offset)
    assert read(answer)["time"].item() == pd.Timestamp(f"2024-07-01 {expected}Z")


RIDGE, VALLEY = place(47.125, wind_speed_100m=[72, 72]), place(47.0, wind_speed_100m=[18, 18])
FARMS = {"ridge": (47.055, 13.4), "valley": (47.005, 13.4)}


def speeds(table):
    return table.groupby("site")["wind_speed_100m"].mean().to_dict()


def test_each_site_gets_the_cell_that_was_asked_for(read):
    assert speeds(read([RIDGE, VALLEY], sites=FARMS)) == {"ridge": 20, "valley": 5}
    same_cell = [RIDGE | {"latitude": 47.0}, VALLEY]
    assert speeds(read(same_cell, sites=FARMS)) == {"ridge": 20, "valley": 5}
    far = {"south": (48.1, 13.4), "valley": FARMS["valley"]}
    assert speeds(read([VALLEY, place(48.1)], sites=far)) == {"south": 7.5, "valley": 5}
    with pytest.warns(TableWarning, match="asked for 'ridge'"):
        read([RIDGE, VALLEY], sites={"ridge": FARMS["ridge"]})


def test_an_answer_for_each_of_two_neighbours(tmp_path):
    for name, answer in {"ridge": RIDGE, "valley": VALLEY}.items():
        (tmp_path / f"{name}_20240701.json").write_text(json.dumps(answer))
    assert speeds(read_weather(tmp_path, sites=FARMS, issue_time=False)) == {
        "ridge": 20,
        "valley": 5,
    }
    later = VALLEY | {
        "hourly": VALLEY["hourly"] | {"time": ["2024-07-02T02:00", "2024-07-02T03:00"]}
    }
    (tmp_path / "valley_20240702.json").write_text(json.dumps(later))
    table = read_weather(tmp_path, sites=FARMS, issue_time=False)
    assert list(table["site"]) == ["ridge"] * 2 + ["valley"] * 4


def test_previous_runs_in_a_plain_table_have_the_live_names():
    times = pd.DatetimeIndex(TIMES, tz="UTC")
    table = pd.DataFrame({(name := "wind_speed_100m_previous_day1"): 1.0}, times)
    assert list(read_weather(table, issue_time=False)) == ["time", "wind_speed_100m"]
    assert list(read_weather(table, issue_time=False, variables=name)) == ["time", name]
    runs = read_weather(table.assign(wind_speed_100m=0.0, wind_speed_100m_previous_day2=2.0))
    assert list(runs["lead_hours"]) == list(24 * runs["wind_speed_100m"]) == [48, 48, 24, 24, 0, 0]
