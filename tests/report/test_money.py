"""Revenue, against sums made by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skprob import ForecastWarning
from skprob.io import write_table
from skprob.report import Report
from tests.cli.farms import run_line
from tests.job.desk import ZONE, dual_prices, farm, job, quickly

# Ten market days, of which one has 25 hours.
TIMES = pd.date_range("2023-10-24", "2023-11-03", freq="30min", tz=ZONE, name="time")[:-1]
NOISE = np.random.default_rng(0).normal(size=(5, len(TIMES)))
MEDIAN = pd.Series(50 + 20 * np.sin(np.arange(len(TIMES)) / 30), TIMES)
POWER = (MEDIAN + 5 * NOISE[0]).rename("power_mw")
PRICES = pd.DataFrame({"day_ahead": 20 + 30 * NOISE[1]}, TIMES)
SINGLE = PRICES.assign(imbalance=PRICES["day_ahead"] - 10 + 10 * NOISE[2])
DUAL = PRICES.assign(shortfall=PRICES["day_ahead"] + 30, surplus=PRICES["day_ahead"] - 10)


def quantiles(median, spread=6.4):
    return pd.DataFrame({0.1: median - spread, 0.5: median, 0.9: median + spread})


def earned(megawatts, prices=SINGLE, effect=0, power=POWER):
    bid, excess = megawatts / 2, (power - megawatts) / 2
    if "imbalance" in prices:
        price = prices["imbalance"]
    else:
        price = prices["surplus"].where(excess > 0, prices["shortfall"])
    return bid * prices["day_ahead"] + excess * (price - effect * excess)


@pytest.mark.parametrize(("prices", "effect"), [(SINGLE, 0.5), (DUAL, 0)])
def test_the_bid_beside_the_median_a_vendor_and_a_perfect_forecast(prices, effect):
    ours, vendor = quantiles(MEDIAN).assign(bid=MEDIAN - 3), MEDIAN + 2
    report = Report({"ours": ours, "vendor": vendor}, POWER, prices=prices, price_effect=effect)
    bids = {"ours bid": MEDIAN - 3, "ours median": MEDIAN, "vendor median": MEDIAN + 2}
    revenue = pd.DataFrame({n: earned(b, prices, effect) for n, b in bids.items()})
    revenue["perfect"] = earned(POWER, prices)
    assert report.money.index.tolist() == revenue.columns.tolist()
    assert_allclose(report.revenue, revenue)
    costs = revenue["perfect"].sum() - revenue.sum()
    assert_allclose(report.money["cost_per_mwh"], costs / (POWER.sum() / 2), atol=1e-9)
    daily = (revenue["perfect"] - revenue["ours bid"]).resample("D").sum()
    assert report.costliest_days.index[0] == f"{daily.idxmax():%Y-%m-%d}"
    assert report.costliest_days["periods"]["2023-10-29"] == 50
    assert report.alarms.empty
    assert repr(report).startswith("Money from")


def test_a_difference_is_told_from_luck():
    bids = {"higher": MEDIAN + 1, "by chance": MEDIAN + 1 + NOISE[3] - NOISE[3].mean()}
    money = Report(quantiles(MEDIAN), POWER, prices=SINGLE, bids=bids).money
    assert 0 < money.loc["median", "lower"] < 10 * len(TIMES) / 2 < money.loc["median", "upper"]
    assert money.loc["by chance", "lower"] < 0 < money.loc["by chance", "upper"]


def test_missing_prices_leave_periods_unsettled():
    prices = SINGLE[:-10].copy()
    prices.iloc[:5, 1] = np.nan
    with pytest.warns(ForecastWarning, match="15 of 482 periods are not settled"):
        report = Report(quantiles(MEDIAN), POWER, prices=prices)
    assert report.money["unsettled"].tolist() == [15, 15]
    gappy = Report(quantiles(MEDIAN), POWER.drop(TIMES[5:8]), prices=SINGLE)
    assert gappy.money["unsettled"].tolist() == [3, 3]
    assert report.revenue["median"].isna().sum() == 15
    assert report.money["revenue"].iloc[0] == pytest.approx(earned(MEDIAN)[5:-10].sum())
    with pytest.warns(ForecastWarning, match="482 of 482"):
        report = Report(quantiles(MEDIAN), POWER, prices=SINGLE.shift(1, "2400h"))
    assert report.money["revenue"].isna().all()


def test_units_stamps_and_steps_change_no_revenue():
    fine = (POWER * 1000 / 12).reindex(TIMES.repeat(6)).rename("Energy (kWh)")
    fine.index = pd.date_range(TIMES[0], periods=len(fine) + 1, freq="5min", name="end")[1:]
    hourly = (MEDIAN - 3).resample("h").mean()
    forecast = quantiles(MEDIAN).add_prefix("q").add_suffix("_mw")
    report = Report(forecast, fine, prices=DUAL, bids=hourly.rename("bid_mwh"))
    assert_allclose(report.revenue["median"], earned(MEDIAN, DUAL))
    assert_allclose(report.revenue["bid"], earned(hourly.reindex(TIMES).ffill(), DUAL))


def test_what_pooling_saved():
    powers = {"north": POWER, "south": (MEDIAN + 5 * NOISE[4]).rename("power_mw")}
    meter = pd.concat(powers, names=["site"]).reset_index("site")
    parts = dict.fromkeys(powers, quantiles(MEDIAN)) | {"total": quantiles(2 * MEDIAN, 9)}
    forecast = pd.concat(parts, names=["site"]).reset_index("site")
    pooling = Report(forecast, meter, site="site", prices=DUAL).pooling
    alone = sum(earned(MEDIAN, DUAL, power=power).sum() for power in powers.values())
    pooled = earned(2 * MEDIAN, DUAL, power=sum(powers.values())).sum()
    assert_allclose(pooling["revenue"], [pooled, alone])
    assert pooling.loc["pooled", "saved"] == pytest.approx(pooled - alone)


def test_a_backtest_and_its_file_give_the_same_money(tmp_path, monkeypatch, page_of):
    monkeypatch.chdir(tmp_path)
    (runs, power), timing = farm(), {"start": "2023-10-28", "end": "2023-10-31", "step": "30D"}
    model = job(period="1h", market_unit="kWh")
    made = quickly(model.backtest, power, runs, prices=dual_prices(), **timing)
    money = Report(made, power).money
    assert money.index.tolist() == ["bid", "median", "climatology median", "perfect"]
    assert money["revenue"].is_unique

    write_table(made.to_frame(), "forecast.csv")
    power.tz_convert("UTC").to_csv("meter.csv")
    dual_prices().to_csv("prices.csv")
    out = run_line("score forecast.csv meter.csv --target power --prices prices.csv").out
    printed = float(out.splitlines()[3].split()[1].replace(",", ""))
    assert printed == pytest.approx(money["revenue"]["bid"], abs=1)
    page = page_of(Report("forecast.csv", "meter.csv", target="power", prices="prices.csv"))
    assert page.index("<h2>") == page.index("<h2>Money")
    assert f"Days are those of {ZONE}" in page
