"""The meter's unit and stamp, and forecasts in the market's periods."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skprob._data.periods import Periods, mean_over
from skprob._data.units import UNITS, stamp_in, unit_in
from skprob._desk.market import Market
from skprob._desk.meter import read_meter
from skprob._desk.settings import Settings
from tests.job.desk import LONG_DAY, QUARTER, ZONE, farm, fitted, fitted_fleet, fleet, job, quickly

STEPS = st.sampled_from([5, 10, 15, 30, 60])
DAYS = {"2024-03-31": 23, "2024-06-01": 24, "2024-10-27": 25}


def in_mwh(values, unit, hours):
    return values * {"kW": hours / 1000, "MW": hours, "kWh": 1 / 1000, "MWh": 1}[unit]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(DAYS)),
    st.tuples(STEPS, STEPS),
    st.sampled_from([5, 10, 15, 30, 60, 1440]),
    st.sampled_from(UNITS),
    st.sampled_from(["start", "end"]),
)
def test_a_meter_keeps_its_energy_in_any_step_unit_and_stamp(day, steps, period, unit, stamp):
    midnight = pd.Timestamp(day, tz=ZONE)
    # The meter changes its step at midnight.
    before = pd.date_range(end=midnight, periods=1440 // steps[0] + 1, freq=f"{steps[0]}min")
    after = pd.date_range(midnight, periods=DAYS[day] * 60 // steps[1] + 1, freq=f"{steps[1]}min")
    edges = before[:-1].append(after)
    hours = np.asarray((edges[1:] - edges[:-1]) / pd.Timedelta("1h"))
    values = np.random.default_rng(0).uniform(0, 50, len(hours))
    meter = pd.Series(values, edges[1:] if stamp == "end" else edges[:-1])

    told = Settings("power", market=Market(unit=unit, stamp=stamp))
    read = read_meter(meter, told, is_first=True).power
    assert (read.index == edges[:-1]).all()
    rows = Periods.of_rows(read.index, 60 * steps[1])
    wanted = rows.covering(pd.Timedelta(minutes=period))
    megawatts = in_mwh(read, unit, steps[1] / 60) / (steps[1] / 60)
    energy = mean_over(megawatts, rows, wanted) * wanted.hours
    assert wanted.hours[wanted.starts >= midnight].sum() == pytest.approx(DAYS[day])
    assert energy.sum() == pytest.approx(in_mwh(values, unit, hours).sum())


@pytest.mark.parametrize("period", ["5min", "10min", "1h", "1D"])
def test_a_forecast_keeps_the_energy_of_a_day_of_25_hours(period):
    runs, _ = farm()
    expected = fitted().predict(runs, day=LONG_DAY).distribution.mean().sum() / 4
    for unit in ("kW", "MWh"):
        made = fitted().predict(runs, day=LONG_DAY, period=period, market_unit=unit)
        table = made.to_frame([0.5])
        hours = ((table["end"] - table["start"]) / pd.Timedelta("1h")).to_numpy()
        assert hours.sum() == pytest.approx(25)
        assert set(table["unit"]) == {unit}
        energy = in_mwh(made.distribution.mean(), unit, hours)
        assert energy.sum() == pytest.approx(expected, rel=2e-3)
        paths = in_mwh(made.scenarios(200).values[0], unit, hours)
        assert paths.sum(axis=1).mean() == pytest.approx(expected, rel=1e-2)


def test_a_day_is_the_sum_of_scenarios_and_not_of_quantiles():
    made, levels = fitted().predict(farm()[0], day=LONG_DAY), [0.1, 0.9]
    (day,) = made.to_frame(levels, period="1D", unit="MWh")[levels].to_numpy(float)
    sums = made.scenarios(1000).values[0].sum(axis=1) / 4
    assert_allclose(day, np.quantile(sums, levels), rtol=0.01)
    assert np.ptp(day) < 0.9 * np.ptp(made.distribution.quantile(levels).sum(axis=0) / 4)


def test_a_header_is_believed_and_gives_the_same_forecast(tmp_path):
    runs, power = farm()
    power = power[:"2023-10-26"]
    ends = (power * 250).rename("Energy (kWh)").set_axis(power.index + QUARTER)
    ends.rename_axis("Interval ending").to_csv(path := tmp_path / "meter.csv")
    options = {"target": "Energy (kWh)", "capacity": 12500, "market_timezone": ZONE}
    made = quickly(job(**options, market_unit="MW").fit, path, runs).predict(runs, day=LONG_DAY)
    expected = fitted().predict(runs, day=LONG_DAY).distribution
    assert made.distribution.index.equals(expected.index)
    assert_allclose(made.distribution.mean(), expected.mean(), atol=0.5)

    plain = quickly(job(**options).fit, path, runs)
    assert plain.model_.learned_until_ == ends.index[-1]
    made = plain.predict(runs, day=LONG_DAY)
    assert made.to_frame([0.5]).columns.tolist() == [0.5]
    with pytest.raises(ValueError, match="fit it again with stamp='end'"):
        made.to_frame(period="1h")


def test_weather_beside_an_end_stamped_meter_is_stamped_as_it_is():
    runs, power = farm()
    weather = runs.groupby("time")[["u100", "v100"]].last().tz_convert(ZONE)
    history, made = weather.join(power, how="inner")[:"2023-10-26"], []
    for stamp, by in {"start": "0h", "end": "1h"}.items():
        model = quickly(job(stamp=stamp).fit, history.shift(1, by))
        made.append(model.predict(weather.shift(1, by).tz_convert("UTC"), day=LONG_DAY).to_frame())
    pd.testing.assert_frame_equal(*made)


def test_a_portfolio_has_each_farm_and_the_total_in_the_markets_periods():
    runs, model = fleet()[0], fitted_fleet()
    fine = model.predict(runs, day=LONG_DAY).distribution
    coarse = model.predict(runs, day=LONG_DAY, period="1h", market_unit="MWh")
    means = pd.Series(coarse.distribution.mean(), coarse.distribution.index).unstack()
    expected = pd.Series(fine.mean(), fine.index).unstack().resample("h").mean()
    assert_allclose(means, expected, atol=0.1)
    assert_allclose(coarse.total.mean(), expected.sum(axis=1), atol=0.1)
    assert coarse.to_frame()["site"].tolist() == ["north", "south", "total"] * 25


def test_a_part_of_a_period_never_stands_for_all():
    runs, now = farm()[0], "2023-10-28 12:10"
    made = fitted().predict(runs, now=now, horizon="3h", period="1h")
    assert made.distribution.index.hour.tolist() == [13, 14]
    with pytest.raises(ValueError, match="fills none of the market's periods"):
        fitted().predict(runs, now=now, horizon="3h", period="1D").to_frame()


def test_what_headers_say():
    units = {"wind_mwh": "MWh", "Power (kW)": "kW", "ActivePowerMW": "MW", "MWh/h": "MW", "p": None}
    assert {name: unit_in(name) for name in units} == units
    stamps = {"period_end": "end", "Date HE": "end", "Datum von": "start", "from - to": None}
    assert {name: stamp_in(name) for name in stamps} == stamps
