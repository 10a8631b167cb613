"""One program, two doors: Python, the command and a backtest give the same table."""

import io
import pickle
from contextlib import chdir
from inspect import signature
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skprob import AnalogEnsemble, ParametricForecaster, WindFarmForecaster, WindFeatures
from skprob.cli._commands import build_parser
from skprob.cli._options import PRICE_READING
from skprob.io import read_table
from skprob.job import Job
from skprob.metrics import crps
from skprob.operation import _wind_farm
from skprob.report import Report
from tests.cli.farms import QuickGBT, issued, run_line, simulate, use_quick_trees

DAY = pd.Timedelta("1D")
SETTINGS = {"target": "power", "cutoff": "09:20", "delay": "5h"}
FLAGS = "--target power --cutoff 09:20 --delay 5h"
FIT = f"fit meter.csv --weather runs.csv {FLAGS} --capacity 50"
PRESETS = _wind_farm.default_estimator
FIRST_DAY = "2023-10-10"
RUNS, POWER = issued(simulate()[0], "2023-08-25", "2023-10-12"), simulate()[1][:"2023-10-13"]
METER = POWER[:"2023-10-08"].reset_index()


@pytest.fixture(autouse=True)
def quick_trees_in_an_empty_folder(tmp_path, monkeypatch):
    use_quick_trees(monkeypatch)
    monkeypatch.chdir(tmp_path)
    METER.to_csv("meter.csv", index=False)
    RUNS.to_csv("runs.csv", index=False)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """A job that was fitted on tables of pandas, and its forecast."""
    with pytest.MonkeyPatch.context() as patch, chdir(tmp_path_factory.mktemp("plain")):
        use_quick_trees(patch)
        job = Job(**SETTINGS, capacity=50).fit(METER, RUNS)
    forecast = job.predict(RUNS, day=FIRST_DAY)
    return SimpleNamespace(job=job, forecast=forecast, table=forecast.to_frame())


def assert_same(written, table):
    """The text that the command wrote holds the very times and numbers of `table`."""
    found = pd.read_csv(io.StringIO(written), index_col="time")
    assert pd.to_datetime(found.index, utc=True).tolist() == table.index.tolist()
    np.testing.assert_allclose(found[[str(name) for name in table]], table, rtol=1e-12)


def mornings(meter, runs, days):
    """For each day, the measurements and the runs that a desk has on the morning before it."""
    for day in days:
        known = meter[meter["time"].between(day - 2 * DAY, day - DAY, inclusive="left")]
        yield day, known, runs[runs["issue_time"].between(day - 4 * DAY, day - DAY)]


def live_through(meter, runs, days, capacity):
    """Assert that each door and the backtest agree on `days`, and return their table."""
    history, flags = meter[meter["time"] < days[0] - DAY], f"{FLAGS} --capacity {capacity}"
    Job(**SETTINGS, capacity=capacity).fit(history, runs).save("python.skprob")
    history.to_csv("meter.csv", index=False)
    runs.to_csv("runs.csv", index=False)
    run_line(f"fit meter.csv --weather runs.csv {flags} -o command.skprob")

    tables = []
    for day, known, recent in mornings(meter, runs, days):
        with Job.open("python.skprob") as job:
            job.update(known, recent)
        tables.append(Job.load("python.skprob").predict(recent, day=day.date()).to_frame())
        known.to_csv("known.csv", index=False)
        recent.to_csv("recent.csv", index=False)
        run_line("update command.skprob known.csv --weather recent.csv")
        assert_same(
            run_line(f"predict command.skprob recent.csv --day {day.date()}").out, tables[-1]
        )

    table, whole = pd.concat(tables), meter[meter["time"] < days[-1] + DAY]
    replayed = Job(**SETTINGS, capacity=capacity).backtest(whole, runs, start=days[0], update="1D")
    pd.testing.assert_frame_equal(replayed.to_frame(), table, check_exact=True, check_freq=False)
    return table


def test_a_simulated_farm_gets_one_table_from_both_doors_and_the_backtest():
    days = pd.date_range(FIRST_DAY, periods=2, tz="UTC")
    table = live_through(POWER.reset_index(), RUNS, days, capacity=50)
    POWER[: days[-1] + 0.99 * DAY].to_csv("whole.csv")
    line = f"backtest whole.csv --weather runs.csv {FLAGS} --capacity 50 --model gbt"
    run_line(f"{line} --start {FIRST_DAY} --update 1D -o replayed.csv")
    with open("replayed.csv") as written:
        assert_same(written.read(), table)


def test_thirty_real_days_give_one_table_from_both_doors_and_the_backtest(data_folder):
    def read(name, *times):
        table = pd.read_csv(data_folder / "gefcom2012" / name).query("site == 'wf1'")
        table = table[table["time"].between("2009-08-20", "2009-12-03")].drop(columns="site")
        return table.assign(**{column: pd.to_datetime(table[column]) for column in times})

    meter, runs = read("power.csv.gz", "time"), read("forecasts.csv.gz", "issue_time", "time")
    days = pd.date_range("2009-11-01", periods=30, tz="UTC")
    table = live_through(meter, runs, days, capacity=1)
    measured = meter.set_index("time")["power"][table.index]
    assert len(table) == 30 * 24
    assert (table[0.5] - measured).abs().mean() < 0.8 * (measured.median() - measured).abs().mean()


def in_monthly_files(folder):
    folder.mkdir()
    for month, runs in RUNS.groupby(RUNS["issue_time"].dt.month):
        runs.to_csv(folder / f"{month}.csv", index=False)
    return folder


def as_polars(table):
    return pytest.importorskip("polars").from_pandas(table)


@pytest.mark.parametrize(
    "sources",
    [
        pytest.param(lambda here: ("meter.csv", here / "runs.csv"), id="paths"),
        pytest.param(
            lambda here: ("met*.csv", f"{in_monthly_files(here / 'r')}/*.csv"), id="globs"
        ),
        pytest.param(lambda here: (["meter.csv"], in_monthly_files(here / "r")), id="folder"),
        pytest.param(
            lambda _: (METER.set_index("time"), RUNS.set_index(["issue_time", "time"])),
            id="indexes",
        ),
        pytest.param(lambda _: (POWER[:"2023-10-08"], RUNS[::-1]), id="series"),
        pytest.param(lambda _: (pd.read_csv("meter.csv"), pd.read_csv("runs.csv")), id="text"),
        pytest.param(lambda _: (as_polars(METER).lazy(), as_polars(RUNS)), id="polars"),
    ],
)
def test_each_form_of_input_gives_the_same_table(plain, sources, tmp_path):
    meter, runs = sources(tmp_path)
    forecast = Job(**SETTINGS, capacity=50).fit(meter, runs).predict(runs, day=FIRST_DAY)
    pd.testing.assert_frame_equal(forecast.to_frame(), plain.table, check_exact=True)
    assert forecast.notes.empty


JOB_DEFAULTS = "--preset fast --grid-method nearest --cutoff 12:00 --delay 0h --jobs 1"
LEVELS = "--levels 0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9"


@pytest.mark.parametrize(
    ("line", "defaults"),
    [
        (
            f"forecast meter.csv runs.csv --day {FIRST_DAY}",
            f"{JOB_DEFAULTS} {LEVELS} --model gbt --market-timezone UTC -o -",
        ),
        ("forecast joined.csv coming.csv", "--preset fast --cutoff 0h --delay 0h --model gbt"),
        (
            "backtest meter.csv --weather runs.csv --model gbt --start 2023-10-07 --step 7D",
            f"{JOB_DEFAULTS} {LEVELS} --gap 1D",
        ),
    ],
)
def test_typing_the_defaults_changes_nothing(line, defaults):
    weather = RUNS.drop_duplicates("time").set_index("time")[["u100", "v100"]]
    weather.join(METER.set_index("time"), how="inner").to_csv("joined.csv")
    weather.loc[FIRST_DAY].to_csv("coming.csv")
    line += " --target power --capacity 50"
    assert run_line(f"{line} {defaults}").out == run_line(line).out != ""


def test_each_flag_of_fit_is_a_keyword_of_the_job():
    flags = vars(build_parser().parse_args(f"{FIT} -o farm.skprob".split()))
    not_settings = {"command", "history", "archive", "prices", "output", "notes"}
    reading = {*signature(read_table).parameters}
    keywords = {*signature(Job).parameters, *reading, *(f"weather_{name}" for name in reading)}
    assert flags.keys() - not_settings <= keywords | PRICE_READING.keys()
    Job("power", **dict.fromkeys(PRICE_READING))


def test_the_accurate_preset_is_the_same_through_both_doors(plain):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_wind_farm, "default_estimator", PRESETS)
        run_line(f"{FIT} --preset accurate -o farm.skprob", quick=False)
        job = Job(**SETTINGS, capacity=50, preset="accurate").fit(METER, RUNS)
    table = job.predict(RUNS, day=FIRST_DAY).to_frame()
    assert_same(run_line(f"predict farm.skprob runs.csv --day {FIRST_DAY}").out, table)
    assert "preset accurate" in run_line("info farm.skprob").out
    assert not table.equals(plain.table)


@pytest.mark.parametrize(
    "estimator",
    [
        AnalogEnsemble(30, feature_weights=None),
        make_pipeline(WindFeatures(), QuickGBT(random_state=0)),
        WindFarmForecaster(QuickGBT(bounds=(0, 1), random_state=0)),
        WindFarmForecaster(QuickGBT(bounds=(0, 1), random_state=0), capacity=50),
    ],
    ids=["forecaster", "pipeline", "farm", "farm with its capacity"],
)
def test_a_job_takes_and_stores_any_forecaster_of_skprob(plain, estimator):
    job = Job(**SETTINGS, capacity=50, estimator=estimator).fit(METER, RUNS)
    job.save("farm.skprob")
    forecast = job.predict(RUNS, day=FIRST_DAY)
    assert_same(
        run_line(f"predict farm.skprob runs.csv --day {FIRST_DAY}").out, forecast.to_frame()
    )
    measured = POWER[plain.table.index]
    assert crps(measured, forecast.distribution) < 1.5 * crps(measured, plain.forecast.distribution)


def test_a_job_that_needs_pickle_says_so_and_pickles(tmp_path):
    estimator = make_pipeline(StandardScaler(), ParametricForecaster(Ridge(), bounds=(0, 1)))
    job = Job(**SETTINGS, capacity=50, estimator=estimator).fit(METER, RUNS)
    with pytest.raises(ValueError, match=r"StandardScaler.*pickle"):
        job.save("farm.skprob")
    assert not list(tmp_path.glob("farm.skprob"))
    again = pickle.loads(pickle.dumps(job))
    tables = [
        each.update(POWER[:"2023-10-09"], RUNS).predict(RUNS, day="2023-10-11").to_frame()
        for each in (job, again)
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_block_that_raises_saves_nothing(plain, tmp_path):
    plain.job.save("farm.skprob")
    before = (tmp_path / "farm.skprob").read_bytes()
    with pytest.raises(ZeroDivisionError), Job.open("farm.skprob") as job:
        job.update(POWER, RUNS)
        raise ZeroDivisionError
    assert (tmp_path / "farm.skprob").read_bytes() == before


def test_a_forecast_names_the_run_and_the_lead_time_of_each_row(plain):
    inputs = plain.forecast.inputs
    assert (inputs["issue_time"] == pd.Timestamp("2023-10-09", tz="UTC")).all()
    assert inputs["lead_hours"].tolist() == list(range(24, 48))


def test_a_report_takes_each_form_of_forecast(plain):
    made, measured = plain.forecast, POWER[plain.table.index]
    plain.table.to_csv("forecast.csv")
    forms = {"job": made, "form": made.distribution, "table": plain.table, "file": "forecast.csv"}
    expected = (plain.table[0.5] - measured).abs().mean()
    for form in forms.values():
        assert Report(form, POWER).scores["mae"].item() == pytest.approx(expected, abs=1e-3)
    scores = Report(forms, POWER.reset_index()).scores
    assert set(scores.index) == set(forms)
    assert scores.loc["job", "crps"] == pytest.approx(crps(measured, made.distribution), rel=1e-3)
    np.testing.assert_allclose(scores["mae"], expected, atol=1e-3)
