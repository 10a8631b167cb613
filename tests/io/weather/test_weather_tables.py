"""Weather that is a table already, and the checks of the options."""

import pandas as pd
import pytest

from skprob.io import TableError, TableWarning, read_weather, write_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def runs():
    return pd.DataFrame(
        {
            "farm": ["a", "a", "b"],
            "issued": pd.Timestamp("2024-03-31 00:00"),
            "lead_time": [0, 3, 3],
            "Wind speed 100 m [km/h]": [36.0, 18.0, 72.0],
        }
    )


@pytest.mark.parametrize("name", ["runs.csv", "runs.csv.gz"])
def test_a_file_reads_as_its_table_and_the_result_reads_again(runs, tmp_path, name):
    runs.to_csv(tmp_path / name, index=False)
    table = read_weather(tmp_path / name, timezone="UTC")
    assert list(table) == ["site", "issue_time", "lead_hours", "time", "wind_speed_100m"]
    assert list(table["wind_speed_100m"]) == [10, 5, 20]
    pd.testing.assert_frame_equal(read_weather(runs, timezone="UTC"), table)
    write_table(table.set_index("time"), tmp_path / "again.csv")
    pd.testing.assert_frame_equal(read_weather(tmp_path / "again.csv"), table)


def test_leads_pass_a_clock_change_in_real_hours(runs):
    table = read_weather(runs, sites="a", timezone="Europe/Berlin")
    assert list(table["lead_hours"]) == [0, 3]
    assert list(table["time"].dt.hour) == [0, 4]
    with pytest.raises(TableError, match="skips or repeats"):
        read_weather(runs.assign(issued="2024-03-31 02:00"), timezone="Europe/Berlin")


def test_polars(runs):
    polars = pytest.importorskip("polars")
    pd.testing.assert_frame_equal(read_weather(polars.from_pandas(runs)), read_weather(runs))


def test_an_unknown_site_is_told_the_known_ones(runs):
    with pytest.raises(TableError, match=r"no site 'c'.*'a', 'b'"):
        read_weather(runs, sites=["a", "c"])


def test_sites_in_an_unusual_column_are_not_merged(runs):
    runs = runs.rename(columns={"farm": "asset"})
    with pytest.raises(TableError, match="different values"):
        read_weather(runs)
    assert list(read_weather(runs, site="asset")["site"]) == ["a", "a", "b"]


def test_text_is_left_out_with_a_warning(runs):
    with pytest.warns(TableWarning, match="'remark' hold no numbers"):
        assert "remark" not in read_weather(runs.assign(remark=["x", "y", "z"]))


def test_times_that_contradict_the_lead(runs):
    with pytest.raises(TableError, match="not the valid time in 2 rows"):
        read_weather(runs.assign(time=runs["issued"]))


@pytest.mark.parametrize(
    ("options", "error", "said"),
    [
        ({"method": "cubic"}, ValueError, "method must be"),
        ({"broken": "skip"}, ValueError, "broken must be"),
        ({"sites": []}, ValueError, "sites is empty"),
        ({"sites": (154.0, 1.0)}, ValueError, "latitude"),
        ({"latitude": 54}, TypeError, "has the option 'latitude'"),
    ],
)
def test_bad_options(runs, options, error, said):
    with pytest.raises(error, match=said):
        read_weather(runs, **options)


def test_no_files(tmp_path):
    for source in (tmp_path, tmp_path / "*.nc"):
        with pytest.raises(FileNotFoundError, match="No weather file"):
            read_weather(source)


def test_a_table_in_the_hour_that_the_clocks_repeat():
    times = pd.date_range("2023-10-29", periods=5, freq="h", tz="Europe/Berlin")
    assert list(read_weather(pd.DataFrame({"u100": 1.0}, times), issue_time=False)["time"]) == [
        *times
    ]


def test_a_point_from_thredds_at_two_heights(tmp_path):
    header = (
        'time,alt[unit="m"],station,latitude[unit="degrees_north"],longitude[unit="degrees_east"],'
        'u-component_of_wind_height_above_ground[unit="knots"]'
    )
    rows = [
        f"2024-03-01T0{hour}:00:00Z,{height},GridPointRequestedAt[54.000N_8.000E],54.0,8.0,{height}"
        for hour in (0, 3)
        for height in (10.0, 100.0)
    ]
    (path := tmp_path / "point.csv").write_text("\n".join([header, *rows]) + "\n")
    for source in (path, pd.read_csv(path)):
        table = read_weather(source, sites=(54, 8), issue_time=False)
        assert table.iloc[:, 1:].round(2).to_dict("list") == {
            "u10": [5.14] * 2,
            "u100": [51.44] * 2,
        }
    with pytest.raises(TableError, match="outside"):
        read_weather(path, sites=(50, 8))
