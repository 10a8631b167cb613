"""A bad file among good ones is left out and named, and changes nothing else."""

import gzip
import os
from pathlib import Path

import pandas as pd
import pytest

from skprob import ForecastWarning
from skprob._runtime.warnings import held_warnings, note_of
from skprob.io import TableError, TableWarning, read_weather

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def run(day, site="a", wind=5, leads=(24, 25)):
    rows = [f"{site},2024-01-0{day}T00:00Z,{lead},{wind}\n" for lead in leads]
    return "".join(["site,issue_time,lead_hours,u100\n", *rows]).encode()


@pytest.fixture
def folder(tmp_path):
    for day in (1, 2, 3):
        (path := tmp_path / f"run{day}.csv").write_bytes(run(day))
        os.utime(path, (1e9, 1e9))
    return tmp_path


def check_skipped(folder, name, said):
    with held_warnings() as held:
        table = read_weather(folder, sites="a", broken="warn")
    assert list(table["u100"]) == [5] * 6
    (note,) = (note_of(*item) for item in held.items())
    assert (note["code"], note["subject"]) == ("broken_file", str(folder / name))
    assert said in note["message"]
    with pytest.raises(TableError, match=name):
        read_weather(folder, sites="a")


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("bad.csv", b"", "is empty"),
        ("bad.grib2", bytes(5000), "is empty"),
        ("bad.csv", b"<!DOCTYPE html><html><body>502 Bad Gateway</body></html>", "page of HTML"),
        ("bad.nc", b"Access denied", "not GRIB or NetCDF"),
        ("bad.json", b'{"utc_offset_seconds": 0, "hourly": {"time": ["20', "cut short"),
        ("bad.zip", b"PK\x03\x04" + bytes(40), "cut short"),
        ("bad.gz", gzip.compress(run(4))[:-12], "cut short"),
        ("bad.csv", run(4)[:20], "bad.csv"),
        ("bad.csv", run(4, site="b"), "no weather at 'a'"),
        ("bad.csv", run(2, wind=9), "run2.csv, which is older"),
        ("bad.csv", run(4).replace(b"Z", b""), "lacks a time zone"),
        ("bad.csv", b"site,time,u100\na,2024-01-05T00:00Z,9\n", "lacks issue times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_fault(folder, name, content, said):
    (folder / name).write_bytes(content)
    check_skipped(folder, name, said)


def test_a_file_without_permission(folder, monkeypatch):
    (folder / "bad.csv").write_bytes(run(4))
    open_file = Path.open

    def refuse(path, *args, **options):
        if path.name == "bad.csv":
            raise PermissionError(13, "Permission denied", str(path))
        return open_file(path, *args, **options)

    monkeypatch.setattr(Path, "open", refuse)
    check_skipped(folder, "bad.csv", "Permission denied")


def test_only_the_contradicted_run_of_a_file_is_left_out(folder):
    (folder / "late.csv").write_bytes(run(3, wind=9) + run(4, wind=7).partition(b"\n")[2])
    with pytest.warns(ForecastWarning, match="Its other runs were used"):
        assert list(read_weather(folder, broken="warn")["u100"]) == [5] * 6 + [7] * 2


def test_runs_without_issue_times_are_a_mistake_and_not_broken(tmp_path):
    for day in (1, 2, 3):
        times = pd.date_range(f"2024-01-0{day}", periods=2, name="time")
        pd.DataFrame({"u100": day}, times).to_csv(tmp_path / f"{day}.csv")
    with pytest.raises(TableError, match="Runs need their issue times"):
        read_weather(tmp_path, broken="warn")


def test_nothing_to_be_had_is_an_error(tmp_path):
    (tmp_path / "bad.csv").write_bytes(b"")
    with pytest.raises(TableError, match=r"bad\.csv"):
        read_weather(tmp_path, broken="warn")


@pytest.mark.parametrize("padding", [b"", bytes(30)], ids=["cut", "padded"])
@pytest.mark.parametrize("n_lost", [4, 5, 8, 20])
def test_a_table_that_is_half_downloaded(folder, n_lost, padding):
    whole = run(4, wind=13.75, leads=range(4))
    (path := folder / "bad.csv").write_bytes(whole[:-n_lost] + padding)
    with pytest.warns(ForecastWarning, match=r"bad\.csv is cut short"):
        assert list(read_weather(folder, broken="warn")["u100"]) == [5] * 6
    with pytest.warns(TableWarning, match="in the middle of a row"):
        assert set(read_weather(path, broken="warn")["u100"]) == {13.75}
    path.write_bytes(whole[:-1])
    assert read_weather(path)["u100"].count() == 4


def test_a_file_of_a_list_that_is_not_there(folder):
    files = [folder / "run1.csv", folder / "run9.csv"]
    with pytest.warns(ForecastWarning, match=r"run9\.csv cannot be read"):
        assert len(read_weather(files, broken="warn")) == 2
    with pytest.raises(FileNotFoundError):
        read_weather(files)
