"""A store gives what its files give, however they came to it."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skprob import ForecastWarning
from skprob.io import TableError, TableWarning, read_weather, store_weather
from skprob.io._store import _parts
from skprob.io._weather import _stored

SPECIMEN = Path(__file__).parent / "layout-1"


def assert_holds(store, source, **options):
    """Both skprob and pandas find the weather of `source` in the store."""
    expected = read_weather(source, **options)
    assert_frame_equal(read_weather(store), expected, check_exact=True)
    keys = [key for key in ("model", "site", "member", "issue_time", "time") if key in expected]
    direct = pd.read_parquet(store).sort_values(keys, ignore_index=True)
    assert_frame_equal(direct, expected, check_dtype=False)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def grids(tmp_path):
    """Three runs of a grid whose wind is its latitude plus the day."""
    xr = pytest.importorskip("xarray")
    (tmp_path / "grids").mkdir()
    for day in 1, 2, 3:
        wind = np.arange(50.0, 54)[None, :, None] + np.full((2, 4, 3), day)
        issued = np.datetime64(f"2024-01-0{day}", "ns")
        xr.Dataset(
            {"ws100": (("time", "lat", "lon"), wind, {"units": "m/s"})},
            {
                "time": issued + np.array([6, 12], "timedelta64[h]"),
                "issue_time": issued,
                "lat": np.arange(50.0, 54),
                "lon": np.arange(7.0, 10),
            },
        ).to_netcdf(tmp_path / "grids" / f"{day}.nc", engine="scipy")
    return tmp_path / "grids"


def test_each_file_is_read_once(archive, store, opened):
    folder = archive([0, 0.5, 1])
    assert store_weather(folder, store)["status"].tolist() == ["added"] * 3
    before = contents(store)
    os.utime(folder / "2024010100.parquet", (0, 0))
    assert set(store_weather(folder, store)["status"]) == {"unchanged"}
    assert contents(store) == before
    done = store_weather(archive([1.5]), store)
    assert done[["runs", "rows"]].sum().tolist() == [1, 18]
    assert len(opened) == 4
    assert_holds(store, folder)


def test_a_changed_file_replaces_its_run_even_with_the_same_size_and_time(run, store, tmp_path):
    file = tmp_path / "run.csv"
    run(0).assign(u100=1.5).to_csv(file, index=False)
    store_weather(file, store)
    status = file.stat()
    run(0).assign(u100=2.5).to_csv(file, index=False)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert store_weather(file, store)["status"].tolist() == ["changed"]
    assert_holds(store, file)
    run(0, hours=12).to_csv(file, index=False)
    store_weather(file, store)
    assert_holds(store, file)


def test_runs_stay_when_their_file_is_deleted_or_holds_the_next(archive, run, store):
    folder = archive([0])
    for day in 0.5, 0.75, 1:
        run(day).to_parquet(folder / "latest.parquet")
        store_weather(folder, store)
        (folder / "2024010100.parquet").unlink(missing_ok=True)
    assert_holds(store, [run(day) for day in (0, 0.5, 0.75, 1)])


def test_a_moved_archive_is_not_read_again(archive, store, tmp_path, opened):
    store_weather(archive([0, 1]), store)
    moved = (tmp_path / "runs").rename(tmp_path / "elsewhere")
    assert set(store_weather(moved, store)["status"]) == {"unchanged"}
    assert len(opened) == 2


def test_a_run_in_several_files_that_arrive_and_change_apart(archive, run, store):
    folder = archive([0])
    pieces = {
        "u_early": run(1).drop(columns="v100").iloc[:4],
        "u_late": run(1).drop(columns="v100").iloc[4:],
        "v": run(1).drop(columns="u100"),
        "t": run(1).drop(columns=["u100", "v100"]).assign(t2m=280.0),
    }
    for name, piece in [*pieces.items(), ("v", run(1, hours=6, seed=1).drop(columns="u100"))]:
        piece.to_parquet(folder / f"{name}.parquet")
        store_weather(folder, store)
        assert_holds(store, folder)


def test_a_broken_file_is_named_and_tried_again_when_it_changes(archive, store, opened):
    folder = archive([0, 1])
    whole = (file := folder / "2024010200.parquet").read_bytes()
    file.write_bytes(whole[:200])
    with pytest.raises(TableError, match="2024010200"):
        store_weather(folder, store, broken="raise")
    assert not contents(store)
    with pytest.warns(TableWarning, match="2024010200"):
        store_weather(folder, store)
    opened.clear()
    done = store_weather(folder, store)
    assert (done["status"].tolist(), opened) == (["unchanged", "broken"], [])
    assert "2024010200" in done["problem"][1]
    file.write_bytes(whole)
    store_weather(folder, store)
    expected = read_weather(folder)
    file.write_bytes(b"")
    with pytest.warns(TableWarning, match="2024010200"):
        store_weather(folder, store)
    assert_frame_equal(read_weather(store), expected)


def test_a_newer_table_corrects_an_older_one(run, store):
    first, second = pd.concat([run(0), run(1)]), run(1, seed=1)
    for table in first, second:
        store_weather(table, store)
    assert_holds(store, [run(0), second])
    assert store_weather(second, store)["status"].tolist() == ["unchanged"]
    store_weather(first, store)
    assert_holds(store, first)


def test_a_file_that_contradicts_the_store_counts_only_once_the_other_is_gone(archive, run, store):
    store_weather(folder := archive([0]), store)
    before = contents(store)
    pd.concat([run(0, seed=1), run(0.5)]).to_parquet(folder / "other.parquet")
    with pytest.raises(TableError, match=r"other.parquet contradicts .*2024010100"):
        store_weather(folder, store, broken="raise")
    with pytest.raises(TableError, match="lacks issue times"):
        store_weather(run(1).drop(columns="issue_time"), store)
    assert contents(store) == before
    with pytest.warns(TableWarning, match="contradicts"):
        assert store_weather(folder, store)["status"].tolist() == ["unchanged", "broken"]
    assert_holds(store, [run(0), run(0.5)])
    (folder / "2024010100.parquet").unlink()
    with pytest.warns(TableWarning, match="now holds the new values"):
        store_weather(folder, store)
    assert_holds(store, folder)


def test_a_site_takes_the_nearest_of_files_with_one_place_each(run, store, tmp_path):
    sites = {"north": (54.0, 8.0), "south": (53.98, 8.0)}
    for seed, (name, (north, east)) in enumerate(sites.items()):
        table = run(0, [name], seed=seed).drop(columns="site").assign(latitude=north, lon=east)
        table.to_parquet(file := tmp_path / f"place{seed}.parquet")
        store_weather(file, store, sites=sites)
    assert_holds(store, tmp_path / "place?.parquet", sites=sites)
    assert read_weather(store)["u100"].nunique() == 18


def test_models_members_and_numbered_sites(run, store):
    members = pd.concat([run(0, (2, 10), seed=n).assign(member=n) for n in (1, 2)])
    source = {"gfs": run(0, (2, 10)), "eps": members}
    for name, table in source.items():
        store_weather({name: table}, store)
    expected = read_weather(source, sites=["10"])
    assert_frame_equal(read_weather(store, sites=["10"]), expected)
    assert_holds(store, source)
    store_weather({"gfs": run(1, ("a",))}, store)
    assert set(pd.read_parquet(store)["site"]) == {"2", "10", "a"}


def test_sites_and_options_are_remembered_and_sites_can_be_added(grids, store):
    sites = {"north": (52.5, 8.0)}
    store_weather(grids / "[12].nc", store, sites=sites, method="bilinear")
    (grids / "1.nc").unlink()
    with pytest.warns(ForecastWarning, match="'south' for 1 run from 2024-01-01"):
        store_weather(grids, store, sites={"south": (50.25, 8.0)})
    winds = read_weather(store).groupby("site")["wind_speed_100m"].unique()
    assert winds.map(list).to_dict() == {"north": [53.5, 54.5, 55.5], "south": [52.25, 53.25]}
    options = {"sites": (50.25, 8.0), "variables": "ws100", "timezone": "Europe/Berlin"}
    expected = read_weather(grids, method="bilinear", **options)
    assert_frame_equal(read_weather(store, **options), expected)

    with pytest.raises(ValueError, match="made with method='bilinear'"):
        store_weather(grids, store, method="mean")
    with pytest.raises(ValueError, match="new name"):
        store_weather(grids, store, sites={"north": (51.0, 8.0)})
    with pytest.raises(TableError, match=r"'north' at latitude 52\.5"):
        read_weather(store, sites={"north": (51.0, 8.0)})
    with pytest.warns(ForecastWarning, match="No file has weather at 'far'"):
        store_weather(grids, store, sites={"far": (10.0, 8.0)})


def test_one_site_with_no_name(grids, store):
    store_weather(grids, store, sites=(51.0, 8.0))
    assert_frame_equal(read_weather(store), read_weather(grids, sites=(51.0, 8.0)))
    assert set(read_weather(store, sites={"north": (51.0, 8.0)})["site"]) == {"north"}


@pytest.mark.parametrize("sites", [None, ["007"]])
def test_a_name_with_leading_zeros_is_found(run, store, tmp_path, sites):
    run(0, ["007", "010"]).to_csv(tmp_path / "run.csv", index=False)
    store_weather(tmp_path / "run.csv", store, sites=sites)
    assert read_weather(store, sites=["007"])["site"].tolist() == ["007"] * 9


def test_a_site_that_the_store_lacks(archive, store):
    store_weather(archive([0]), store)
    with pytest.warns(ForecastWarning, match="'east'"):
        assert set(read_weather(store, sites=["North", "east"], broken="warn")["site"]) == {"North"}
    with pytest.raises(TableError, match="'east'"):
        read_weather(store, sites=["north", "east"])
    with pytest.raises(TableError, match="'east'"):
        read_weather(store, sites=["east"], broken="warn")


def test_sites_are_found_across_row_groups(run, store, monkeypatch):
    monkeypatch.setattr(_parts, "_GROUP_ROWS", 7)
    table = run(0, [f"farm {n}" for n in range(12)] + ["Ærø", "Zeta"])
    store_weather(table, store)
    for sites in ["farm 0"], ["Ærø", "farm 10", "farm 3"], ["Zeta", "farm 9"]:
        assert_frame_equal(read_weather(store, sites=sites), read_weather(table, sites=sites))


def test_weather_without_issue_times_or_a_zone(store):
    times = pd.date_range("2024-01-30", periods=100, freq="h", unit="ns")
    table = pd.DataFrame({"time": times, "u100": np.arange(100.0)})
    store_weather(table, store)
    assert sorted(file.stem for file in store.glob("*.parquet")) == ["2024-01", "2024-02"]
    options = {"timezone": "Europe/Berlin", "issue_time": False}
    assert_frame_equal(read_weather(store, **options), read_weather(table, **options))


def test_a_kill_at_any_step_leaves_the_old_store_or_the_new(archive, store, tmp_path, monkeypatch):
    store_weather(folder := archive([0, 1]), store)
    old = read_weather(store)
    new = read_weather(archive([0, 1, 1.5, 2], seed=1))
    copies, replace = [], Path.replace

    def copy_first(path, target):
        copies.append(shutil.copytree(store, tmp_path / f"killed{len(copies)}"))
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_first)
        store_weather(folder, store)
    states = [read_weather(copy) for copy in copies]
    n_old = sum(state.equals(old) for state in states)
    assert 0 < n_old < len(states)
    assert all(state.equals(new) for state in states[n_old:])
    for copy in copies[n_old - 1 : n_old + 2 : 2]:
        assert not pd.read_parquet(copy).duplicated(["site", "issue_time", "time"]).any()
        store_weather(folder, copy)
        assert_holds(copy, folder)
        assert len(contents(copy)) == len(contents(store))


def test_a_reader_sees_one_edition_while_another_is_added(archive, store, monkeypatch):
    store_weather(folder := archive([0, 1, 2]), store)
    read_part = _stored.read_part

    def add_meanwhile(*arguments):
        monkeypatch.setattr(_stored, "read_part", read_part)
        first = read_part(*arguments)
        store_weather(archive([0, 1, 2], seed=1), store)
        return first

    monkeypatch.setattr(_stored, "read_part", add_meanwhile)
    assert_frame_equal(read_weather(store), read_weather(folder))


def test_additions_at_once_lose_nothing(run, store):
    tables = [run(day) for day in (0, 0.25, 0.5, 1)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda table: store_weather(table, store), tables))
    assert_holds(store, tables)


def test_a_store_may_lie_among_its_files(archive):
    folder = archive([0])
    for _ in range(2):
        assert len(store_weather(folder, folder / "store")) == 1
    with pytest.raises(ValueError, match="is no store"):
        store_weather(folder, folder)


def test_a_damaged_store_and_a_later_layout_are_refused(archive, store):
    store_weather(folder := archive([0, 1]), store)
    (store / "2024-01-02.parquet").unlink()
    with pytest.raises(TableError, match=r"damaged: 2024-01-02\.parquet"):
        read_weather(store, broken="warn")
    (store / "_skprob" / "store.json").write_text(json.dumps({"layout": 2}))
    for call in lambda: read_weather(store), lambda: store_weather(folder, store):
        with pytest.raises(TableError, match=r"layout 2.*Upgrade"):
            call()


def test_a_store_of_layout_1_opens_and_grows(run, store):
    shutil.copytree(SPECIMEN, store)
    table = read_weather(store, sites="south", start="2024-01-02")
    assert table[["lead_hours", "u100", "v100"]].to_numpy().tolist() == [
        [24, 3, -3],
        [24, 4, -4],
    ]
    store_weather(run(0.5), store)
    assert len(read_weather(store)) == 4 + 18
