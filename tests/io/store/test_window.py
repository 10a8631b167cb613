"""`start` and `end` choose the same runs from every kind of source, and read little else."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skprob import ForecastWarning
from skprob.io import TableError, TableWarning, read_weather, store_weather

MORNING = {"start": "2024-01-14 06:00", "end": "2024-01-14 18:00"}


def days(table):
    return sorted(set(table["issue_time"].dt.day))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SKPROB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_every_kind_of_source_gives_the_runs_that_reach_and_eight_before(archive, store):
    whole = read_weather(folder := archive(range(15)))
    store_weather(whole, store)
    for window, expected in [
        ({"start": "2024-01-14 00:01", "end": "2024-01-14 23:59"}, range(5, 15)),
        ({"start": "2024-01-14 01:00+01:00", "end": "2024-01-14"}, range(4, 15)),
        ({"end": "2024-01-02"}, range(1, 3)),
        ({"start": "2024-03-01"}, range(8, 16)),
    ]:
        rows = whole[whole["issue_time"].dt.day.isin(expected)].reset_index(drop=True)
        for source in folder, store, whole:
            assert_frame_equal(read_weather(source, **window), rows)
    for source in folder, store, whole:
        with pytest.raises(TableError, match="no weather up to 2023"):
            read_weather(source, end="2023-01-01")


def test_each_feed_and_the_sites_asked_for_have_their_own_runs(run, store):
    source = {
        "live": [run(day, ["north", "south"][: 1 + (day < 2)]) for day in range(14)],
        "dead": [run(day) for day in range(3)],
    }
    source = {feed: pd.concat(runs) for feed, runs in source.items()}
    store_weather(source, store)
    for given in source, store:
        table = read_weather(given, **MORNING)
        assert days(table.query("model == 'live'")) == list(range(5, 15))
        assert days(table.query("model == 'dead'")) == [1, 2, 3]
        assert days(read_weather(given, sites="south", **MORNING).query("model == 'live'")) == [
            1,
            2,
        ]


def test_weather_without_issue_times_is_cut_four_days_away(store):
    table = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=90), "u100": 1.0})
    store_weather(table, store)
    for source in table, store:
        times = read_weather(source, start="2024-02-02", end="2024-02-03", issue_time=False)["time"]
        assert times.tolist() == pd.date_range("2024-01-29", "2024-02-07").tolist()


def test_a_folder_is_read_once_and_a_lost_index_only_costs_time(archive, run, opened, cache):
    folder = archive(range(15))
    expected, files = read_weather(folder, **MORNING), sorted(folder.iterdir())
    opened.clear()
    assert_frame_equal(read_weather(folder, **MORNING), expected)
    assert sorted(opened) == [file.name for file in files[4:14]]

    (index,) = cache.iterdir()
    index.write_bytes(index.read_bytes()[:-9])
    assert_frame_equal(read_weather(folder, **MORNING), expected)
    index.unlink()
    cache.rmdir()
    cache.touch()
    assert_frame_equal(read_weather(folder, **MORNING), expected)
    assert sorted(folder.iterdir()) == files


def test_reading_all_of_a_folder_makes_its_index_too(archive, opened):
    read_weather(folder := archive(range(9)))
    opened.clear()
    read_weather(folder, end="2024-01-01", issue_time=False)
    assert opened == ["2024010100.parquet"]


def test_an_old_file_that_now_holds_a_needed_run_is_read(archive, run):
    folder = archive([0, 1, 2])
    read_weather(folder, end="2024-01-01")
    run(0.5).to_parquet(folder / "2024010300.parquet")
    assert read_weather(folder, end="2024-01-01 12:00")["issue_time"].nunique() == 2


def test_a_store_opens_only_the_days_that_are_needed(run, store):
    store_weather(pd.concat(map(run, range(15))), store)
    for day in "01", "04", "15":
        (store / f"2024-01-{day}.parquet").unlink()
    assert days(read_weather(store, **MORNING)) == list(range(5, 15))


def test_a_broken_file_is_named_only_if_it_may_be_needed(archive):
    folder = archive(range(14))
    (folder / "2024010200.parquet").write_bytes(b"")
    read_weather(folder, **MORNING)
    for name in "2024011400.parquet", "latest.parquet":
        (folder / name).write_bytes(b"")
    for _ in range(2):
        with pytest.warns(TableWarning, match="2 of .*2024011400.*latest"):
            read_weather(folder, broken="warn", **MORNING)


def test_a_farm_with_no_recent_runs_does_not_stop_the_others(run):
    table = pd.concat([run(0), *(run(day, ["north"]) for day in range(1, 14))])
    with pytest.warns(ForecastWarning, match="'south' from 2024-01-14"):
        rows = read_weather(table, sites=["north", "south"], broken="warn", **MORNING)
    assert set(rows["site"]) == {"north"}


@pytest.mark.parametrize(
    "window", [{"start": "soon"}, {"end": 2024}, {"start": "2024-02-01", "end": "2024-01-01"}]
)
def test_a_window_that_is_none_is_refused(run, window):
    with pytest.raises(ValueError, match="must"):
        read_weather(run(0), **window)
