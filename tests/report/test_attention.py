"""The farms that a fleet's report opens with."""

import numpy as np
import pandas as pd
import pytest

from skprob import ForecastWarning
from skprob.report import Report
from tests.job.desk import LONG_DAY, fitted_fleet, fleet
from tests.report.test_money import MEDIAN, quantiles

FARMS = [f"farm {number}" for number in range(22)]


def reported(spoil):
    rng = np.random.default_rng(0)
    powers = {farm: MEDIAN + rng.normal(0, 5, len(MEDIAN)) for farm in FARMS}
    tables = dict.fromkeys(FARMS, quantiles(MEDIAN))
    spoil(powers, tables)
    meter = pd.concat(powers, names=["site"]).rename("power").clip(0).reset_index("site")
    forecast = pd.concat(tables, names=["site"]).reset_index("site")
    return Report(forecast, meter, site="site", capacity=150)


def test_a_sound_fleet_needs_none():
    assert reported(lambda *_: None).attention.empty


def test_each_reason_is_found(page_of):
    def spoil(powers, tables):
        powers["farm 1"] -= 15
        powers["farm 2"] = MEDIAN + 2 * (powers["farm 2"] - MEDIAN)
        tables["farm 2"] = quantiles(MEDIAN, 12.8)
        powers["farm 3"] = powers["farm 3"][:"2023-10-30"]
        powers["farm 4"].iloc[100:200] = np.nan
        del powers["farm 5"]

    report = reported(spoil)
    reasons = report.attention["reasons"]
    assert reasons.index.tolist() == ["farm 5", "farm 3", "farm 1", "farm 2", "farm 4"]
    assert reasons["farm 1"].startswith("forecasts too high; CRPS")
    assert reasons["farm 2"].startswith("CRPS 2.")
    assert reasons["farm 3"] == "not measured since 2023-10-30 23:30"
    assert reasons["farm 4"] == "21% not measured"
    assert reasons["farm 5"] == "no measurement"
    assert repr(report).startswith("Farms that need attention")
    page = page_of(report)
    assert page.index("<h2>") == page.index("<h2>Farms that need attention")


def test_one_farms_bad_meter_does_not_stop_the_others():
    def spoil(powers, _):
        powers["farm 1"] *= 1000
        powers["farm 2"].iloc[7] = 5432

    with pytest.warns(ForecastWarning, match="first 5432"):
        report = reported(spoil)
    expected = {"farm 1": "no measurement; wrong unit", "farm 2": "spike"}
    assert report.attention["reasons"].to_dict() == expected


def test_the_forecasts_notes_about_a_farm_count():
    runs, meter = fleet()
    forecast = fitted_fleet().predict(runs, day=LONG_DAY)
    forecast.notes.loc[0] = ["missing_run", "", "No run covers the farm 'south'."]
    assert "missing run" in Report(forecast, meter).attention["reasons"]["south"]
