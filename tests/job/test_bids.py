"""Prices in the job, and the bid beside the quantiles."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skprob import ForecastWarning
from skprob.io import read_table
from skprob.job import Job
from tests.cli.farms import run_line
from tests.job.desk import (
    LONG_DAY,
    ZONE,
    dual_prices,
    farm,
    fitted,
    fitted_fleet,
    fleet,
    job,
    quickly,
)

GATE = pd.Timestamp("2023-10-28 12:00", tz=ZONE)


def replayed(power, prices):
    model = job(price_effect=0.5)
    timing = {"start": "2023-10-28", "end": "2023-11-01", "update": "1D"}
    return quickly(model.backtest, power, farm()[0], prices=prices, **timing).bid


@cache
def usual_bids():
    return replayed(farm()[1], dual_prices())


def test_the_bid_is_the_quantile_that_the_prices_call_for():
    made = fitted().predict(farm()[0], day=LONG_DAY)
    levels = made.distribution.quantile([0.22, 0.28])
    assert ((levels[:, 0] <= made.bid + 1e-9) & (made.bid <= levels[:, 1] + 1e-9)).all()
    table = made.to_frame([0.5], unit="kWh")
    assert table.columns.tolist() == [0.5, "bid", "start", "end", "unit"]
    assert_allclose(table["bid"], 250 * made.bid, atol=0.1)


@pytest.mark.parametrize("changed", ["prices", "output"])
def test_what_comes_after_gate_closure_changes_no_bid(changed):
    power, prices = farm()[1].copy(), dual_prices()
    if changed == "prices":
        # The hour from 10:00 is published at noon, and the next one too late.
        prices.loc[GATE - pd.Timedelta("1h") :, "shortfall"] += 100
    else:
        power[GATE:] *= 0.5
    bids = replayed(power, prices)
    assert_array_equal(bids[:LONG_DAY], usual_bids()[:LONG_DAY])
    assert not np.allclose(bids["2023-10-31"], usual_bids()["2023-10-31"])


def test_weather_with_no_cut_off_does_not_let_later_output_into_a_bid():
    runs, power = farm()
    weather = runs.groupby("time")[["u100", "v100"]].last().tz_convert(ZONE)
    timing = {"start": "2023-10-28", "end": "2023-10-30", "update": "1D", "prices": dual_prices()}
    bids = [
        quickly(Job("power", capacity=50).backtest, weather.join(each, how="inner"), **timing).bid
        for each in (power, power.mask(power.index >= GATE, power / 2))
    ]
    assert_array_equal(*bids)


def test_prices_count_from_their_stated_publication():
    late = dual_prices().assign(published=GATE + pd.Timedelta("1min"))
    model = quickly(job().fit, farm()[1][:"2023-10-26"], farm()[0], prices=late[:"2023-10-26"])
    with pytest.warns(ForecastWarning, match="published by gate closure"):
        made = model.predict(farm()[0], day=LONG_DAY)
    assert made.notes["code"].tolist() == ["no_prices"]
    assert_allclose(made.bid, made.distribution.median())
    made = model.predict(farm()[0], day="2023-10-30")
    assert made.bid.sum() < made.distribution.median().sum()


def test_updates_replace_prices_and_are_safe_to_repeat(tmp_path):
    (runs, power), prices = farm(), dual_prices()[:"2023-10-26"]
    model, last = deepcopy(fitted()), power["2023-10-26"]
    before = model.predict(runs, day=LONG_DAY).bid
    model.update(last, runs, prices=prices.assign(shortfall=prices["day_ahead"] + 1))
    assert model.predict(runs, day=LONG_DAY).bid.sum() > before.sum()
    model.update(last, runs, prices=prices[500:]).update(last, runs, prices=prices[:500])
    model.save(path := tmp_path / "farm.skprob")
    assert_allclose(Job.load(path).predict(runs, day=LONG_DAY).bid, before)
    saved = path.stat().st_mtime_ns
    with Job.open(path) as model:
        model.update(last, runs, prices=prices)
    assert path.stat().st_mtime_ns == saved


def test_a_portfolio_bids_its_total():
    made = fitted_fleet().predict(fleet()[0], day=LONG_DAY)
    assert np.median(made.total.cdf(made.bid.to_numpy())) == pytest.approx(0.25, abs=0.03)
    table = made.to_frame()
    assert_array_equal(table["bid"].notna(), table["site"] == "total")


def test_the_commands_give_the_bid_of_the_library(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (runs, power), prices = farm(), dual_prices()[:"2023-10-26"]
    runs.to_csv("runs.csv", index=False)
    power[:"2023-10-26"].to_csv("meter.csv")
    prices[:-48].to_csv("old.csv")
    prices[-48:].to_csv("new.csv")
    run_line(
        "fit meter.csv --weather runs.csv --target power --capacity 50 --cutoff 12:00 --delay 5h "
        f"--market-timezone {ZONE} --unit MW --period 1h --prices old.csv -o farm.skprob"
    )
    run_line("update farm.skprob meter.csv --weather runs.csv --prices new.csv")
    run_line(f"predict farm.skprob runs.csv --day {LONG_DAY} --unit kWh --strict -o bids.csv")
    expected = fitted().predict(runs, day=LONG_DAY, period="1h", market_unit="kWh").to_frame()
    written = read_table("bids.csv", timezone=ZONE)
    assert_allclose(written["bid"], expected["bid"])
    assert written["end"].tolist() == expected["end"].tolist()
