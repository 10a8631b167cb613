"""A job whose farms are in groups: the same forecasts, whatever befalls one farm or one worker."""

import copy
import gc
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skprob import ForecastWarning, QuantileGBT
from skprob.io import store_weather
from skprob.job import Job
from skprob.job._fleet import _growing, _meters
from skprob.metrics import coverage
from tests.cli.farms import run_line
from tests.job.fleets import DAY, QUICK, UNTIL, days, make_job, make_small, of, simulate

pytest.importorskip("pyarrow")
FLEET = simulate()
RUNS, METER, SITES = FLEET.runs, FLEET.meter, FLEET.sites
NEWS = days(METER, UNTIL, "2023-02-12")


@pytest.fixture(scope="module", autouse=True)
def small():
    with pytest.MonkeyPatch.context() as patch:
        make_small(patch)
        yield


@pytest.fixture(scope="module")
def fitted(small):
    return make_job(SITES).fit(METER, RUNS, until=UNTIL)


@pytest.fixture
def job(fitted):
    return copy.deepcopy(fitted)


@pytest.fixture(scope="module")
def morning(fitted):
    return copy.deepcopy(fitted).update(NEWS, RUNS).predict(RUNS, day=DAY).to_frame()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store_weather(RUNS, folder := tmp_path_factory.mktemp("store"))
    return folder


def alone(job):
    """The farms outside the pool."""
    return [farm for group in job.model_.groups[1:] for farm in group.farms]


def codes(notes):
    return set(zip(notes["code"], notes["subject"], strict=True))


def test_a_farm_has_the_forecast_that_it_would_have_alone(fitted, morning):
    farm = alone(fitted)[0]
    assert len(fitted.model_.groups) == 3
    own = Job(
        "power", capacity=SITES["capacity"][farm], cutoff="09:20", delay="5h", estimator=QUICK
    )
    own.fit(of(METER, farm), of(RUNS, farm), until=UNTIL).update(of(NEWS, farm), of(RUNS, farm))
    expected = own.predict(of(RUNS, farm), day=DAY).to_frame()
    np.testing.assert_allclose(of(morning, farm).iloc[:, 1:], expected, atol=1e-3)


def test_stores_files_and_pieces_give_the_same(store, morning, tmp_path, monkeypatch):
    monkeypatch.setattr(_meters, "PIECE_ROWS", 2000)
    METER.to_parquet(tmp_path / "meter.parquet")
    (tmp_path / "runs").mkdir()
    for day, runs in RUNS[RUNS["time"] > "2023-02-05"].groupby(RUNS["issue_time"].dt.date):
        runs.to_parquet(tmp_path / "runs" / f"{day}.parquet")
    job = make_job(SITES, workdir=tmp_path).fit(tmp_path / "meter.parquet", store, until=UNTIL)
    job.save(tmp_path / "fleet.skprob")
    with Job.open(tmp_path / "fleet.skprob", workdir=tmp_path) as job:
        job.update(METER, tmp_path / "runs", until="2023-02-12")
    before = (tmp_path / "fleet.skprob").read_bytes()
    with Job.open(tmp_path / "fleet.skprob", workdir=tmp_path) as job:
        job.update(NEWS, store)
    assert (tmp_path / "fleet.skprob").read_bytes() == before
    assert_frame_equal(job.predict(store, day=DAY).to_frame(), morning)
    del job
    gc.collect()
    assert not list(tmp_path.glob("skprob-*"))


def test_a_loaded_or_pickled_fleet_outlives_its_file(job, morning, tmp_path):
    job.update(NEWS, RUNS).save(path := tmp_path / "fleet.skprob")
    loaded = Job.load(path)
    path.unlink()
    again = pickle.loads(pickle.dumps(loaded))
    assert_frame_equal(again.predict(RUNS, day=DAY).to_frame(), morning)


def test_a_backtest_is_the_daily_job(morning):
    options = {"start": "2023-02-11", "update": "1D", "end": "2023-02-14"}
    replayed = make_job(SITES).backtest(METER, RUNS, **options)
    assert_frame_equal(replayed.to_frame().loc[DAY], morning, check_freq=False)
    past = days(METER, "2023", UNTIL).groupby("time")["power"].sum()
    np.testing.assert_allclose(replayed.climatology.total.median(), past.median(), rtol=0.02)


def test_the_total_is_calibrated_also_with_a_new_farm(job):
    job.add_farms(sites=SITES.loc[["farm1"]].rename(index={"farm1": "twin"}))
    runs, meter = (pd.concat([t, of(t, "farm1").assign(site="twin")]) for t in (RUNS, METER))
    total = job.predict(runs, day=DAY)._issues[0]
    rows = runs[runs["time"] >= UNTIL].set_index("time").sort_index(kind="stable")
    rows = rows.assign(lead_hours=24.0 + rows.index.hour, limit=np.nan)
    rows["capacity"] = rows["site"].map(total.X.groupby("site")["capacity"].first())
    forecast = job.model_.predict_total(rows[total.X.columns])
    assert 0.7 < coverage(meter.groupby("time")["power"].sum()[UNTIL:], forecast, 0.8) < 0.9


def test_bad_data_at_one_farm_stops_no_other(job, morning):
    for bad in (job.model_.groups[0].farms[0], alone(job)[0]):
        wrong = NEWS.assign(power=NEWS["power"].where(NEWS["site"] != bad, NEWS["power"] * 1000))
        with pytest.warns(ForecastWarning, match=bad):
            updated = copy.deepcopy(job).update(wrong, RUNS)
        assert bad in set(updated.notes_["subject"])
        others = [farm for farm in alone(job) if farm != bad]
        assert_frame_equal(
            of(updated.predict(RUNS, day=DAY).to_frame(), *others), of(morning, *others)
        )


class Fussy(QuantileGBT):
    def fit_out_of_fold(self, X, y, sample_weight=None):
        if (X["height"] == 7).any():
            raise RuntimeError("Too low.")
        return super().fit_out_of_fold(X, y, sample_weight)


def test_a_farm_whose_fit_fails_borrows(fitted, tmp_path):
    bad = [fitted.model_.groups[0].farms[0], alone(fitted)[0]]
    runs = RUNS.assign(height=np.where(RUNS["site"].isin(bad), 7, RUNS.index % 5))
    with pytest.warns(ForecastWarning, match="Too low"):
        job = make_job(SITES, estimator=Fussy(**QUICK.get_params())).fit(METER, runs, until=UNTIL)
    assert {subject for code, subject in codes(job.notes_) if code == "failed_farm"} == set(bad)
    assert set(job.farms_.index[job.farms_["fitted_until"].isna()]) == set(bad)
    table = job.predict(runs.assign(height=1), day=DAY).to_frame([0.5])
    assert table["site"].nunique() == 11
    with pytest.raises(ValueError, match="pickle"):
        job.save(tmp_path / "fleet.skprob")


def test_others_stand_in_for_a_group_with_no_weather(job, morning):
    lost = job.model_.groups[-1].farms
    with pytest.warns(ForecastWarning, match="stands in"):
        forecast = job.update(NEWS, RUNS).predict(RUNS[~RUNS["site"].isin(lost)], day=DAY)
    assert {("failed_farm", farm) for farm in lost} <= codes(forecast.notes)
    total, expected = (of(table, "total")[0.5] for table in (forecast.to_frame(), morning))
    assert np.abs(total - expected).mean() < 0.06 * SITES["capacity"].sum()
    assert forecast.scenarios(20).values.shape == (1, 20, 240)


@pytest.mark.parametrize("n_first", [3, 8])
def test_farms_come_and_go_while_the_others_stay(n_first, tmp_path):
    first, (old, new) = SITES.index[:n_first], SITES.index[-2:]
    job = make_job(SITES.loc[first]).fit(of(METER, *first), RUNS, until=UNTIL)
    before = job.predict(RUNS, day=DAY).to_frame()
    job.add_farms(sites=SITES.loc[[new]])
    job.add_farms(of(METER, old), RUNS, sites=SITES, farms=old, until=UNTIL)
    job.save(tmp_path / "fleet.skprob")
    job = Job.load(tmp_path / "fleet.skprob")
    assert job.farms_["fitted_until"][[old, new]].notna().tolist() == [True, False]
    forecast = job.predict(RUNS, day=DAY)
    assert_frame_equal(of(forecast.to_frame(), *first), of(before, *first), atol=1e-3)
    summed = pd.Series(forecast.distribution.mean(), forecast.distribution.index).groupby("time")
    np.testing.assert_allclose(forecast.total.mean(), summed.sum(), rtol=0.01, atol=0.1)

    # A new farm that runs at half its capacity is followed with no refit.
    halved = days(of(METER, new), UNTIL, "2023-03-01").eval("power = power / 2")
    untracked = of(job.predict(RUNS, day="2023-03-03").to_frame([0.9]), new)[0.9].mean()
    tracked = of(job.update(halved, RUNS).predict(RUNS, day="2023-03-03").to_frame([0.9]), new)
    assert tracked[0.9].mean() < 0.75 * untracked

    job.retire_farms([old, new]).update(days(of(METER, new), "2023-03-01", "2023-03-02"), RUNS)
    assert set(job.predict(RUNS, day="2023-03-03").to_frame()["site"]) == {*first, "total"}
    back = job.add_farms(farms=new).predict(RUNS, day="2023-03-03").to_frame([0.9])
    assert_frame_equal(of(back, new), tracked)
    with pytest.raises(ValueError, match="already"):
        job.add_farms(farms=new)
    with pytest.raises(ValueError, match=r"'capacity'.* of 'far' in sites="):
        job.add_farms(farms="far")


def test_a_refit_takes_over_only_if_it_is_no_worse(job):
    better, worse = alone(job)[:2]
    assert not job.farms_["is_due"].any()
    # The wind of one farm is read anew, and the other's history comes back shuffled.
    turned = RUNS.copy()
    turned.loc[turned["site"] == better, ["u100", "v100"]] *= 0.6
    meter, is_early = METER.copy(), (METER["site"] == worse) & (METER["time"] < "2023-02-01")
    meter.loc[is_early, "power"] = np.random.default_rng(0).permutation(meter["power"][is_early])
    before = job.predict(turned, day="2023-03-10").to_frame()
    job.refit(meter, turned, farms=[better, worse], until="2023-03-09")
    farms = job.farms_
    assert farms["last_refit"].dropna().to_dict() == {better: "replaced", worse: "kept"}
    assert farms.loc[better, "new_loss"] < 0.9 * farms.loc[better, "old_loss"]
    others = sorted(set(SITES.index) - {better, worse})
    assert_frame_equal(
        of(job.predict(turned, day="2023-03-10").to_frame(), *others), of(before, *others)
    )


def test_one_farm_is_refitted_when_it_is_due(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    of(METER, "farm1").to_csv("meter.csv", index=False)
    of(RUNS, "farm1").to_csv("runs.csv", index=False)
    files = "meter.csv --weather runs.csv"
    run_line(f"fit {files} --target power --cutoff 09:20 --until 2023-01-14 -o m")
    assert "No refit is due before 2023-02-12" in run_line(f"refit m {files}").err
    assert "A refit is due" in run_line(f"update m {files}").err
    assert "Refit due      now" in run_line("info m").out
    assert "takes over" in run_line(f"refit m {files}").err
    assert not Job.load("m").farms_["is_due"].any()


def test_the_commands_add_and_retire(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted.save("m")
    Path("sites.csv").write_text("site,latitude,longitude,capacity\nfarm1,1,1,1\nlake,52,10,30\n")
    run_line("add m --sites sites.csv")
    run_line("retire m farm2 FARM3")
    assert set(Job.load("m").farms_.index) == set(SITES.index) - {"farm2", "farm3"} | {"lake"}
    assert "no farm 'farm33'" in run_line("retire m farm33", 1).err


def test_words_and_nameless_rows_of_one_farm_stop_no_other(job, morning):
    bad = alone(job)[0]
    news = NEWS.assign(power=NEWS["power"].astype(object).mask(NEWS["site"] == bad, "offline"))
    news = pd.concat([news, NEWS[:1].assign(site=None)])
    with pytest.warns(ForecastWarning, match=f"48 rows of '{bad}' with 'offline'"):
        job.update(news, RUNS)
    assert codes(job.notes_) == {("not_a_number", bad), ("unknown_farm", "the meter")}
    others = sorted(set(SITES.index) - {bad})
    assert_frame_equal(of(job.predict(RUNS, day=DAY).to_frame(), *others), of(morning, *others))


def test_a_farm_that_lacks_the_newest_run_is_named(job):
    with pytest.warns(ForecastWarning, match="'farm3' has no weather for 24 periods"):
        forecast = job.predict(RUNS[(RUNS["site"] != "farm3") | (RUNS["time"] < DAY)], day=DAY)
    assert codes(forecast.notes) == {("missing_run", ""), ("no_weather", "farm3")}


def test_a_schedule_may_have_other_groups_and_retired_farms(job):
    limits = pd.DataFrame({"time": "2023-01-01", "site": SITES.index, "limit": np.arange(10) / 10})
    table = job.retire_farms("farm2").predict(RUNS, day=DAY, limit=limits).to_frame([0.99])
    expected = limits.set_index("site")["limit"].drop("farm2")
    np.testing.assert_allclose(table.groupby("site")[0.99].max()[expected.index], expected)


def test_a_damaged_group_is_an_error_and_no_stand_in(job, tmp_path):
    job.save(path := tmp_path / "fleet.skprob")
    content = bytearray(path.read_bytes())
    content[content.index(b"groups/") + 100] ^= 1
    path.write_bytes(content)
    with pytest.raises(OSError, match="damaged"):
        Job.load(path).predict(RUNS, day=DAY)


def test_a_farm_that_was_retired_before_a_fit_counts_once_when_it_is_back(job):
    gone = job.model_.groups[0].farms[0]
    job.retire_farms(gone).fit(METER, RUNS, until=UNTIL).add_farms(farms=gone)
    assert sorted(farm for group in job.model_.groups for farm in group.farms) == sorted(
        SITES.index
    )


@pytest.mark.parametrize("first", ["2023-01-01", "2023-02-07"])
def test_a_borrower_in_the_wrong_unit_is_named(job, first, monkeypatch):
    monkeypatch.setattr(_growing, "OWN_HISTORY", pd.Timedelta("150D"))
    meter, runs = (of(table, "farm1").assign(site="new") for table in (METER, RUNS))
    meter = days(meter, first, UNTIL).eval("power = power / 1000")
    with pytest.warns(ForecastWarning, match="unit"):
        job.add_farms(meter, runs, sites=SITES.loc[["farm1"]].rename(index={"farm1": "new"}))
    assert ("low_output", "new") in codes(job.notes_)


def test_without_capacities_another_size_unit_or_step_is_named():
    meter = of(METER, "farm1", "farm2")
    meter = meter.assign(power=meter["power"] / meter["site"].map(SITES["capacity"]))
    job = make_job(None).fit(meter, RUNS, until="2023-01-25")
    before = job.predict(RUNS, day=DAY).to_frame()
    wrong = meter.assign(power=meter["power"].mask(meter["site"] == "farm2", meter["power"] * 1000))
    with pytest.warns(ForecastWarning, match="'farm2' keeps its old model"):
        job.refit(wrong, RUNS, farms="farm2", until=UNTIL)
    assert_frame_equal(job.predict(RUNS, day=DAY).to_frame(), before)
    with pytest.warns(ForecastWarning, match="'farm3' must borrow"):
        job.add_farms(farms="farm3")
    with pytest.warns(ForecastWarning, match="'farm4' are 120 minutes apart"):
        job.add_farms(of(METER, "farm4")[:400:2], RUNS)


def test_a_morning_with_no_rows_a_bad_cell_or_a_feed_that_did_not_come(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meter, runs = (of(table, "farm1").drop(columns="site") for table in (METER, RUNS))
    job = Job("power", capacity=11, cutoff="09:20", estimator=QUICK)
    job.fit(meter, {"a": runs, "b": runs.eval("u100 = u100 + 1")}, until=UNTIL).save("m")
    meter[:0].to_csv("header.csv", index=False)
    for nothing in ([], "header.csv"):
        assert job.update(nothing, {"a": runs, "b": runs}).notes_.empty
    with pytest.warns(ForecastWarning, match="without the feed 'a'"):
        job.predict({"a": None, "b": runs}, day=DAY)
    news = days(meter, UNTIL, "2023-02-12").astype({"power": object})
    news.iloc[5, 1] = "ERR"
    with pytest.warns(ForecastWarning, match="ERR"):
        job.update(news, {"a": runs, "b": runs.eval("u100 = u100 + 1")})
    assert job.model_.learned_until_ == news["time"].max()

    runs.to_csv("runs.csv", index=False)
    named = run_line(f"predict m --weather a=runs.csv --weather b=runs.csv --day {DAY}")
    assert named.out == run_line(f"predict m --day {DAY} a=runs.csv b=runs.csv").out
    assert "--weather" in run_line("predict m", 1).err
