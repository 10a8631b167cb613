"""Forecasts and measurements that differ in their step, unit, stamp or zone."""

import pandas as pd
import pytest

from skprob import ForecastWarning
from skprob.io import write_table
from skprob.report import Report
from tests.job.desk import LONG_DAY, farm, fitted
from tests.report.test_money import MEDIAN, POWER, quantiles

HOURLY = MEDIAN.resample("h").mean()


@pytest.mark.parametrize(("name", "rule"), [("power", "mean"), ("energy_mwh", "sum")])
def test_a_finer_meter_is_scored_at_the_forecasts_step(name, rule):
    meter, median = POWER.rename(name), MEDIAN.resample("h").agg(rule)
    errors = (meter.resample("h").agg(rule) - median).abs()
    scores = Report(quantiles(median), meter.drop(meter.index[1])).scores
    assert scores["mae"].item() == pytest.approx(errors[1:].mean())


def test_a_finer_forecast_is_scored_at_the_meters_step():
    meter = POWER.resample("h").mean()
    fine, coarse = (Report(quantiles(each), meter).scores.iloc[0] for each in (MEDIAN, HOURLY))
    assert fine["mae"] == pytest.approx(coarse["mae"], rel=0.01)
    assert 0.9 * coarse["width"] < fine["width"] < 0.995 * coarse["width"]


def test_a_jobs_forecast_brings_its_own_scenarios():
    runs, power = farm()
    made = fitted().predict(runs, day=LONG_DAY)
    day = made.to_frame([0.5], period="1D")[0.5].item()
    scores = Report(made, power, period="1D").scores
    assert scores["mae"].item() == pytest.approx(abs(day - power[LONG_DAY].mean()), abs=1e-3)


def test_days_are_those_of_the_zone_that_the_forecast_was_written_in(tmp_path):
    write_table(quantiles(MEDIAN), path := tmp_path / "forecast.csv")
    meter = POWER.tz_convert("UTC")
    assert len(Report(path, meter).days) == len(Report(quantiles(MEDIAN), meter).days) == 10
    assert len(Report(path, meter, market_timezone="UTC").days) == 11


def test_a_forecast_that_fits_the_other_stamp_is_doubted():
    ends = POWER.shift(1, "30min").rename_axis("period_end")
    on_starts, on_ends = quantiles(POWER), quantiles(ends.rename_axis("time"))
    assert Report(on_ends, ends).scores["mae"].item() == 0
    assert Report(on_starts, ends, forecast_stamp="start").scores["mae"].item() == 0
    assert Report(on_starts, ends, stamp="end").scores["mae"].item() == 0
    with pytest.warns(ForecastWarning, match="forecast_stamp='start'"):
        Report(on_starts, ends)
    with pytest.warns(ForecastWarning, match="forecast_stamp='end'"):
        Report(on_ends, ends, stamp="end")


def test_a_meter_that_changed_its_step_is_scored_at_the_coarser():
    energy = (POWER / 2).rename("energy_mwh")
    hourly = energy.resample("h").sum()
    meter = pd.concat([hourly[:"2023-10-26"], energy["2023-10-27":]])
    for options in ({}, {"stamp": "start"}):
        scores = Report(quantiles(HOURLY), meter, **options).scores
        assert scores["mae"].item() == pytest.approx((hourly - HOURLY).abs().mean())


def test_a_meter_that_seems_to_be_in_the_forecasts_unit_is_doubted():
    forecast, meter = quantiles(MEDIAN / 2).assign(unit="MWh"), (POWER / 2).rename("power")
    with pytest.warns(ForecastWarning, match="Give the meter's unit"):
        Report(forecast, meter, stamp="start")
    assert Report(forecast, meter, unit="MWh").notes.empty
    assert Report(forecast, 2 * meter, stamp="start").notes.empty
