"""fit, update and predict, day after day and side by side."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skprob as package
from skprob.io import read_quantiles, read_table
from skprob.metrics import coverage
from tests.cli.farms import issued, simulate

RUNS, POWER = simulate()
DAY = pd.Timedelta("1D")
# The command in a process of its own, which stops in the middle of writing until it gets a line.
PAUSED = """
import os, sys
from skprob.cli import main
os.fsync = lambda _: (print("writing", flush=True), sys.stdin.readline())
sys.exit(main(sys.argv[1:]))
"""


def paused(line):
    root = str(Path(package.__file__).parents[1])
    code = f"import sys; sys.path.insert(0, {root!r})\n{PAUSED}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-c", code, *line.split()], **pipes)
    assert process.stdout.readline() == "writing\n"
    return process


def test_thirty_days_with_all_that_goes_wrong(skprob):
    """A meter in local time with no offsets, in half-hours, and the clocks going back."""
    meter = POWER.resample("30min").interpolate().tz_convert("Europe/Berlin")
    repeated, late, no_run, killed = "2023-10-14", "2023-10-18", "2023-10-22", "2023-11-02"
    runs = RUNS.drop(issued(RUNS, no_run, no_run).index)

    def deliver(first, last):
        meter[str(first.date()) : str(last.date())].tz_localize(None).to_csv("meter.csv")

    today, learned = pd.Timestamp("2023-10-10"), pd.Timestamp("2023-10-08")
    deliver(today - 60 * DAY, learned)
    runs.to_csv("runs.csv", index=False)
    skprob(
        "fit meter.csv --weather runs.csv --target power --capacity 50 --cutoff 09:20 --delay 5h "
        "--timezone Europe/Berlin -o farm.skprob"
    )
    Path("orderly.skprob").write_bytes(Path("farm.skprob").read_bytes())
    Path("forecasts").mkdir()
    update, warned = "update farm.skprob meter.csv --weather runs.csv", []
    for today in pd.date_range("2023-10-10", periods=30):
        date, tomorrow = str(today.date()), str((today + DAY).date())
        issued(runs, today - 5 * DAY, today).to_csv("runs.csv", index=False)
        if date != late:
            deliver(learned + DAY, today - DAY)
            learned = today - DAY
        before = Path("farm.skprob").read_bytes()
        if date == killed:
            with paused(update) as process:
                process.kill()
            assert Path("farm.skprob").read_bytes() == before
        assert not skprob(update).warnings
        assert (Path("farm.skprob").read_bytes() == before) == (date == late)
        if date == repeated:
            before = Path("farm.skprob").read_bytes()
            assert "Nothing is new" in skprob(update).err
            assert Path("farm.skprob").read_bytes() == before

        path = f"forecasts/{tomorrow}.csv"
        if skprob(f"predict farm.skprob runs.csv --day {tomorrow} -o {path}").warnings:
            warned.append(date)
        table = pd.read_csv(path, index_col="time")
        assert table.index.tolist() == [stamp.isoformat() for stamp in meter[tomorrow].index]
        assert len(table) == (50 if tomorrow == "2023-10-29" else 48)
        assert ((table >= 0) & (table <= 50)).all(axis=None)
    assert warned == [no_run]

    days = pd.concat(read_table(path) for path in sorted(Path("forecasts").iterdir()))
    forecast = read_quantiles(days, bounds=(0, 50))
    assert coverage(meter[days.index].to_numpy(), forecast) == pytest.approx(0.8, abs=0.12)

    deliver(pd.Timestamp("2023-10-09"), learned)
    runs.to_csv("runs.csv", index=False)
    skprob("update orderly.skprob meter.csv --weather runs.csv")
    skprob(f"predict orderly.skprob runs.csv --day {tomorrow} -o orderly.csv")
    np.testing.assert_allclose(read_table("orderly.csv"), table, atol=1e-3)


def test_overlapping_updates_lose_nothing(farm, monkeypatch):
    POWER["2023-10-26":"2023-10-26"].to_csv("first.csv")
    POWER["2023-10-27":"2023-10-27"].to_csv("second.csv")
    first, second = (f"update farm.skprob {n}.csv --weather runs.csv" for n in ("first", "second"))
    with paused(first) as process:
        # The first job goes on only once the second waits for it.
        monkeypatch.setattr(time, "sleep", lambda _: process.stdin.close())
        assert "Waiting for another job" in farm(second).err
    assert process.returncode == 0
    assert all("Nothing is new" in farm(line).err for line in (first, second))
    assert not list(Path().glob(".*"))


def test_a_row_without_weather_is_learned_once_its_run_is_there(farm):
    POWER["2023-10-29":"2023-10-29"].to_csv("new.csv")
    result = farm("update farm.skprob new.csv --weather archive.csv")
    assert "no run covers 24 new rows" in result.warnings[0]
    farm("update farm.skprob new.csv --weather archive.csv --strict", 1)
    assert "until 2023-10-29 23:00" in farm("update farm.skprob new.csv --weather runs.csv").err


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        (lambda y: y * 1000, 1, "history's unit"),
        (lambda y: y / 1000, 0, "Is the unit the same"),
        (lambda y: y.resample("15min").ffill(), 0, "15 minutes apart, but 60"),
        (lambda y: y.tz_localize(None), 1, "state no zone.*--timezone UTC"),
        (lambda y: y * np.nan, 0, "Nothing is new"),
    ],
)
def test_a_meter_that_has_changed(farm, change, status, message):
    change(POWER["2023-10-26":"2023-10-28"]).to_csv("new.csv")
    assert pd.Series(
        farm("update farm.skprob new.csv --weather runs.csv", status).err
    ).str.contains(message)[0]


def test_the_far_end_of_the_last_run_is_not_learned(skprob):
    runs = issued(RUNS, "2023-09-01", "2023-09-20")
    far = RUNS[RUNS["time"].between("2023-09-23 01:00Z", "2023-10-05 00:00Z")].drop_duplicates(
        "time"
    )
    pd.concat([runs, far.assign(issue_time=runs["issue_time"].max())]).to_csv("r.csv", index=False)
    POWER.to_csv("m.csv")
    assert "until 2023-09-23 23:00" in skprob("fit m.csv --weather r.csv --target power -o m").err


def test_the_four_lines_on_gefcom2012(skprob, data_folder):
    folder = data_folder / "gefcom2012"
    # Three months of the raw files, for speed.
    for name in ("power", "forecasts"):
        table = pd.read_csv(folder / f"{name}.csv.gz", dtype=str)
        table[table["time"].between("2010-01", "2010-03")].to_csv(f"{name}.csv", index=False)
    for model, choice, n_rows in [("one", "--where site=wf2", 24), ("all", "--site site", 120)]:
        skprob(
            "fit power.csv --weather forecasts.csv --target power --capacity 1 --cutoff 09:20 "
            f"--delay 5h {choice} --until 2010-02-20 -o {model}"
        )
        skprob(f"update {model} power.csv --weather forecasts.csv --until 2010-02-24")
        skprob(f"predict {model} forecasts.csv --day 2010-02-25 --strict -o f.csv")
        assert len(read_quantiles("f.csv")) == n_rows
        assert "Scores of 24 rows" in skprob(f"score f.csv power.csv --target power {choice}").out


def test_two_weather_models_and_half_hours_at_hornsea(skprob, data_folder):
    folder = (data_folder / "hornsea1_oct2024").as_posix()
    runs = f"'{folder}/forecasts.csv.gz'"
    result = skprob(
        f"fit '{folder}/power.csv.gz' --weather {runs} --target power_mw --sites "
        f"'{folder}/sites.csv' --cutoff 09:20 --delay 5h --until 2024-10-10 -o farm.skprob"
    )
    assert "'gfs_wind_speed_100m'" in result.err
    skprob(f"predict farm.skprob {runs} --day 2024-10-11 -o f.csv")
    table = read_table("f.csv")
    assert len(table) == 48
    assert 600 < table.max(axis=None) <= 1200
